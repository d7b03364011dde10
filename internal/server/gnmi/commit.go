package gnmi

import (
	"cmp"
	"context"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/google/uuid"
	"github.com/openconfig/gnmi/proto/gnmi_ext"
	"google.golang.org/protobuf/types/known/durationpb"

	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/failure"
	"github.com/lockstep-config/lockstep/internal/protocol/rules"
	"github.com/lockstep-config/lockstep/internal/service/transaction"
	"github.com/lockstep-config/lockstep/internal/store"
)

const (
	// defaultRollback is the specification's.
	defaultRollback = 10 * time.Minute
	// maxCommitID leaves room, in a transaction's ID, for the rest of it.
	maxCommitID = 150
)

// confirmedCommit carries out the action of the commit-confirmed extension. The commit's ID is kept as the start
// of the transaction's, so any node can find it, and a unique end lets a client use it again.
func (s *Server) confirmedCommit(ctx context.Context, call setCall) (tx rules.Transaction, err error) {
	escaped := url.PathEscape(call.commit.Id)
	stem, begins := "commit/"+escaped+"/", call.commit.GetCommit() != nil
	switch {
	case escaped == "" || len(escaped) > maxCommitID:
		return tx, failure.Invalid.Errorf("%s needs an ID of 1 to %d characters", commitExtension, maxCommitID)
	case call.commit.Action == nil:
		return tx, failure.Invalid.Errorf("%s needs an action: commit, confirm, cancel or set_rollback_duration", commitExtension)
	case begins != (len(call.request.Changes) > 0):
		return tx, failure.Invalid.Errorf("a Set with the action commit needs operations, and one with any other action takes none")
	case begins:
		return s.beginCommit(ctx, call, stem)
	}
	act, err := s.action(call)
	if err != nil {
		return tx, err
	}
	pending, err := s.pending(ctx, call, stem)
	for n := 0; n < len(pending) && err == nil; n++ {
		tx, err = act(ctx, pending[n].Index)
	}
	return tx, err
}

func (s *Server) beginCommit(ctx context.Context, call setCall, stem string) (tx rules.Transaction, err error) {
	within := call.commit.GetCommit().GetRollbackDuration()
	if within.GetSeconds() == 0 && within.GetNanos() == 0 {
		within = durationpb.New(defaultRollback)
	}
	if call.request.ConfirmWithin, err = rollbackDuration(within); err != nil {
		return tx, err
	}
	call.options.ID = stem + cmp.Or(call.options.ID, uuid.NewString())
	return s.transact(ctx, call.request, call.options)
}

func rollbackDuration(d *durationpb.Duration) (change.Duration, error) {
	if !d.IsValid() || d.AsDuration() <= 0 {
		return 0, failure.Invalid.Errorf("rollback_duration must be more than zero")
	}
	return change.Duration(d.AsDuration()), nil
}

// commitAction is done to a change that awaits confirmation.
type commitAction func(context.Context, change.Index) (rules.Transaction, error)

func (s *Server) action(call setCall) (commitAction, error) {
	switch call.commit.Action.(type) {
	case *gnmi_ext.Commit_Confirm:
		return func(ctx context.Context, i change.Index) (rules.Transaction, error) {
			tx, err := s.transactions.Confirm(ctx, i)
			if err != nil || call.options.Until == transaction.UntilCommitted {
				return tx, err
			}
			return s.transactions.Await(ctx, tx, transaction.UntilEnded)
		}, nil
	case *gnmi_ext.Commit_Cancel:
		return func(ctx context.Context, i change.Index) (rules.Transaction, error) {
			call.request.Rollback = i
			return s.transact(ctx, call.request, call.options)
		}, nil
	}
	within, err := rollbackDuration(call.commit.GetSetRollbackDuration().GetRollbackDuration())
	return func(ctx context.Context, i change.Index) (rules.Transaction, error) {
		return s.transactions.Extend(ctx, i, within)
	}, err
}

// pending returns the changes that await confirmation under the call's ID, on the call's target if it has one.
// There can be several, since clients send one ID to each of their targets in turn.
func (s *Server) pending(ctx context.Context, call setCall, stem string) (entries []store.Entry, err error) {
	var targets []change.Target
	if call.target != "" {
		if targets, err = s.core.Readable(ctx, call.target); err != nil {
			return nil, err
		}
	}
	if entries, err = s.transactions.Unconfirmed(ctx, targets...); err != nil {
		return nil, err
	}
	if len(entries) == 0 {
		return nil, failure.Precondition.Errorf("no commit awaits confirmation: it has been confirmed, canceled or rolled back")
	}
	other := entries[0].Index
	if entries = slices.DeleteFunc(entries, func(e store.Entry) bool { return !strings.HasPrefix(e.ID, stem) }); len(entries) == 0 {
		return nil, failure.Invalid.Errorf(`the commit that awaits confirmation does not have the ID %q; see "lockstep show %d"`, call.commit.Id, other)
	}
	return entries, nil
}
