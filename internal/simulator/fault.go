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

// FaultKind is what a device does to a Set that a Fault matches.
type FaultKind uint8

// The kinds of fault.
const (
	Refuse           FaultKind = iota + 1 // change nothing and answer with an error
	Hang                                  // do nothing until the caller gives up or ClearFaults lets the Set go on
	ApplyThenFail                         // apply, and answer with an error
	CutOff                                // apply, and go offline without an answer, until Online or the commit timer's rollback
	AnswerThenCutOff                      // the same, but the answer still gets through
)

// Fault is misbehaviour on demand. It strikes only Sets that have an operation and would otherwise succeed.
type Fault struct {
	Kind  FaultKind
	Path  string     // only Sets that write or delete a leaf at or beneath this path; "": any
	Value string     // only those that set such a leaf to this value, as JSON or bare text; "": any
	Count int        // only so many times; 0: until cleared
	Code  codes.Code // OK stands for FailedPrecondition
	Text  string
}

func (f Fault) err() error {
	return status.Error(cmp.Or(f.Code, codes.FailedPrecondition), cmp.Or(f.Text, "refused by a simulated fault"))
}

func (f Fault) matches(touched map[string]Change) bool {
	for _, c := range touched {
		if within(c.Path, f.Path) && (f.Value == "" || c.New != "" && unquote(c.New) == unquote(f.Value)) {
			return true
		}
	}
	return f.Path == "" && f.Value == ""
}

// Inject adds a fault. Of several that match a Set, the oldest strikes.
func (d *Device) Inject(f Fault) error {
	if f.Kind < Refuse || f.Kind > AnswerThenCutOff || f.Count < 0 {
		return errors.New("a fault needs a kind, and a count that is not negative")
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
	return nil
}

// ClearFaults removes what Inject added, and lets hanging Sets go on. An offline device stays offline.
func (d *Device) ClearFaults() {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.faults = nil
	close(d.cleared)
	d.cleared = make(chan struct{})
}

// Hanging returns how many Sets a Hang fault holds at the moment.
func (d *Device) Hanging() int {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.hanging
}

// strike returns the fault that applies to a Set, or the zero Fault.
func (d *Device) strike(touched map[string]Change) Fault {
	i := slices.IndexFunc(d.faults, func(f Fault) bool { return f.matches(touched) })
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
