package management

import (
	"strings"
	"time"

	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/types/known/timestamppb"

	"github.com/lockstep-config/lockstep/api"
	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/data/leaf"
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
		Created: timeMessage(e.Created), Ended: timeMessage(e.Ended), Failure: failureMessage(e.Failure), Targets: texts[string](e.Targets),
	}
	if e.NeedsConfirmation() {
		t.ConfirmBy = timeMessage(e.Deadline)
	}
	return t
}

func reportMessage(r transaction.Report) *api.Transaction {
	t := entryMessage(r.Entry)
	t.Pruned = r.Pruned
	t.Proposals = each(r.Proposals, func(p transaction.ProposalReport) *api.Proposal {
		return &api.Proposal{
			Target: string(p.Target), State: string(p.State), WaitingFor: valid(p.Waiting),
			Failure: failureMessage(p.Failure), Edits: editMessages(p.Diff),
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

func editMessages(d leaf.Diff) []*api.Edit {
	return each(d, func(e leaf.Edit) *api.Edit {
		return &api.Edit{Path: valid(e.Path), Old: valid(e.Old), New: valid(e.New)}
	})
}

func diffsMessage(diffs []history.TargetDiff, err error) (*api.Diffs, error) {
	return &api.Diffs{Targets: each(diffs, func(d history.TargetDiff) *api.TargetDiff {
		return &api.TargetDiff{Target: string(d.Target), Edits: editMessages(d.Diff)}
	})}, err
}

func leafMessage(target change.Target, l leaf.Leaf) *api.Leaf {
	return &api.Leaf{Target: string(target), Path: valid(l.Path), Value: valid(l.Value)}
}

func timeMessage(t time.Time) *timestamppb.Timestamp {
	if t.IsZero() {
		return nil
	}
	return timestamppb.New(t)
}

// valid keeps one stray byte from a device from making a whole answer impossible to encode.
func valid[Text ~string](text Text) string { return strings.ToValidUTF8(string(text), "\uFFFD") }

func each[From, To any](list []From, convert func(From) To) []To {
	converted := make([]To, len(list))
	for n, item := range list {
		converted[n] = convert(item)
	}
	return converted
}

func texts[To, From ~string](list []From) []To {
	return each(list, func(text From) To { return To(text) })
}
