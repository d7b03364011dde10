package transaction

import (
	"context"
	"slices"

	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/auth"
	"github.com/lockstep-config/lockstep/internal/protocol/rules"
	"github.com/lockstep-config/lockstep/internal/store"
)

// Confirm keeps a change that asked for confirmation. It ends once every device's own timer is stopped: see Await.
func (s *Service) Confirm(ctx context.Context, i change.Index) (rules.Transaction, error) {
	return s.amend(ctx, i, func(st *store.State) error { return rules.Confirm(st, i) })
}

// Extend gives a change that awaits confirmation a new deadline, counted from now.
func (s *Service) Extend(ctx context.Context, i change.Index, within change.Duration) (rules.Transaction, error) {
	return s.amend(ctx, i, func(st *store.State) error { return rules.Extend(st, i, within) })
}

func (s *Service) amend(ctx context.Context, i change.Index, action func(*store.State) error) (tx rules.Transaction, err error) {
	e, err := s.core.Store.Entry(ctx, i)
	if err == nil {
		err = auth.From(ctx).Require(auth.Write, e.Targets...)
	}
	if err == nil {
		err = s.leaveToChecks(ctx, e)
	}
	if err != nil {
		return tx, err
	}
	err = s.core.Store.Step(ctx, func(st *store.State) error {
		err := action(st)
		tx = *st.Transaction(i)
		return err
	})
	return tx, s.core.Censor(ctx).Error(err)
}

// Unconfirmed returns the changes that await confirmation on any of the given targets or, given none, on any at all.
// Those that the caller may not read are left out.
func (s *Service) Unconfirmed(ctx context.Context, targets ...change.Target) ([]store.Entry, error) {
	known, err := s.core.Store.Targets(ctx)
	if err != nil {
		return nil, err
	}
	var indexes []change.Index
	for _, t := range known {
		if t.Confirming != 0 && auth.From(ctx).CanRead(t.Name) && (len(targets) == 0 || slices.Contains(targets, t.Name)) {
			indexes = append(indexes, t.Confirming)
		}
	}
	slices.Sort(indexes)
	var entries []store.Entry
	for _, i := range slices.Compact(indexes) {
		e, err := s.core.Store.Entry(ctx, i)
		if err != nil {
			return nil, err
		}
		entries = append(entries, e)
	}
	return entries, nil
}
