package transaction

import (
	"cmp"
	"context"
	"fmt"
	"strings"

	"golang.org/x/sync/errgroup"

	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/data/convert"
	"github.com/lockstep-config/lockstep/internal/data/leaf"
	"github.com/lockstep-config/lockstep/internal/device"
	"github.com/lockstep-config/lockstep/internal/protocol/rules"
	"github.com/lockstep-config/lockstep/internal/service/planner"
	"github.com/lockstep-config/lockstep/internal/store"
)

// Preview is what a request would do to one target.
type Preview struct {
	Target change.Target
	// Diff is what would change: in the store or, for a sync, on the device.
	Diff leaf.Diff
	// Request is what the device would get, if that was asked for. It is zero when the device would get nothing.
	device.Request
	// OnDevice is the device's verdict, if that was asked for and the device would get something.
	OnDevice change.Verdict

	// Warning says what the request would leave out, and which rules the model only warns of.
	Warning string

	// sent is the part of Diff that the device lacks.
	sent leaf.Diff
}

// Asked is what a dry run finds out beside the diffs.
type Asked struct {
	// Requests asks for what each device would get, and OnDevice for what it would say to that.
	Requests, OnDevice bool
}

// DryRun validates a request against what is committed now. It changes nothing, in the store or on a device.
// Of the options, only Snapshot counts.
func (s *Service) DryRun(ctx context.Context, r change.Request, o Options, asked Asked) ([]Preview, error) {
	previews, err := s.dryRun(ctx, r, o, asked)
	censor := s.core.Censor(ctx)
	for n := range previews {
		previews[n].Warning = censor.Text(previews[n].Warning)
	}
	return previews, censor.Error(err)
}

func (s *Service) dryRun(ctx context.Context, r change.Request, o Options, asked Asked) ([]Preview, error) {
	sub, err := s.core.Accept(ctx, "", r)
	if err != nil {
		return nil, err
	}
	sub.Snapshot = o.Snapshot
	tx := rules.NewTransaction("", r)
	if err := s.core.Store.Step(ctx, func(st *store.State) error {
		for _, name := range sub.Targets {
			if f := rules.Admit(&tx, st.Target(name)); f != nil && !st.Checking(name) { // A request waits for a rollout's checks.
				return f.Err()
			}
		}
		return nil
	}); err != nil {
		return nil, err
	}
	var previews []Preview
	switch r.Kind() {
	case change.KindRollback:
		previews, err = s.previewRollback(ctx, sub)
	case change.KindSync:
		previews, err = s.previewSync(ctx, sub)
	default:
		previews, err = s.previewChange(ctx, sub)
	}
	if err != nil || asked == (Asked{}) {
		return previews, err
	}
	errs := make([]error, len(previews))
	var devices errgroup.Group
	devices.SetLimit(parallelDevices)
	for n := range previews {
		devices.Go(func() error {
			errs[n] = s.consult(ctx, &previews[n], asked)
			return nil
		})
	}
	_ = devices.Wait() // Each error is its target's own.
	return previews, cmp.Or(errs...)
}

// parallelDevices bounds the devices that a dry run talks to at once.
const parallelDevices = 16

func (s *Service) plan(ctx context.Context, sub store.Submission) (planner.Plan, error) {
	plan, err := s.core.Planner.Plan(ctx, sub)
	if plan.Refused != nil {
		err = plan.Refused.Err()
	}
	return plan, err
}

func (s *Service) previewChange(ctx context.Context, sub store.Submission) ([]Preview, error) {
	plan, err := s.plan(ctx, sub)
	previews := make([]Preview, len(plan.Results))
	for n, r := range plan.Results {
		previews[n] = Preview{Target: r.Target, Diff: r.Diff, Warning: strings.Trim(plan.Warning+"\n"+r.Warning, "\n")}
		if sub.Request.Kind() != change.KindImport {
			previews[n].sent = r.Diff
		}
	}
	return previews, err
}

func (s *Service) previewRollback(ctx context.Context, sub store.Submission) ([]Preview, error) {
	checked, err := s.plan(ctx, sub) // It has no diffs there, but may be refused.
	if err != nil {
		return nil, err
	}
	all, sent := map[change.Target][]leaf.Diff{}, map[change.Target][]leaf.Diff{}
	err = s.core.Store.Step(ctx, func(st *store.State) error {
		plan, f := rules.RollbackPlan(st, sub.Request.Rollback, sub.Request.AndLater)
		if f != nil {
			return f.Err()
		}
		for _, p := range plan {
			if p.InForce {
				all[p.Target] = append(all[p.Target], rules.Effect(st, p).Invert())
			}
			if p.State == change.ProposalApplied || p.State == change.ProposalStuck || p.State.InFlight() {
				sent[p.Target] = append(sent[p.Target], rules.Effect(st, p).Invert())
			}
		}
		return nil
	})
	var previews []Preview
	for _, name := range sub.Targets {
		previews = append(previews, Preview{Target: name, Diff: leaf.Compose(all[name]), Warning: checked.Warning, sent: leaf.Compose(sent[name])})
	}
	return previews, err
}

func (s *Service) previewSync(ctx context.Context, sub store.Submission) ([]Preview, error) {
	diffs, err := s.core.Planner.Repairs(ctx, sub.Targets)
	if err != nil {
		return nil, err
	}
	return convert.Each(sub.Targets, func(name change.Target) Preview { return Preview{Target: name, Diff: diffs[name], sent: diffs[name]} }), nil
}

// consult adds to a preview what was asked about its device.
func (s *Service) consult(ctx context.Context, p *Preview, asked Asked) error {
	target, err := s.core.Inventory.Current().Target(p.Target)
	if err != nil || len(p.sent) == 0 {
		return err
	}
	diff := target.Scope.Diff(p.sent)
	after := func(ctx context.Context, under leaf.Path) ([]leaf.Leaf, error) {
		committed, err := s.core.Store.Leaves(ctx, p.Target, under, store.Latest)
		return target.Scope.Leaves(p.Diff.Under(under).Apply(committed)), err
	}
	if asked.Requests {
		if p.Request, err = s.core.Fleet.Preview(ctx, target, diff, after); err != nil {
			return fmt.Errorf("%s: %w", p.Target, err)
		}
	}
	if asked.OnDevice {
		p.OnDevice, err = s.core.Fleet.Try(ctx, target, diff, after)
	}
	return err
}
