package management

import (
	"context"

	"github.com/lockstep-config/lockstep/api"
	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/data/leaf"
	protocol "github.com/lockstep-config/lockstep/internal/protocol/rollout"
	"github.com/lockstep-config/lockstep/internal/service/history"
	"github.com/lockstep-config/lockstep/internal/service/intents"
	"github.com/lockstep-config/lockstep/internal/service/rollout"
	"github.com/lockstep-config/lockstep/internal/service/targets"
	"github.com/lockstep-config/lockstep/internal/service/transaction"
	"github.com/lockstep-config/lockstep/internal/store"
)

// Messages makes the management service's messages for the Browse API, whose pages are made of them.
type Messages struct{ server *Server }

// Messages returns the server's.
func (s *Server) Messages() Messages { return Messages{s} }

// Query reads a request for a page of the log.
func (Messages) Query(in *api.LogRequest) history.Query { return pageQuery(in) }

// Target returns the message for a target.
func (Messages) Target(r targets.Report) *api.Target { return targetMessage(r) }

// Transaction returns the message for a transaction, with those for its proposals.
func (m Messages) Transaction(r transaction.Report) *api.Transaction {
	return m.server.reportMessage(r)
}

// Edits returns the messages for a target's edits.
func (m Messages) Edits(target change.Target, diff leaf.Diff) []*api.Edit {
	return m.server.valuesOf(target).edits(diff)
}

// Blame returns the message for a target's leaf.
func (m Messages) Blame(target change.Target, b store.Blame) *api.Blame {
	return m.server.valuesOf(target).blame(b)
}

// Intent returns the message for an intent, without its definition.
func (m Messages) Intent(ctx context.Context, r *intents.Report) *api.Intent {
	return m.server.intentMessage(ctx, r)
}

// Rollout returns the message for a rollout.
func (m Messages) Rollout(r rollout.Report) *api.Rollout { return m.server.rolloutMessage(r) }

// Checks returns the messages for a plan's checks, with a report for each or with none.
func (Messages) Checks(checks []change.Check, reports []protocol.Report) []*api.Check {
	return checkMessages(checks, reports)
}
