// Package rollout sends a request out in waves, and holds one that needs approval. The rules are in the protocol's
// package of the same name, and the truth is in the store: this package does the tasks that the rules give.
package rollout

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/failure"
	"github.com/lockstep-config/lockstep/internal/protocol/rollout"
	"github.com/lockstep-config/lockstep/internal/protocol/rules"
	"github.com/lockstep-config/lockstep/internal/service"
	"github.com/lockstep-config/lockstep/internal/service/planner"
	"github.com/lockstep-config/lockstep/internal/store"
)

// Service is safe for concurrent use.
type Service struct{ core *service.Core }

// New returns the service.
func New(core *service.Core) *Service { return &Service{core: core} }

// Staged is the error of a request that has become a rollout, and so is no transaction yet.
type Staged struct {
	Name string
	// Index is the transaction that a change without a plan has become since, if any.
	Index change.Index
	err   error
}

func (s *Staged) Error() string { return s.err.Error() }

func (s *Staged) Unwrap() error { return s.err }

// Stage validates an accepted submission that is to wait outside the log, and stores it as a rollout.
// The same submission again is the same rollout. Unless it is refused, the error is a *Staged.
func (s *Service) Stage(ctx context.Context, sub store.Submission) error {
	layout, err := s.core.Store.Layout(ctx, sub.ID)
	if failure.NotFound.Is(err) {
		err = s.add(ctx, sub)
	} else if err == nil && layout.Digest != sub.Request.Digest() {
		err = failure.Exists.Errorf("the ID %q belongs to another request; choose a new one", sub.ID)
	}
	if err != nil {
		return err
	}
	at, _, err := s.core.Store.StepRollout(ctx, sub.ID, nil)
	if err != nil {
		return err
	}
	if !sub.Inline && !at.Status.Ended() {
		s.wake(ctx, &at.Rollout)
	}
	staged := &Staged{Name: at.Name, err: failure.Precondition.Errorf("%s", s.core.Censor(ctx).Text(at.Summary()))}
	if at.Plain {
		staged.Index = at.InHand.Index
	}
	return staged
}

// maxUnfinished bounds one caller's rollouts, so that a client which repeats a Set that needs approval cannot fill the list.
const maxUnfinished = 100

func (s *Service) add(ctx context.Context, sub store.Submission) error {
	unfinished, err := s.core.Store.UnfinishedRollouts(ctx)
	if err != nil {
		return err
	}
	if len(slices.DeleteFunc(unfinished, func(r *rollout.Rollout) bool { return r.Caller != sub.Caller })) >= maxUnfinished {
		return failure.OverLimit.Errorf(`%s has %d rollouts and changes that are unfinished or await approval, which is the limit; see "lockstep rollout list"`,
			sub.Caller, maxUnfinished)
	}
	d, err := s.draft(ctx, sub)
	if err == nil {
		err = s.core.Store.Submit(ctx, sub)
	}
	if err != nil {
		return err
	}
	return s.core.Store.AddRollout(ctx, d.record, d.layout, d.batches, d.plan.Writes())
}

// draft is a rollout that has been validated, and is not stored.
type draft struct {
	record  rollout.Rollout
	layout  store.Layout
	batches []rollout.Batch
	plan    planner.Plan
}

func (s *Service) draft(ctx context.Context, sub store.Submission) (d draft, err error) {
	r := sub.Request
	d.layout = store.Layout{Digest: r.Digest(), Targets: sub.Targets}
	if r.Rollout != nil {
		d.layout.Plan = *r.Rollout
	}
	if len(d.layout.Plan.Waves) == 0 {
		d.layout.Plan.Waves = []change.Wave{{Targets: "*"}}
	}
	if d.batches, err = s.divide(ctx, d.layout); err != nil {
		return d, err
	}
	if d.layout.Covered, err = s.cover(ctx, d.layout); err != nil {
		return d, err
	}
	if d.plan, err = s.validate(ctx, sub); err != nil {
		return d, err
	}
	for n := 0; n < len(d.batches) && r.Expect != ""; n++ {
		d.batches[n].Expect = digestOf(d.plan.Diffs, d.batches[n].Targets)
	}
	demanded := r.Rollout == nil || len(s.core.Demands(sub.Caller, sub.Targets)) > 0
	d.record = rollout.Rollout{
		Name: sub.ID, Caller: sub.Caller, Message: r.Message, Kind: r.Kind(), Plain: r.Rollout == nil, Terms: rollout.TermsOf(d.layout.Plan),
		Batches: len(d.batches), Gates: rollout.Gates(d.layout.Plan.Waves, d.batches, sub.Caller, demanded),
	}
	return d, nil
}

func digestOf(diffs planner.Diffs, targets []change.Target) string {
	part := make(planner.Diffs, len(targets))
	for _, target := range targets {
		part[target] = diffs[target]
	}
	return part.Digest()
}

func (s *Service) divide(ctx context.Context, l store.Layout) ([]rollout.Batch, error) {
	inv := s.core.Inventory.Current()
	members := make([]rollout.Member, len(l.Targets))
	for n, name := range l.Targets {
		if members[n].Name = name; inv.Has(name) {
			target, _ := inv.Target(name)
			members[n].Labels = target.Labels
		}
	}
	matches := make([][]change.Target, len(l.Plan.Waves))
	for n, w := range l.Plan.Waves {
		var err error
		if matches[n] = l.Targets; w.Targets != "*" {
			matches[n], err = s.core.Readable(ctx, w.Targets)
		}
		if err != nil {
			return nil, within(err, "wave", n)
		}
	}
	return rollout.Divide(l.Plan.Waves, matches, members)
}

// contactPatience is how long validation waits for the baseline of a device that is being connected.
const contactPatience = 5 * time.Second

// validate plans the whole request on all of its targets.
func (s *Service) validate(ctx context.Context, sub store.Submission) (planner.Plan, error) {
	topics := make([]store.Topic, len(sub.Targets))
	for n, name := range sub.Targets {
		topics[n] = store.OnTarget(name)
	}
	waiting, cancel := context.WithTimeout(ctx, contactPatience)
	defer cancel()
	tx := rules.NewTransaction("", sub.Request)
	if err := s.core.Store.Await(waiting, topics, func(st *store.State) (contacted bool, _ error) {
		contacted = true
		for _, name := range sub.Targets {
			t := *st.Target(name)
			t.Confirming = 0 // A batch waits for that to end.
			if f := rules.Admit(&tx, &t); f != nil {
				return false, f.Err()
			}
			contacted = contacted && (t.Baseline != 0 || t.Link == rules.LinkUnreachable)
		}
		if tx.Kind == change.KindRollback {
			if _, f := rules.RollbackPlan(st, tx.Subject, tx.AndLater); f != nil {
				return false, f.Err()
			}
		}
		return contacted, nil
	}); err != nil && (!errors.Is(err, context.DeadlineExceeded) || ctx.Err() != nil) {
		return planner.Plan{}, err
	}
	plan, err := s.core.Planner.Plan(ctx, inWaves(sub))
	switch f := plan.Refused; {
	case f != nil && sub.Inline:
		err = f.Kind.Errorf("%s", f.Summary)
	case f != nil:
		err = s.core.Censor(ctx).Failure(f).Err()
	}
	return plan, err
}

// wake has the rollout's workflow look at the store. If that fails, the sweep does it later.
func (s *Service) wake(ctx context.Context, r *rollout.Rollout) {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), 5*time.Second)
	defer cancel()
	if err := s.core.Dispatcher.WakeRollout(ctx, r); err != nil {
		s.core.Log.Warn("cannot wake a rollout", "name", r.Name, "cause", err)
	}
}
