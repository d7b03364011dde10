package onos

import (
	"context"
	"fmt"
	"slices"
	"strings"

	onos "github.com/onosproject/onos-api/go/onos/config/v2"
	"google.golang.org/grpc/codes"

	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/protocol/rules"
	"github.com/lockstep-config/lockstep/internal/server/secret"
	"github.com/lockstep-config/lockstep/internal/service/targets"
	"github.com/lockstep-config/lockstep/internal/service/transaction"
)

var states = map[change.Status]onos.TransactionStatus_State{
	change.Pending: onos.TransactionStatus_PENDING, change.Validated: onos.TransactionStatus_VALIDATED,
	change.Committed:   onos.TransactionStatus_COMMITTED,
	change.Unconfirmed: onos.TransactionStatus_APPLIED, change.Applied: onos.TransactionStatus_APPLIED,
	change.Failed: onos.TransactionStatus_FAILED, change.Aborted: onos.TransactionStatus_FAILED,
}

// failureTypes lacks the codes that are Failure_UNKNOWN.
var failureTypes = map[codes.Code]onos.Failure_Type{
	codes.Canceled: onos.Failure_CANCELED, codes.NotFound: onos.Failure_NOT_FOUND, codes.AlreadyExists: onos.Failure_ALREADY_EXISTS,
	codes.Unauthenticated: onos.Failure_UNAUTHORIZED, codes.PermissionDenied: onos.Failure_FORBIDDEN,
	codes.FailedPrecondition: onos.Failure_CONFLICT, codes.Aborted: onos.Failure_CONFLICT,
	codes.InvalidArgument: onos.Failure_INVALID, codes.OutOfRange: onos.Failure_INVALID, codes.Unavailable: onos.Failure_UNAVAILABLE,
	codes.Unimplemented: onos.Failure_NOT_SUPPORTED, codes.DeadlineExceeded: onos.Failure_TIMEOUT, codes.Internal: onos.Failure_INTERNAL,
}

func statusMessage(ctx context.Context, r transaction.Report) onos.TransactionStatus {
	status := onos.TransactionStatus{State: states[r.Status]}
	for _, p := range r.Proposals {
		status.Proposals = append(status.Proposals, onos.ProposalID(fmt.Sprintf("%s-%d", p.Target, r.Index)))
	}
	if f := r.Failure; f != nil {
		status.Failure = &onos.Failure{Type: failureTypes[codes.Code(f.Kind)], Description: strings.ToValidUTF8(secret.Text(ctx, f.Text()), "\uFFFD")}
	}
	status.Phases = phases(r, status.Failure)
	return status
}

// phases has those that the transaction has entered. The log keeps no time for each, so they all have the transaction's own.
func phases(r transaction.Report, f *onos.Failure) (p onos.TransactionPhases) {
	span := onos.TransactionPhaseStatus{Start: &r.Created}
	if !r.Ended.IsZero() {
		span.End = &r.Ended
	}
	p.Initialize = &onos.TransactionInitializePhase{TransactionPhaseStatus: span, State: onos.TransactionInitializePhase_INITIALIZED}
	p.Validate = &onos.TransactionValidatePhase{TransactionPhaseStatus: span, State: onos.TransactionValidatePhase_VALIDATED}
	if r.Status == change.Aborted {
		p.Abort = &onos.TransactionAbortPhase{TransactionPhaseStatus: span, State: onos.TransactionAbortPhase_ABORTED}
	}
	switch {
	case r.Status == change.Pending:
		p.Validate.State = onos.TransactionValidatePhase_VALIDATING
	case r.Status == change.Validated:
		p.Commit = &onos.TransactionCommitPhase{TransactionPhaseStatus: span, State: onos.TransactionCommitPhase_COMMITTING}
	case r.Status == change.Aborted && !slices.ContainsFunc(r.Proposals, func(p transaction.ProposalReport) bool { return p.Revision != 0 }):
		p.Validate.State, p.Validate.Failure = onos.TransactionValidatePhase_FAILED, f
	default:
		p.Commit = &onos.TransactionCommitPhase{TransactionPhaseStatus: span, State: onos.TransactionCommitPhase_COMMITTED}
		p.Apply = &onos.TransactionApplyPhase{TransactionPhaseStatus: span, State: onos.TransactionApplyPhase_APPLYING}
		switch states[r.Status] {
		case onos.TransactionStatus_APPLIED:
			p.Apply.State = onos.TransactionApplyPhase_APPLIED
		case onos.TransactionStatus_FAILED:
			p.Apply.State, p.Apply.Failure = onos.TransactionApplyPhase_FAILED, f
		}
	}
	return p
}

func linkState(t targets.Report) onos.ConfigurationStatus_State {
	switch {
	case t.Link == rules.LinkSyncing:
		return onos.ConfigurationStatus_SYNCHRONIZING
	case t.Link != rules.LinkReady || t.Held() != nil:
		return onos.ConfigurationStatus_UNKNOWN
	case t.Configured.Persistent:
		return onos.ConfigurationStatus_PERSISTED
	}
	return onos.ConfigurationStatus_SYNCHRONIZED
}
