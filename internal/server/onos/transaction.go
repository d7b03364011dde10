package onos

import (
	"context"
	"maps"
	"slices"

	"github.com/onosproject/onos-api/go/onos/config/admin"
	onos "github.com/onosproject/onos-api/go/onos/config/v2"
	"google.golang.org/grpc"

	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/data/leaf"
	"github.com/lockstep-config/lockstep/internal/failure"
	"github.com/lockstep-config/lockstep/internal/service/history"
	"github.com/lockstep-config/lockstep/internal/service/transaction"
	"github.com/lockstep-config/lockstep/internal/store"
)

// rollback answers once the devices have the rollback.
func (s *Server) rollback(ctx context.Context, in *admin.RollbackRequest) (*admin.RollbackResponse, error) {
	if in.Index == 0 {
		return nil, failure.Invalid.Errorf("give the index of the transaction to roll back")
	}
	tx, err := s.transactions.Submit(ctx, change.Request{Rollback: change.Index(in.Index)}, transaction.Options{})
	if err == nil {
		tx, err = s.transactions.Await(ctx, tx, transaction.UntilApplied)
	}
	return &admin.RollbackResponse{ID: onos.TransactionID(tx.ID), Index: onos.Index(tx.Index)}, err
}

func (s *Server) getTransaction(ctx context.Context, in *admin.GetTransactionRequest) (_ *admin.GetTransactionResponse, err error) {
	i := change.Index(in.Index)
	if i == 0 {
		if i, err = s.transactions.Find(ctx, string(in.ID)); err != nil {
			return nil, err
		}
	}
	report, err := s.transactions.Describe(ctx, i, true)
	if err != nil {
		return nil, err
	}
	return &admin.GetTransactionResponse{Transaction: s.transactionMessage(ctx, report)}, nil
}

func (s *Server) listTransactions(_ *admin.ListTransactionsRequest, out grpc.ServerStreamingServer[admin.ListTransactionsResponse]) error {
	ctx := out.Context()
	return s.eachEntry(ctx, 0, func(e store.Entry) error {
		return s.ifVisible(ctx, e.Index, func(r transaction.Report) error {
			return out.Send(&admin.ListTransactionsResponse{Transaction: s.transactionMessage(ctx, r)})
		})
	})
}

// eachEntry goes through the log after an index, oldest first. The entries are uncensored: send only what ifVisible gives.
func (s *Server) eachEntry(ctx context.Context, after change.Index, visit func(store.Entry) error) error {
	for {
		page, err := s.core.Store.Log(ctx, store.Filter{After: after, OldestFirst: true, Limit: history.MaxPage})
		for n := 0; n < len(page) && err == nil; n++ {
			after, err = page[n].Index, visit(page[n])
		}
		if err != nil || len(page) < history.MaxPage {
			return err
		}
	}
}

func (s *Server) ifVisible(ctx context.Context, i change.Index, send func(transaction.Report) error) error {
	switch report, err := s.transactions.Describe(ctx, i, true); {
	case failure.Denied.Is(err):
		return nil
	case err != nil:
		return err
	default:
		return send(report)
	}
}

// transactionWatch is one WatchTransactions. It keeps no queue, so a slow client gets only the latest status of each.
type transactionWatch struct {
	*Server
	id  string
	out grpc.ServerStreamingServer[admin.WatchTransactionsResponse]
	// seen is the last index that was looked at, and running holds the status of those up to it that had not ended.
	seen    change.Index
	running map[change.Index]change.Status
}

func (s *Server) watchTransactions(in *admin.WatchTransactionsRequest, out grpc.ServerStreamingServer[admin.WatchTransactionsResponse]) error {
	ctx, changes := out.Context(), s.core.Store.Watch(store.OnLog)
	defer changes.Close()
	w := &transactionWatch{Server: s, id: string(in.ID), out: out, running: map[change.Index]change.Status{}}
	var err error
	if in.Noreplay {
		err = w.skip(ctx)
	} else {
		err = w.sendNew(ctx, onos.TransactionEvent_REPLAYED)
	}
	_ = out.SendHeader(nil) // It tells a client with nothing to replay that the watch stands, and fails for any other.
	for err == nil {
		select {
		case <-changes.C:
		case <-ctx.Done():
			return ctx.Err()
		}
		if err = w.sendMoved(ctx); err == nil {
			err = w.sendNew(ctx, onos.TransactionEvent_CREATED)
		}
	}
	return err
}

// skip passes over the log as it is, and notes the transactions that are still to move.
func (w *transactionWatch) skip(ctx context.Context) error {
	newest, err := w.core.Store.Log(ctx, store.Filter{Limit: 1})
	if err != nil || len(newest) == 0 {
		return err
	}
	w.seen = newest[0].Index
	unfinished, err := w.core.Store.Unfinished(ctx, 0)
	if err != nil {
		return err
	}
	for _, i := range unfinished {
		e, err := w.core.Store.Entry(ctx, i)
		if err != nil {
			return err
		}
		if i <= w.seen && w.wants(e) && !e.Status.Ended() {
			w.running[i] = e.Status
		}
	}
	return nil
}

func (w *transactionWatch) wants(e store.Entry) bool { return w.id == "" || w.id == e.ID }

func (w *transactionWatch) sendNew(ctx context.Context, kind onos.TransactionEvent_EventType) error {
	return w.eachEntry(ctx, w.seen, func(e store.Entry) error {
		if w.seen = e.Index; !w.wants(e) {
			return nil
		}
		return w.send(ctx, e.Index, kind)
	})
}

func (w *transactionWatch) sendMoved(ctx context.Context) error {
	if len(w.running) == 0 {
		return nil
	}
	var moved []change.Index
	running := slices.Sorted(maps.Keys(w.running))
	err := w.core.Store.Step(ctx, func(st *store.State) error {
		moved = slices.DeleteFunc(slices.Clone(running), func(i change.Index) bool { return st.Transaction(i).Status == w.running[i] })
		return nil
	})
	for n := 0; n < len(moved) && err == nil; n++ {
		err = w.send(ctx, moved[n], onos.TransactionEvent_UPDATED)
	}
	return err
}

func (w *transactionWatch) send(ctx context.Context, i change.Index, kind onos.TransactionEvent_EventType) error {
	delete(w.running, i)
	return w.ifVisible(ctx, i, func(r transaction.Report) error {
		if !r.Status.Ended() {
			w.running[i] = r.Status
		}
		return w.out.Send(&admin.WatchTransactionsResponse{TransactionEvent: onos.TransactionEvent{Type: kind, Transaction: *w.transactionMessage(ctx, r)}})
	})
}

// transactionMessage shows every kind but a rollback as a change, with the leaves that it changed.
func (s *Server) transactionMessage(ctx context.Context, r transaction.Report) *onos.Transaction {
	tx := &onos.Transaction{
		ObjectMeta: onos.ObjectMeta{Key: r.ID, Version: 1, Revision: 1, Created: r.Created, Updated: r.Created},
		ID:         onos.TransactionID(r.ID), Index: onos.Index(r.Index), Username: r.Caller, Status: statusMessage(ctx, r),
		TargetVersionOverrides: &onos.TargetVersionOverrides{Overrides: map[string]*onos.TargetTypeVersion{}},
	}
	if !r.Ended.IsZero() {
		tx.Updated = r.Ended
	}
	if r.Serializable() {
		tx.Isolation = onos.TransactionStrategy_SERIALIZABLE
	}
	inv, changes := s.core.Inventory.Current(), map[onos.TargetID]*onos.PathValues{}
	for _, p := range r.Proposals {
		values := s.newValues(ctx, p.Target)
		for _, e := range p.Diff {
			values.add(leaf.Leaf{Path: e.Path, Value: e.New}, r.Index)
		}
		changes[onos.TargetID(p.Target)] = &onos.PathValues{Values: values.byPath}
		if t, err := inv.Target(p.Target); err == nil {
			tx.Overrides[string(p.Target)] = modelOf(inv, t)
		}
	}
	if r.Kind == change.KindRollback {
		tx.Details = &onos.Transaction_Rollback{Rollback: &onos.RollbackTransaction{RollbackIndex: onos.Index(r.Subject)}}
	} else {
		tx.Details = &onos.Transaction_Change{Change: &onos.ChangeTransaction{Values: changes}}
	}
	return tx
}
