package management

import (
	"strings"
	"time"

	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/types/known/timestamppb"

	"github.com/lockstep-config/lockstep/api"
	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/data/convert"
	"github.com/lockstep-config/lockstep/internal/protocol/rules"
	"github.com/lockstep-config/lockstep/internal/service/history"
	"github.com/lockstep-config/lockstep/internal/service/transaction"
	"github.com/lockstep-config/lockstep/internal/store"
)

func decode(text string) (r change.Request, err error) {
	err = r.UnmarshalJSON([]byte(text))
	return r, err
}

func entryMessage(e store.Entry) *api.Transaction {
	t := &api.Transaction{
		Index: uint64(e.Index), Id: e.ID, Kind: string(e.Kind), Status: string(e.Status), Caller: valid(e.Caller), Message: valid(e.Message),
		Isolation: string(e.Isolation), OnReject: string(e.OnReject), Subject: uint64(e.Subject), RolledBackBy: uint64(e.RolledBackBy),
		Created: timeMessage(e.Created), Ended: timeMessage(e.Ended), Failure: failureMessage(e.Failure), Targets: convert.Texts[string](e.Targets),
		Unchanged: e.Unchanged, Warning: valid(e.Warning),
	}
	if e.NeedsConfirmation() {
		t.ConfirmBy = timeMessage(e.Deadline)
	}
	return t
}

func (s *Server) reportMessage(r transaction.Report) *api.Transaction {
	t := entryMessage(r.Entry)
	t.Pruned = r.Pruned
	t.Proposals = convert.Each(r.Proposals, func(p transaction.ProposalReport) *api.Proposal {
		return &api.Proposal{
			Target: string(p.Target), State: string(p.State), WaitingFor: valid(p.Waiting),
			Failure: failureMessage(p.Failure), Edits: s.valuesOf(p.Target).edits(p.Diff), Warning: valid(p.Warning), Intents: intentEdits(p.Intents),
		}
	})
	return t
}

func failureMessage(f *rules.Failure) *api.Failure {
	if f == nil {
		return nil
	}
	return errorMessage(f.Err())
}

func errorMessage(err error) *api.Failure {
	if err == nil {
		return nil
	}
	return &api.Failure{Code: uint32(status.Code(err)), Message: valid(err.Error())}
}

func (s *Server) diffsMessage(diffs []history.TargetDiff, err error) (*api.Diffs, error) {
	return &api.Diffs{Targets: convert.Each(diffs, func(d history.TargetDiff) *api.TargetDiff { return s.valuesOf(d.Target).diff(d.Diff) })}, err
}

func timeMessage(t time.Time) *timestamppb.Timestamp {
	if t.IsZero() {
		return nil
	}
	return timestamppb.New(t)
}

// valid keeps one stray byte from a device from making a whole answer impossible to encode.
func valid[Text ~string](text Text) string { return strings.ToValidUTF8(string(text), "\uFFFD") }
