package simulator

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/openconfig/gnmi/proto/gnmi_ext"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/types/known/durationpb"
)

const (
	netconfSpace    = "urn:ietf:params:xml:ns:netconf:base:1.0"
	monitoringSpace = "urn:ietf:params:xml:ns:yang:ietf-netconf-monitoring"
)

// rpcError is an error that has its own tag in NETCONF. Any other has a gRPC code, as a Fault does.
type rpcError struct{ tag, text, info string }

func (e rpcError) Error() string { return e.text }

func rpcErrorOf(err error) rpcError {
	if own, ok := errors.AsType[rpcError](err); ok {
		return own
	}
	tags := map[codes.Code]string{
		codes.InvalidArgument: "invalid-value", codes.PermissionDenied: "access-denied",
		codes.Unimplemented: "operation-not-supported", codes.ResourceExhausted: "resource-denied",
	}
	return rpcError{tag: cmp.Or(tags[status.Code(err)], "operation-failed"), text: status.Convert(err).Message()}
}

// answer returns the reply to a request, or "" if the session is to end without one.
func (d *Device) answer(ctx context.Context, s *session, text string) (reply string, last bool) {
	b := d.options.Behaviour
	request, err := parseXML(text)
	var body string
	switch {
	case err != nil || request.name != "rpc" || len(request.children) != 1:
		request, err = &element{}, rpcError{tag: "malformed-message", text: "this is not one operation in an rpc"}
	case b.has(PrefixesReplies) && strings.Contains(text, "<running></running>"):
		err = invalid("syntax error, expecting <running/>")
	default:
		last = request.children[0].name == "close-session"
		d.mu.Lock()
		if err = errOffline; d.link == online && ctx.Err() == nil {
			body, err = d.operate(ctx, s, request.children[0])
		}
		d.mu.Unlock()
	}
	if code := status.Code(err); code == codes.Unavailable || code == codes.Canceled || code == codes.DeadlineExceeded {
		return "", true
	}
	p, declared := "", ""
	if b.has(PrefixesReplies) {
		p, declared = "nc:", ":nc"
	}
	problem := func(severity string, e rpcError) string {
		return tag(p+"rpc-error", tag(p+"error-type", "application")+tag(p+"error-tag", e.tag)+tag(p+"error-severity", severity)+
			tag(p+"error-message", escape(e.text))+tag(p+"error-info", e.info))
	}
	switch {
	case err != nil && b.has(NestsErrors):
		body = tag("results", problem("error", rpcErrorOf(err))) + tag(p+"ok", "")
	case err != nil:
		body = problem("error", rpcErrorOf(err))
	case body != "":
		body = "<" + p + "data" + body + "</" + p + "data>"
	case b.has(NestsErrors):
		body = problem("warning", rpcError{tag: "operation-failed", text: "statement has no effect"})
	default:
		body = tag(p+"ok", "")
	}
	return fmt.Sprintf(`<%srpc-reply xmlns%s=%q message-id="%s">%s</%[1]srpc-reply>`, p, declared, netconfSpace, escape(request.attributes["message-id"]), body), last
}

// operate carries out an operation. If that has data, it returns what follows "<data".
func (d *Device) operate(ctx context.Context, s *session, op *element) (string, error) {
	n, b := d.netconf, d.options.Behaviour
	target, source := op.child("target").only(), op.child("source").only()
	if b.has(NoCandidate) && (target == "candidate" || source == "candidate") || b.has(NoValidate) && op.name == "validate" {
		return "", status.Error(codes.Unimplemented, "the hello does not offer that")
	}
	switch op.name {
	case "get", "get-config":
		return d.report(op, source == "candidate")
	case "get-schema":
		if at := slices.IndexFunc(d.modules, func(m module) bool { return m.name == op.child("identifier").text }); at >= 0 {
			return ">" + escape(d.modules[at].text), nil
		}
		return "", invalid("there is no such schema")
	case "lock":
		return "", d.lock(s, target)
	case "unlock":
		if n.locks[target] != s.id {
			return "", rpcError{tag: "operation-failed", text: "this session does not have the lock"}
		}
		d.unlock(target)
	case "edit-config":
		return "", d.editConfig(ctx, s, target, op)
	case "validate":
		return "", d.test(ctx, n.candidate, true)
	case "discard-changes":
		if err := d.free(s, "candidate"); err != nil {
			return "", err
		}
		n.candidate = nil
	case "commit":
		return "", d.commitCandidate(ctx, s, op)
	case "cancel-commit":
		return "", d.settle(&gnmi_ext.Commit{Id: op.child("persist-id").text, Action: &gnmi_ext.Commit_Cancel{Cancel: &gnmi_ext.CommitCancel{}}}, 0)
	case "copy-config":
		if source != "running" || target != "startup" || !b.has(SeparateStartup) {
			return "", status.Error(codes.Unimplemented, "only running can be copied, to a startup that the hello offers")
		}
		n.startup = d.leaves()
	case "kill-session":
		id, _ := strconv.ParseUint(op.child("session-id").text, 10, 64) // There is no session 0.
		if n.sessions[id] == nil || id == s.id {
			return "", invalid("there is no such other session")
		}
		d.endSession(n.sessions[id])
	case "close-session":
		d.release(s.id)
	default:
		return "", status.Errorf(codes.Unimplemented, "%s is not supported", op.name)
	}
	return "", nil
}

var errAwaiting = rpcError{tag: "in-use", text: "a commit awaits confirmation"}

func (d *Device) lock(s *session, store string) error {
	n, b := d.netconf, d.options.Behaviour
	holder, held := n.locks[store]
	n.denied = b.has(BrieflyLocked) && !n.denied
	switch {
	case store == "running" && b.has(NoRunningLock):
		return status.Error(codes.Unimplemented, "running has no lock")
	case held || n.denied:
		return rpcError{"lock-denied", "the lock is held", tag("session-id", fmt.Sprint(holder))}
	case d.pending != nil:
		return errAwaiting
	case store == "candidate" && len(n.candidate) > 0 && !b.has(LocksModified):
		return rpcError{tag: "resource-denied", text: "the candidate has been modified"}
	}
	n.locks[store] = s.id
	return nil
}

// free fails if another session has locked one of the datastores.
func (d *Device) free(s *session, stores ...string) error {
	for _, store := range stores {
		if holder, held := d.netconf.locks[store]; held && holder != s.id {
			return rpcError{tag: "in-use", text: store + " is locked"}
		}
	}
	return nil
}

func (d *Device) editConfig(ctx context.Context, s *session, target string, op *element) error {
	edits := []*element{op.child("config")}
	switch err := d.free(s, target); {
	case err != nil:
		return err
	case target != "candidate" && !d.options.Behaviour.has(NoCandidate):
		return status.Error(codes.Unimplemented, "running is not writable")
	case op.child("test-option").text == "test-only":
		return d.test(ctx, slices.Concat(d.netconf.candidate, edits), true)
	case target == "running":
		return d.commitEdits(ctx, s, edits, nil)
	}
	edits = slices.Concat(d.netconf.candidate, edits)
	err := d.test(ctx, edits, false)
	if err == nil {
		d.netconf.candidate = edits
	}
	return err
}

// test makes edits and takes them back. Only a validation checks references, and meets faults.
func (d *Device) test(ctx context.Context, edits []*element, validation bool) error {
	e := d.newEdit(d.options.Behaviour)
	err := e.mergeAll(edits)
	if err == nil && validation {
		err = e.validate()
	}
	if e.undo(); err != nil || !validation {
		return err
	}
	switch f := d.strike(func(f Fault) bool { return (f.Kind == Refuse || f.Kind == HangValidation) && f.matches(e.touched) }); f.Kind {
	case Refuse:
		return f.err()
	case HangValidation:
		return d.hang(ctx)
	}
	return nil
}

func (d *Device) commitCandidate(ctx context.Context, s *session, op *element) error {
	if err := d.free(s, "running", "candidate"); err != nil {
		return err
	}
	var timer *gnmi_ext.Commit
	switch id := op.child("persist-id").text; {
	case id != "":
		if err := d.settle(&gnmi_ext.Commit{Id: id, Action: &gnmi_ext.Commit_Confirm{Confirm: &gnmi_ext.CommitConfirm{}}}, 0); err != nil {
			return err
		}
	case d.pending != nil:
		return errAwaiting
	case op.child("confirmed").name != "" && op.child("persist").text == "":
		return status.Error(codes.Unimplemented, "a confirmed commit needs persist here")
	case op.child("confirmed").name != "":
		seconds, _ := strconv.Atoi(op.child("confirm-timeout").text) // Zero stands for the default.
		request := &gnmi_ext.CommitRequest{RollbackDuration: durationpb.New(time.Duration(seconds) * time.Second)}
		timer = &gnmi_ext.Commit{Id: op.child("persist").text, Action: &gnmi_ext.Commit_Commit{Commit: request}}
	}
	return d.commitEdits(ctx, s, d.netconf.candidate, timer)
}

// commitEdits is a Set, as far as faults and the journal go.
func (d *Device) commitEdits(ctx context.Context, s *session, edits []*element, timer *gnmi_ext.Commit) error {
	record := Record{ElectionID: s.id, CommitID: timer.GetId(), Operations: len(edits)}
	err := errAgain
	for errors.Is(err, errAgain) {
		err = d.carryOut(ctx, timer, &record, func(e *edit, _ Fault) error { return cmp.Or(e.mergeAll(edits), e.validate()) })
	}
	if record.Code = status.Code(err); record.Applied || err == nil {
		d.netconf.candidate = nil
	}
	d.record(record)
	return err
}

// report answers a get or a get-config.
func (d *Device) report(op *element, ofCandidate bool) (string, error) {
	filter := op.child("filter")
	if state := filter.child("netconf-state"); state.space == monitoringSpace {
		return ">" + d.monitoring(), nil
	}
	for _, r := range filter.routes(nil) {
		if err := d.failRead(r); err != nil {
			return "", err
		}
	}
	if ofCandidate {
		e := d.newEdit(d.options.Behaviour)
		defer e.undo()
		if err := e.mergeAll(d.netconf.candidate); err != nil {
			return "", err
		}
	}
	p := printer{view: view{quirks: d.options.Behaviour, defaults: d.defaults, config: true, state: op.name == "get", addStatus: d.addStatus}, device: d}
	for _, prefix := range slices.Sorted(maps.Keys(d.prefixes)) {
		fmt.Fprintf(&p, ` xmlns:%s="%s"`, prefix, escape(d.prefixes[prefix]))
	}
	p.WriteString(">")
	if filter.name == "" || len(filter.children) > 0 {
		p.inside(d.root, "", "", filter.children)
	}
	return p.String(), nil
}

func (d *Device) monitoring() string {
	var sessions, schemas string
	for _, id := range slices.Sorted(maps.Keys(d.netconf.sessions)) {
		s := d.netconf.sessions[id]
		sessions += tag("session", tag("session-id", fmt.Sprint(id))+tag("username", escape(s.user))+tag("source-host", s.host)+
			tag("login-time", s.since.UTC().Format(time.RFC3339Nano)))
	}
	for _, m := range d.modules {
		schemas += tag("schema", tag("identifier", escape(m.name))+tag("version", escape(m.revision))+tag("format", "yang"))
	}
	return fmt.Sprintf("<netconf-state xmlns=%q>%s%s</netconf-state>", monitoringSpace, tag("schemas", schemas), tag("sessions", sessions))
}
