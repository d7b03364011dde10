package candidate

import (
	"cmp"
	"context"
	"errors"
	"time"

	"github.com/google/uuid"

	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/auth"
	"github.com/lockstep-config/lockstep/internal/failure"
	"github.com/lockstep-config/lockstep/internal/protocol/mvcc"
	"github.com/lockstep-config/lockstep/internal/protocol/rules"
	"github.com/lockstep-config/lockstep/internal/service/transaction"
	"github.com/lockstep-config/lockstep/internal/store"
	"github.com/lockstep-config/lockstep/internal/yang/tree"
)

// Commit submits a candidate's writes as one transaction, and returns once that is in the log, as the transaction service's Submit does.
// Of settings, the message, isolation, on_reject, confirm_within, no_overwrite, expect, rollout and force count.
//
// Repeating it gives the same transaction. If it fails, nothing was logged and the candidate is still open.
// Once the transaction is logged, the candidate ends with it, whether it commits or aborts.
// It also ends when it becomes a rollout.
func (s *Service) Commit(ctx context.Context, id string, settings change.Request, o transaction.Options) (rules.Transaction, error) {
	if o.ID == "" {
		o.ID = uuid.Must(uuid.NewV7()).String()
	}
	if err := cmp.Or(change.CheckID(o.ID), checkSettings(settings)); err != nil {
		return rules.Transaction{}, err
	}
	for {
		tx, err := s.commit(ctx, id, settings, o)
		if !errors.Is(err, errOvertaken) {
			return tx, err
		}
	}
}

func (s *Service) commit(ctx context.Context, id string, settings change.Request, o transaction.Options) (rules.Transaction, error) {
	seen, err := s.use(ctx, id)
	if err != nil {
		return rules.Transaction{}, err
	}
	request, refusal := s.request(ctx, seen, settings)
	var logged rules.Transaction
	if err := s.step(ctx, id, func(st store.Candidates, c *mvcc.Candidate) error {
		if c.Commit.Index != 0 {
			logged = *st.Transaction(c.Commit.Index)
			return nil
		}
		if c.Written.Count != seen.Written.Count {
			return errOvertaken
		}
		if err := cmp.Or(c.Readable(), refusal); err != nil {
			return err
		}
		err := mvcc.StartCommit(st, c, o.ID)
		o.ID, o.Snapshot = c.Commit.ID, &c.Snapshot
		return err
	}); err != nil || logged.Index != 0 {
		return logged, err
	}
	submitting, cancel := context.WithTimeout(ctx, mvcc.CommitPatience-time.Second)
	defer cancel()
	if logged, err = s.transactions.Submit(submitting, request, o); err == nil {
		return logged, nil
	}
	s.tidy(ctx, id, func(st store.Candidates, c *mvcc.Candidate) {
		if mvcc.GiveUpCommit(st, c, o.ID); c.Commit.Index != 0 {
			logged, err = *st.Transaction(c.Commit.Index), nil
		}
		handOver(st, c, err)
	})
	return logged, err
}

// DryRun validates what Commit would submit against what is committed now. It changes nothing, and the candidate stays open.
func (s *Service) DryRun(ctx context.Context, id string, settings change.Request, asked transaction.Asked) (previews []transaction.Preview, err error) {
	err = s.reading(ctx, id, func(c *mvcc.Candidate) error {
		request, err := s.request(ctx, c, settings)
		if err == nil {
			previews, err = s.transactions.DryRun(ctx, request, transaction.Options{Snapshot: &c.Snapshot}, asked)
		}
		return err
	})
	return previews, err
}

func withChanges(settings change.Request, changes map[change.Target]change.Change) change.Request {
	return change.Request{
		Message: settings.Message, Isolation: settings.Isolation, OnReject: settings.OnReject,
		ConfirmWithin: settings.ConfirmWithin, NoOverwrite: settings.NoOverwrite, Expect: settings.Expect,
		Rollout: settings.Rollout, Force: settings.Force, Changes: changes,
	}
}

func checkSettings(settings change.Request) error {
	return withChanges(settings, map[change.Target]change.Change{"*": {}}).Check()
}

// request returns a candidate's writes as one request.
func (s *Service) request(ctx context.Context, c *mvcc.Candidate, settings change.Request) (change.Request, error) {
	settings.Message = cmp.Or(settings.Message, c.Message)
	r := withChanges(settings, make(map[change.Target]change.Change, len(c.Targets)))
	if err := c.Readable(); err != nil {
		return r, err
	}
	if len(c.Targets) == 0 {
		return r, failure.Precondition.Errorf(`candidate %s has no writes to commit; end it with "lockstep candidate abort %[1]s"`, c.ID)
	}
	// Its writes may have come to their targets through selectors, so a refusal names none that the caller may not read.
	if err := auth.From(ctx).Require(auth.Write, c.Targets...); err != nil {
		return r, err
	}
	for _, name := range c.Targets {
		var err error
		if r.Changes[name], err = s.change(ctx, c, name); err != nil {
			return r, onTarget(name, err)
		}
	}
	return r, nil
}

func (s *Service) change(ctx context.Context, c *mvcc.Candidate, name change.Target) (squashed change.Change, err error) {
	target, err := s.core.Inventory.Current().Target(name)
	if err != nil {
		return squashed, err
	}
	writes, err := s.core.Store.CandidateWrites(ctx, c.ID, name, c.Written.Count)
	if err != nil {
		return squashed, err
	}
	if len(writes) == 1 {
		return *writes[0], nil
	}
	err = s.atSnapshot(ctx, c, target, func(config *tree.Tree) error {
		squashed, err = squash(target.Model, config, writes)
		return err
	})
	return squashed, err
}
