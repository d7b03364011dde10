package activities

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/failure"
	"github.com/lockstep-config/lockstep/internal/protocol/rules"
	"github.com/lockstep-config/lockstep/internal/store"
	"github.com/lockstep-config/lockstep/workflows"
)

func find(st *store.State, id string) (*rules.Transaction, error) {
	if tx := st.ByID(id); tx != nil {
		return tx, nil
	}
	return nil, failure.NotFound.Errorf("the store has no transaction %q, as when it is restored from an older backup", id)
}

// step runs an action on a transaction, and returns where it stands afterwards.
func (a *Activities) step(ctx context.Context, id string, action func(*store.State, *rules.Transaction)) (progress workflows.Progress, err error) {
	err = a.Store.Step(ctx, func(st *store.State) error {
		tx, err := find(st, id)
		if err == nil {
			action(st, tx)
			progress = a.progress(st, tx)
		}
		return err
	})
	return progress, err
}

// await repeats an action, whenever the transaction or one of its targets changes, until it reports that it is done
// or limit has passed. Zero is no limit, and then every device's answer counts as a change.
func (a *Activities) await(ctx context.Context, id string, limit time.Duration, action func(*store.State, *rules.Transaction) bool) (workflows.Progress, error) {
	var progress workflows.Progress
	var topics []store.Topic
	attempt := func(st *store.State) (bool, error) {
		tx, err := find(st, id)
		if err != nil {
			return false, err
		}
		if action(st, tx) {
			progress = a.progress(st, tx)
			return true, nil
		}
		if topics == nil {
			topics = []store.Topic{store.OnTransaction(id)}
			if limit == 0 {
				topics = append(topics, store.OnProposals(tx.Index))
			}
			for _, p := range st.Proposals(tx.Index) {
				if topics = append(topics, store.OnTarget(p.Target)); tx.Uncommitted() {
					topics = append(topics, store.OnCommitTurn(p.Target))
				}
			}
		}
		return false, nil
	}
	var done bool
	if err := a.Store.Step(ctx, func(st *store.State) (err error) {
		done, err = attempt(st)
		return err
	}); done || err != nil {
		return progress, err
	}
	waiting := ctx
	if limit > 0 {
		var cancel context.CancelFunc
		waiting, cancel = context.WithTimeout(ctx, limit)
		defer cancel()
	}
	err := a.Store.Await(waiting, topics, attempt)
	if errors.Is(err, context.DeadlineExceeded) && ctx.Err() == nil {
		return a.step(ctx, id, func(st *store.State, tx *rules.Transaction) { action(st, tx) })
	}
	return progress, err
}

func (a *Activities) progress(st *store.State, tx *rules.Transaction) workflows.Progress {
	proposals := st.Proposals(tx.Index)
	progress := workflows.Progress{
		Index: tx.Index, Kind: tx.Kind, Isolation: tx.Isolation, Status: tx.Status, Targets: len(proposals), Searchable: a.Searchable || a.searchable(),
	}
	if f := tx.Failure; f != nil {
		progress.Failure = &workflows.Failure{Code: f.Kind.String(), Text: f.Summary}
		if f.Text() != f.Summary {
			progress.Failure.Text += fmt.Sprintf(`; see "lockstep show %d"`, tx.Index)
		}
	}
	if tx.NeedsConfirmation() && !tx.Deadline.IsZero() {
		if progress.ConfirmIn = max(tx.Deadline.Sub(st.Now()), 0); rules.Suspended(st, tx) {
			progress.ConfirmIn = time.Minute // It is woken when the doubt ends.
		}
	}
	waits := rules.Waits(st, tx.Index)
	progress.Queue = queue(tx, waits)
	for _, p := range proposals[:min(len(proposals), workflows.MaxListed)] {
		listed := workflows.Proposal{Target: p.Target, State: p.State}
		if len(waits) > 0 && waits[0].Target == p.Target {
			listed.Waiting, waits = waits[0].String(), waits[1:]
		}
		progress.Proposals = append(progress.Proposals, listed)
	}
	return progress
}

// queue returns the target at whose workflow a transaction is to wait. None means that it watches the store instead.
func queue(tx *rules.Transaction, waits []rules.Wait) change.Target {
	var last rules.Wait
	for _, w := range waits {
		if w.Behind == 0 && !tx.Uncommitted() && !tx.Serializable() {
			return "" // It can move on this target whatever the others do.
		}
		if w.Behind > last.Behind {
			last = w
		}
	}
	// One is enough: it looks again when it is woken, and a turn that comes at another target first is swept up.
	return last.Target
}
