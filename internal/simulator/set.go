package simulator

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"time"

	"github.com/openconfig/gnmi/proto/gnmi"
	"github.com/openconfig/gnmi/proto/gnmi_ext"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
)

// Set runs a request whole or not at all, unless a fault says otherwise.
func (s service) Set(ctx context.Context, req *gnmi.SetRequest) (*gnmi.SetResponse, error) {
	if s.options.SetTime > 0 && len(operations(req)) > 0 {
		select {
		case <-time.After(s.options.SetTime):
		case <-ctx.Done():
			return nil, status.FromContextError(ctx.Err()).Err()
		}
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	var record Record
	err := s.set(ctx, req, &record)
	record.Code = status.Code(err)
	s.record(record)
	if err != nil {
		return nil, err
	}
	resp := &gnmi.SetResponse{Prefix: req.Prefix, Timestamp: time.Now().UnixNano()}
	for _, op := range operations(req) {
		resp.Response = append(resp.Response, &gnmi.UpdateResult{Path: op.path, Op: op.kind})
	}
	return resp, nil
}

type operation struct {
	kind  gnmi.UpdateResult_Operation
	path  *gnmi.Path
	value *gnmi.TypedValue
}

func operations(req *gnmi.SetRequest) []operation {
	var ops []operation
	for _, p := range req.Delete {
		ops = append(ops, operation{gnmi.UpdateResult_DELETE, p, nil})
	}
	for _, u := range req.Replace {
		ops = append(ops, operation{gnmi.UpdateResult_REPLACE, u.Path, u.Val})
	}
	for _, u := range req.Update {
		ops = append(ops, operation{gnmi.UpdateResult_UPDATE, u.Path, u.Val})
	}
	return ops
}

func (d *Device) set(ctx context.Context, req *gnmi.SetRequest, record *Record) error {
	ops := operations(req)
	record.Operations = len(ops)
	commit, err := d.admit(ctx, req, record)
	if err != nil {
		return err
	}
	if commit != nil && commit.GetCommit() == nil {
		return d.settle(commit, len(ops))
	}
	if d.pending != nil {
		return status.Errorf(codes.FailedPrecondition, "commit %q awaits confirmation", d.pending.id)
	}
	err = d.carryOut(ctx, commit, record, func(e *edit, ignoring Fault) error {
		return e.run(req.Prefix, slices.DeleteFunc(slices.Clone(ops), func(op operation) bool {
			if ignoring.Kind != IgnoreDeletes || op.kind != gnmi.UpdateResult_DELETE {
				return false
			}
			r, _ := e.quirks.route(e.origins, req.Prefix, op.path) // It has run once.
			return ignoring.overlaps(r)
		}))
	})
	if errors.Is(err, errAgain) {
		return d.set(ctx, req, record)
	}
	return err
}

// errAgain says that a request has hung, and is now to be taken from its start.
var errAgain = errors.New("again")

// carryOut makes a change, in either protocol, unless a fault says otherwise. run is called again with
// an IgnoreDeletes that strikes.
func (d *Device) carryOut(ctx context.Context, commit *gnmi_ext.Commit, record *Record, run func(*edit, Fault) error) (err error) {
	e := d.newEdit(d.options.Behaviour)
	if err := run(e, Fault{}); err != nil {
		e.undo()
		return err
	}
	record.Changes = e.changes()
	var fault Fault
	if record.Operations > 0 {
		fault = d.strike(func(f Fault) bool { return f.Kind != HangValidation && f.matches(e.touched) })
	}
	switch fault.Kind {
	case Refuse, RefuseCommit:
		e.undo()
		return fault.err()
	case Ignore:
		e.undo()
		if commit != nil {
			d.arm(commit, d.newEdit(Conforming))
		}
		return nil
	case IgnoreDeletes, Distort:
		if e, err = d.bend(fault, e, run); err != nil {
			e.undo()
			return err
		}
		record.Changes = e.changes()
	case Hang:
		e.undo()
		return cmp.Or(d.hang(ctx), errAgain)
	}
	record.Applied = true
	d.wakeSubscribers()
	if commit != nil {
		d.arm(commit, e)
	}
	return d.afterApply(fault)
}

// admit checks everything about a Set but its operations, and returns its commit-confirmed extension.
func (d *Device) admit(ctx context.Context, req *gnmi.SetRequest, record *Record) (commit *gnmi_ext.Commit, err error) {
	var master *gnmi_ext.MasterArbitration
	for _, ext := range req.Extension {
		if m := ext.GetMasterArbitration(); m != nil {
			master, record.ElectionID = m, m.GetElectionId().GetLow()
		}
		if c := ext.GetCommit(); c != nil {
			commit, record.CommitID = c, c.Id
		}
	}
	switch b := d.options.Behaviour; {
	case ctx.Err() != nil: // it waited for the lock while its connection was dropped
		return nil, status.FromContextError(ctx.Err()).Err()
	case d.link != online:
		return nil, errOffline
	case len(req.UnionReplace) > 0:
		return nil, status.Error(codes.Unimplemented, "union_replace is not supported")
	case b.has(RejectsExtensions) && len(req.Extension) > 0:
		return nil, status.Error(codes.Unimplemented, "extensions are not supported")
	case b.has(RejectsEmptySet) && record.Operations == 0 && commit == nil:
		return nil, invalid("the Set has no operation")
	case d.options.MaxOperations > 0 && record.Operations > d.options.MaxOperations:
		return nil, invalid("the Set has %d operations; the most is %d", record.Operations, d.options.MaxOperations)
	case b.has(IgnoresExtensions):
		return nil, nil
	case commit != nil && commit.Id == "":
		return nil, invalid("the commit has no ID")
	}
	return commit, d.arbitrate(master)
}

// arbitrate keeps the highest election ID of each role. A Set that carries none is not arbitrated.
func (d *Device) arbitrate(m *gnmi_ext.MasterArbitration) error {
	if m == nil {
		return nil
	}
	if m.ElectionId == nil {
		return invalid("master arbitration without an election ID")
	}
	role, id := m.GetRole().GetId(), []uint64{m.ElectionId.High, m.ElectionId.Low}
	if highest := d.masters[role]; slices.Compare(id, highest) < 0 {
		return status.Errorf(codes.PermissionDenied, "election ID %d is below the master's, %d", id[1], highest[1])
	}
	d.masters[role] = id
	return nil
}

func (e *edit) run(prefix *gnmi.Path, ops []operation) error {
	for _, op := range ops {
		r, err := e.quirks.route(e.origins, prefix, op.path)
		if err == nil {
			err = e.operate(r, op)
		}
		if err == nil && e.quirks.has(ValidatesEachOperation) {
			err = e.validate()
		}
		if err != nil {
			return err
		}
	}
	return e.validate()
}

func (e *edit) operate(r route, op operation) error {
	switch deletes, misspelled := op.kind == gnmi.UpdateResult_DELETE, e.misspelled(r); {
	case deletes && misspelled:
		return nil
	case deletes:
		return e.delete(r)
	case misspelled:
		return invalid("%s: a key is not spelled as the device expects", r)
	}
	v, err := fromTyped(op.value)
	if err != nil {
		return invalid("%s: %s", r, status.Convert(err).Message())
	}
	if problem := e.dislike(r, op, v); problem != "" {
		return invalid("%s: %s", r, problem)
	}
	return e.set(r, v, op.kind == gnmi.UpdateResult_REPLACE)
}

// dislike says why this kind of device refuses an operation that the specification allows.
func (e *edit) dislike(r route, op operation, v value) string {
	ietf, plain := op.value.GetJsonIetfVal() != nil, op.value.GetJsonVal() != nil
	replace := op.kind == gnmi.UpdateResult_REPLACE
	switch b := e.quirks; {
	case b.has(OnlyJSONIETF) && !ietf:
		return "only JSON_IETF is supported"
	case b.has(OnlyProto) && (ietf || plain):
		return "only PROTO is supported"
	case b.has(ScalarLeaves) && (plain || ietf == v.isLeaf()):
		return "a leaf must be a scalar, and anything else JSON_IETF"
	case b.has(NoRootUpdate) && len(r) == 0 && !replace:
		return "the root cannot be updated"
	case b.has(QualifiedMembers) && v.contains(func(m member) bool { return m.module == "" }):
		return "a JSON member does not name its module"
	case b.has(NoNestedListReplace) && replace && (v.isList() || v.contains(member.isList)):
		return "a nested list cannot be replaced"
	case b.has(NoReplaceOfAbsentEntry) && replace && len(r) > 0 && len(r[len(r)-1].keys) > 0 &&
		len(e.root.find(r, ownChildren)) == 0:
		return "the entry to replace does not exist"
	}
	return ""
}
