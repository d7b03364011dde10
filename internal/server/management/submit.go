package management

import (
	"context"
	"fmt"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/protobuf/proto"

	"github.com/lockstep-config/lockstep/api"
	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/failure"
	"github.com/lockstep-config/lockstep/internal/protocol/rules"
	"github.com/lockstep-config/lockstep/internal/service/planner"
	"github.com/lockstep-config/lockstep/internal/service/transaction"
	"github.com/lockstep-config/lockstep/internal/store"
	"github.com/lockstep-config/lockstep/internal/yang/owner"
)

type updates = grpc.ServerStreamingServer[api.Update]

// Submit implements api.ManagementServer.
func (s *Server) Submit(in *api.SubmitRequest, out updates) error {
	r, err := decode(in.GetRequest())
	if err != nil {
		return err
	}
	o := transaction.Options{ID: in.GetId()}
	switch in.GetUntil() {
	case api.Until_UNTIL_APPLIED, api.Until_UNTIL_ENDED:
	case api.Until_UNTIL_COMMITTED, api.Until_UNTIL_LOGGED:
		o.Until = transaction.UntilCommitted
	default:
		return unknownUntil(in.GetUntil())
	}
	if r.Rollout != nil {
		return failure.Invalid.Errorf("the request has a rollout, and so is more than one transaction; use StartRollout")
	}
	tx, err := s.submit(out.Context(), in.GetCandidate(), r, o)
	if err != nil {
		return err
	}
	return s.follow(tx, in.GetUntil(), in.GetProgress(), out)
}

func (s *Server) submit(ctx context.Context, candidate string, r change.Request, o transaction.Options) (rules.Transaction, error) {
	if candidate != "" {
		return s.candidates.Commit(ctx, candidate, r, o)
	}
	return s.transactions.Submit(ctx, r, o)
}

func unknownUntil(u api.Until) error { return failure.Invalid.Errorf("cannot wait until %d", u) }

// Wait implements api.ManagementServer.
func (s *Server) Wait(in *api.WaitRequest, out updates) error {
	report, err := s.transactions.Describe(out.Context(), change.Index(in.GetIndex()), false)
	if err != nil {
		return err
	}
	return s.follow(report.Transaction, in.GetUntil(), in.GetProgress(), out)
}

// follow tells the client the index at once, so that it can find the transaction again whatever happens next.
func (s *Server) follow(tx rules.Transaction, u api.Until, progress bool, out updates) error {
	ctx := out.Context()
	var until transaction.Until
	switch u {
	case api.Until_UNTIL_APPLIED:
	case api.Until_UNTIL_COMMITTED:
		until = transaction.UntilCommitted
	case api.Until_UNTIL_ENDED:
		until = transaction.UntilEnded
	case api.Until_UNTIL_LOGGED:
		_, err := s.sendLast(tx.Index, out)
		return err
	default:
		return unknownUntil(u)
	}
	logged := tx
	logged.Failure, logged.Warning = nil, "" // Only Describe knows how much of them the caller may read.
	if err := out.Send(&api.Update{Transaction: entryMessage(store.Entry{Transaction: logged})}); err != nil {
		return err
	}
	stop := func() {}
	if progress {
		stop = s.reportProgress(tx.Index, out)
	}
	tx, err := s.transactions.Await(ctx, tx, until)
	stop()
	if !until.Reached(tx.Status) {
		return err
	}
	last, err := s.sendLast(tx.Index, out)
	if err == nil && last.Failure != nil {
		err = last.Failure.Err()
	}
	return err
}

func (s *Server) sendLast(i change.Index, out updates) (transaction.Report, error) {
	report, err := s.transactions.Describe(out.Context(), i, false)
	if err != nil {
		return report, err
	}
	return report, out.Send(&api.Update{Transaction: s.reportMessage(report), Last: true})
}

const (
	// progressPause is the least time between two looks at a transaction, and before the first.
	progressPause = 250 * time.Millisecond
	// progressShare keeps the looks at a large transaction to one part in so many of the store's time.
	progressShare = 20
)

// reportProgress sends the transaction whenever a look finds that it has moved. Once stop returns, it sends no more.
func (s *Server) reportProgress(i change.Index, out updates) (stop func()) {
	ctx, cancel := context.WithCancel(out.Context())
	done := make(chan struct{})
	go func() {
		defer close(done)
		var sent *api.Transaction
		for pause := progressPause; ; {
			select {
			case <-time.After(pause):
			case <-ctx.Done():
				return
			}
			started := time.Now()
			report, err := s.transactions.Describe(ctx, i, false)
			pause = max(progressPause, min(progressShare*time.Since(started), 8*progressPause))
			if now := s.reportMessage(report); err == nil && !proto.Equal(now, sent) {
				if sent = now; out.Send(&api.Update{Transaction: now}) != nil {
					return // The wait ends with the stream, and says why.
				}
			}
		}
	}()
	return func() {
		cancel()
		<-done
	}
}

// DryRun implements api.ManagementServer.
func (s *Server) DryRun(ctx context.Context, in *api.DryRunRequest) (*api.Diffs, error) {
	r, err := decode(in.GetRequest())
	if err != nil {
		return nil, err
	}
	var previews []transaction.Preview
	asked := transaction.Asked{Requests: in.GetSets(), OnDevice: in.GetOnDevice()}
	if in.GetCandidate() != "" {
		previews, err = s.candidates.DryRun(ctx, in.GetCandidate(), r, asked)
	} else {
		previews, err = s.transactions.DryRun(ctx, r, transaction.Options{}, asked)
	}
	if err != nil {
		return nil, err
	}
	out, diffs := &api.Diffs{}, planner.Diffs{}
	for _, p := range previews {
		values := s.valuesOf(p.Target)
		m := values.diff(owner.Config(p.Diff))
		m.Intents, diffs[p.Target] = intentEdits(owner.Events(p.Diff)), p.Diff
		m.Warning, m.OnDevice = valid(p.Warning), string(p.OnDevice)
		m.Xml, m.MaskedXml = valid(p.XML), valid(p.MaskedXML)
		if m.Set, err = proto.Marshal(p.Set); err == nil {
			m.MaskedSet, err = proto.Marshal(values.masked(p.Set))
		}
		if err != nil {
			return nil, fmt.Errorf("%s: %w", p.Target, err)
		}
		out.Targets = append(out.Targets, m)
	}
	if in.GetDigest() {
		out.Digest = diffs.Digest()
	}
	return out, nil
}

// Confirm implements api.ManagementServer.
func (s *Server) Confirm(ctx context.Context, in *api.ConfirmRequest) (*api.Transaction, error) {
	tx, err := s.transactions.Confirm(ctx, change.Index(in.GetIndex()))
	if err != nil {
		return nil, err
	}
	report, err := s.transactions.Describe(ctx, tx.Index, false)
	return s.reportMessage(report), err
}
