// Package verify checks a live installation: Order and Isolation on its recorded events,
// and Consistency on its store and its devices. It changes nothing, and transactions may run meanwhile.
package verify

import (
	"context"
	"encoding/json"
	"time"

	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/auth"
	"github.com/lockstep-config/lockstep/internal/protocol/rules"
	"github.com/lockstep-config/lockstep/internal/protocol/trace"
	"github.com/lockstep-config/lockstep/internal/service"
)

// Violation is one breach of an invariant. Its text may quote a path, and never a value.
type Violation = trace.Violation

// MaxViolations bounds a Report, since one fault can spoil all that follows it.
const MaxViolations = 1000

// Report is what Run found.
type Report struct {
	// Events and Transactions count what the trace holds, and Devices those that were compared.
	Events, Transactions, Devices int
	Violations                    []Violation
	// Unchecked names each device that could not be compared, and says why.
	Unchecked []string
}

// Line is one event of the trace as Run writes it.
type Line struct {
	// Write is the same for events that became durable together.
	Write int64     `json:"write"`
	Time  time.Time `json:"time"`
	rules.Event
}

// Run checks the installation, for an administrator. It gives emit, which may be nil,
// each event as the JSON of a Line, without a newline.
func Run(ctx context.Context, c *service.Core, emit func(jsonLine []byte) error) (Report, error) {
	if err := auth.From(ctx).Require(auth.Admin); err != nil {
		return Report{}, err
	}
	v := &verifier{
		Core: c, emit: emit, checker: new(trace.Checker), defined: map[string]bool{},
		early: map[change.Target][]change.Index{}, moved: map[change.Target][]change.Index{},
	}
	if err := v.follow(ctx); err != nil {
		return Report{}, err
	}
	if err := v.compareAll(ctx); err != nil {
		return Report{}, err
	}
	return v.report, nil
}

type verifier struct {
	*service.Core
	emit    func([]byte) error
	checker *trace.Checker
	// seq is the latest write that was read.
	seq int64
	// early holds the changes that were in force when each target's baseline last grew.
	early map[change.Target][]change.Index
	// moved collects, for the targets that are its keys, the index of each event. That of a new term or a baseline is zero.
	moved map[change.Target][]change.Index
	// defined holds the digests of the intents whose definitions were found.
	defined map[string]bool
	report  Report
	newest  change.Index
}

// follow reads the trace to its present end.
func (v *verifier) follow(ctx context.Context) error {
	const page = 512
	for {
		writes, err := v.Store.Trace(ctx, v.seq, page)
		if err != nil {
			return err
		}
		for _, w := range writes {
			v.seq = w.Seq
			v.check(w.Events)
			for _, e := range w.Events {
				if err := v.note(Line{Write: w.Seq, Time: w.Time.UTC(), Event: e}); err != nil {
					return err
				}
			}
		}
		if len(writes) < page {
			return nil
		}
	}
}

// check stops at each baseline, to see what is in force at that very point.
func (v *verifier) check(events []rules.Event) {
	from := 0
	for n, e := range events {
		if e.Kind == rules.EventBaseline {
			v.add(v.checker.Check(events[from:n])...)
			v.early[e.Target], from = v.checker.Standing(e.Target).InForce, n
		}
		if early, contacted := v.early[e.From]; e.Kind == rules.EventRename {
			if delete(v.early, e.Target); contacted {
				v.early[e.Target] = early
			}
			delete(v.early, e.From)
		}
	}
	v.add(v.checker.Check(events[from:])...)
}

func (v *verifier) note(line Line) error {
	v.report.Events++
	if line.Index > v.newest {
		v.newest = line.Index
		v.report.Transactions++
	}
	if moved, watched := v.moved[line.Target]; watched {
		v.moved[line.Target] = append(moved, line.Index)
	}
	if v.emit == nil {
		return nil
	}
	text, err := json.Marshal(line)
	if err != nil {
		return err
	}
	return v.emit(text)
}

func (v *verifier) add(violations ...Violation) {
	room := MaxViolations - len(v.report.Violations)
	v.report.Violations = append(v.report.Violations, violations[:min(room, len(violations))]...)
}
