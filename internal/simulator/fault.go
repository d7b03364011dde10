package simulator

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"time"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
)

// FaultKind is what a device does to a request that a Fault matches.
type FaultKind uint8

// The kinds of fault.
const (
	Refuse           FaultKind = iota + 1 // change nothing and answer with an error
	Hang                                  // do nothing until the caller gives up or ClearFaults lets the Set go on
	ApplyThenFail                         // apply, and answer with an error
	CutOff                                // apply, and go offline without an answer, until Online or the commit timer's rollback
	AnswerThenCutOff                      // the same, but the answer still gets through
	Ignore                                // change nothing and answer that all is well
	IgnoreDeletes                         // keep what the Set deletes at or beneath Path, apply the rest, and answer that all is well
	Distort                               // apply, but give the leaves that it sets at or beneath Path the value Instead
	Down                                  // strikes no request: with Operational, the port or session at Path is down while a leaf there has Value
	FailGet                               // answer with an error a Get or a subscription that asks for Path, for a part of it or for more
	RefuseCommit                          // like Refuse, but only after the change has passed NETCONF's validation
	HangValidation                        // do not answer NETCONF's validation until ClearFaults
)

// Fault is misbehaviour on demand. But for FailGet, it strikes only Sets that have an operation and would otherwise succeed.
// Over NETCONF, the commit stands for the Set, and Refuse strikes a validation too.
type Fault struct {
	Kind  FaultKind
	Path  string     // only Sets that write or delete a leaf at or beneath this path; "": any
	Value string     // only those that set such a leaf to this value, as JSON or bare text; "": any
	Count int        // only so many times; 0: until cleared
	Code  codes.Code // OK stands for FailedPrecondition
	Text  string
	// Instead is the JSON value that Distort stores.
	Instead string
}

func (f Fault) err() error {
	return status.Error(cmp.Or(f.Code, codes.FailedPrecondition), cmp.Or(f.Text, "refused by a simulated fault"))
}

func (f Fault) matches(touched map[string]Change) bool {
	for _, c := range touched {
		if f.concerns(c) {
			return true
		}
	}
	return f.Path == "" && f.Value == "" && (f.Kind < IgnoreDeletes || f.Kind > FailGet)
}

func (f Fault) concerns(c Change) bool {
	if f.Kind == FailGet || f.Kind == Down || f.Kind == IgnoreDeletes && c.New != "" || f.Kind == Distort && c.New == "" {
		return false
	}
	return within(c.Path, f.Path) && (f.Value == "" || c.New != "" && unquote(c.New) == unquote(f.Value))
}

// overlaps reports whether a path lies at, beneath or above the fault's.
func (f Fault) overlaps(r route) bool {
	own, _ := parseRoute(f.Path) // Inject has checked it.
	for i := range min(len(r), len(own)) {
		if r[i].name == "..." {
			break
		}
		if r[i].name != "*" && r[i].name != own[i].name {
			return false
		}
		for name, key := range r[i].keys {
			if other, given := own[i].keys[name]; given && key != "*" && key != other {
				return false
			}
		}
	}
	return true
}

// failRead returns the error of a FailGet that applies to a path.
func (d *Device) failRead(r route) error {
	if f := d.strike(func(f Fault) bool { return f.Kind == FailGet && f.overlaps(r) }); f.Kind == FailGet {
		return f.err()
	}
	return nil
}

// bend returns the edit that takes the place of a Set's own under IgnoreDeletes or Distort.
func (d *Device) bend(f Fault, e *edit, run func(*edit, Fault) error) (*edit, error) {
	if f.Kind == IgnoreDeletes && d.netconf == nil {
		e.undo()
		e = d.newEdit(e.quirks)
		return e, run(e, f)
	}
	for _, c := range e.changes() {
		if !f.concerns(c) {
			continue
		}
		if err := e.alter(c.Path, cmp.Or(f.Instead, c.Old)); err != nil {
			return e, err
		}
	}
	return e, nil
}

// Inject adds a fault. Of several that match a Set, the oldest strikes.
func (d *Device) Inject(f Fault) error {
	if f.Kind < Refuse || f.Kind > HangValidation || f.Count < 0 {
		return errors.New("a fault needs a kind, and a count that is not negative")
	}
	if _, err := parseValue([]byte(f.Instead)); err != nil && f.Kind == Distort {
		return errors.New("the fault needs the value to store instead, as JSON")
	}
	if f.Path != "" {
		r, err := parseRoute(f.Path)
		if err != nil {
			return err
		}
		if slices.ContainsFunc(r, step.wild) {
			return errors.New("a fault's path takes no wildcard; it covers everything beneath it")
		}
		f.Path = r.String()
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	d.faults = append(d.faults, f)
	d.wakeSubscribers()
	return nil
}

// ClearFaults removes what Inject and Lock added, and lets hanging Sets go on. An offline device stays offline.
func (d *Device) ClearFaults() {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.faults = nil
	if d.netconf != nil {
		d.release(console)
	}
	d.wakeSubscribers()
	close(d.cleared)
	d.cleared = make(chan struct{})
}

// Hanging returns how many Sets a Hang fault holds at the moment.
func (d *Device) Hanging() int {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.hanging
}

// strike returns the fault that applies to a request, or the zero Fault.
func (d *Device) strike(applies func(Fault) bool) Fault {
	i := slices.IndexFunc(d.faults, applies)
	if i < 0 {
		return Fault{}
	}
	f := d.faults[i]
	if f.Count == 1 {
		d.faults = slices.Delete(d.faults, i, i+1)
	} else if f.Count > 1 {
		d.faults[i].Count--
	}
	return f
}

// hang releases the device's lock while it waits.
func (d *Device) hang(ctx context.Context) error {
	cleared := d.cleared
	d.hanging++
	d.mu.Unlock()
	select {
	case <-cleared:
	case <-ctx.Done():
	}
	d.mu.Lock()
	d.hanging--
	return status.FromContextError(ctx.Err()).Err()
}

// answerGrace is how long connections outlive an AnswerThenCutOff, refusing every call, so that the answer can leave.
const answerGrace = 250 * time.Millisecond

func (d *Device) afterApply(f Fault) error {
	switch f.Kind {
	case ApplyThenFail:
		return f.err()
	case CutOff:
		d.link = cutOff
		d.dropConnections()
		return errOffline
	case AnswerThenCutOff:
		d.link = cutOff
		for c := range d.connections {
			time.AfterFunc(answerGrace, func() { _ = c.Conn.Close() })
		}
	}
	return nil
}
