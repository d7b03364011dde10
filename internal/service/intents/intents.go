// Package intents reports how the stored intents stand. Applying one is an ordinary transaction.
package intents

import (
	"context"
	"slices"

	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/auth"
	"github.com/lockstep-config/lockstep/internal/data/leaf"
	"github.com/lockstep-config/lockstep/internal/failure"
	"github.com/lockstep-config/lockstep/internal/inventory"
	"github.com/lockstep-config/lockstep/internal/inventory/render"
	"github.com/lockstep-config/lockstep/internal/protocol/rules"
	"github.com/lockstep-config/lockstep/internal/service"
	"github.com/lockstep-config/lockstep/internal/service/planner"
	"github.com/lockstep-config/lockstep/internal/yang/owner"
	"github.com/lockstep-config/lockstep/internal/yang/tree"
)

// Service is safe for concurrent use.
type Service struct{ core *service.Core }

// New returns the service.
func New(core *service.Core) *Service { return &Service{core: core} }

// Report is a stored intent, as far as the caller may read its targets.
type Report struct {
	planner.Stored
	// Targets holds those that have the intent or should have it, sorted.
	Targets  []change.Target
	Findings []Finding
	// Withheld is set when the caller may not read the definition, since that may name any target and hold secrets.
	Withheld bool

	rendered *render.Intent
	digest   string
	// digests has that of the definition in force on each target.
	digests map[change.Target]string
}

// Finding is one way in which a target is not in sync with an intent.
type Finding struct {
	Target change.Target
	State  change.IntentState
	// Path is empty if the target is out of date. Reason completes the state, and may quote values.
	Path   leaf.Path
	Reason string
}

// State returns the gravest state among the findings.
func (r Report) State() change.IntentState {
	for _, state := range []change.IntentState{change.OutOfDate, change.Overridden, change.Overruled} {
		if slices.ContainsFunc(r.Findings, func(f Finding) bool { return f.State == state }) {
			return state
		}
	}
	return change.InSync
}

// List returns the intents on the targets that the caller may read, sorted by name.
func (s *Service) List(ctx context.Context) ([]*Report, error) {
	names, err := s.core.Store.IntentNames(ctx)
	if err != nil {
		return nil, err
	}
	return s.reports(ctx, names)
}

// Show returns one intent.
func (s *Service) Show(ctx context.Context, name string) (*Report, error) {
	if err := change.CheckIntentName(name); err != nil {
		return nil, err
	}
	reports, err := s.reports(ctx, []string{name})
	if err != nil {
		return nil, err
	} else if len(reports) == 0 {
		return nil, planner.NoIntent(name)
	}
	return reports[0], nil
}

func (s *Service) reports(ctx context.Context, names []string) ([]*Report, error) {
	reports, err := s.survey(ctx, names)
	return withTargets(reports), err
}

// withTargets drops the reports on intents of which the caller may read no target.
func withTargets(reports []*Report) []*Report {
	return slices.DeleteFunc(reports, func(r *Report) bool { return len(r.Targets) == 0 })
}

// concerning returns the reports on the intents that a target has or should have.
func concerning(reports []*Report, target change.Target) []*Report {
	return slices.DeleteFunc(slices.Clone(reports), func(r *Report) bool { return r.digests[target] == "" && !r.rendered.Matches(target) })
}

func (s *Service) survey(ctx context.Context, names []string) (reports []*Report, err error) {
	caller, inv, selected := auth.From(ctx), s.core.Inventory.Current(), render.Selected{}
	for _, name := range names {
		stored, err := s.core.Planner.Stored(ctx, name)
		if failure.NotFound.Is(err) {
			continue // Only targets that have left the inventory have it.
		} else if err != nil {
			return nil, err
		}
		render.Select(selected, inv, stored.Intent)
		r := &Report{
			Stored: stored, Withheld: caller.HidesSecrets(),
			rendered: render.New(stored.Intent, selected), digest: stored.Digest(), digests: map[change.Target]string{},
		}
		for _, v := range stored.Versions {
			for _, target := range v.Targets {
				r.digests[target] = v.Digest
			}
		}
		reports = append(reports, r)
	}
	for _, target := range inv.Targets() {
		concerned := concerning(reports, target.Name)
		if !caller.CanRead(target.Name) {
			for _, r := range concerned {
				r.Withheld = true
			}
		} else if err := s.look(ctx, target, concerned); err != nil {
			return nil, err
		}
	}
	return reports, nil
}

// look adds one target to the reports that concern it.
func (s *Service) look(ctx context.Context, target *inventory.Target, reports []*Report) error {
	if len(reports) == 0 {
		return nil
	}
	found := make([][]owner.Finding, len(reports))
	if err := s.core.Trees.ReadOwned(ctx, target, func(config *tree.Tree, ledger *owner.Ledger, _ rules.Revision) error {
		for n, r := range reports {
			r.Targets, found[n] = append(r.Targets, target.Name), ledger.Findings(config, r.Name)
			if reason := r.outdated(target, ledger.Holding(r.Name)); reason != "" {
				r.Findings = append(r.Findings, Finding{Target: target.Name, State: change.OutOfDate, Reason: reason})
			}
		}
		return nil
	}); err != nil {
		return err
	}
	for n, r := range reports {
		for _, f := range found[n] {
			reason := "by intent " + f.By
			if f.State == change.Overridden {
				author, err := s.core.Store.Author(ctx, target.Name, f.Path)
				if err != nil {
					return err
				}
				reason = "by " + author.String()
			}
			r.Findings = append(r.Findings, Finding{Target: target.Name, State: f.State, Path: f.Path, Reason: reason})
		}
	}
	return nil
}

// outdated says why applying the intent again would change what it has on a target, if it would.
func (r *Report) outdated(target *inventory.Target, has *owner.Holding) string {
	switch wanted, err := r.rendered.For(target, has); {
	case err != nil && r.Withheld:
		return "it can no longer be applied there"
	case err != nil:
		return "it can no longer be applied there: " + err.Error()
	case has == nil:
		return "the target matches it, and does not have it yet"
	case wanted.Equal(has) && r.digests[target.Name] == r.digest:
		return ""
	case !r.rendered.Matches(target.Name):
		return "the target no longer matches it"
	case r.digests[target.Name] != r.digest:
		return "the target has another version of it"
	}
	return "the target's labels, variables or model have changed"
}
