package starter

import (
	"encoding/json"
	"time"

	"google.golang.org/protobuf/types/known/timestamppb"

	"github.com/lockstep-config/lockstep/api"
	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/data/convert"
)

// Transaction is one entry of the log, as far as the caller may read its targets.
type Transaction struct {
	Index     change.Index     `json:"index"`
	ID        string           `json:"id"`
	Kind      change.Kind      `json:"kind"`
	Status    change.Status    `json:"status"`
	Caller    string           `json:"user"`
	Message   string           `json:"message,omitempty"`
	Isolation change.Isolation `json:"isolation"`
	OnReject  change.OnReject  `json:"on_reject"`
	// Subject is the transaction that a rollback, a revert or a restore names. It is zero for a restore of the baseline.
	Subject      change.Index `json:"subject,omitempty"`
	RolledBackBy change.Index `json:"rolled_back_by,omitempty"`
	Created      time.Time    `json:"created"`
	Ended        time.Time    `json:"ended,omitzero"`
	// ConfirmBy is when the change is taken back, while it awaits confirmation.
	ConfirmBy time.Time `json:"confirm_by,omitzero"`
	// Failure is set as soon as the transaction cannot succeed, which may be before it has ended.
	Failure *Failure `json:"error,omitempty"`
	// Targets is what its names and selectors resolved to, sorted.
	Targets []change.Target `json:"targets"`
	// Proposals is left out by Log and Follow.
	Proposals []Proposal `json:"proposals,omitempty"`
	// Pruned is set by Show when retention has removed the edits.
	Pruned bool `json:"pruned,omitempty"`
	// Unchanged is set when it changed nothing, in the store or on a device. Its status is that of any other.
	Unchanged bool `json:"unchanged,omitempty"`
	// Warning says what it left out, such as a target that is no longer in the inventory.
	Warning string `json:"warning,omitempty"`
}

// Proposal is one target's part of a transaction.
type Proposal struct {
	Target change.Target        `json:"target"`
	State  change.ProposalState `json:"state"`
	// WaitingFor says what holds the target up, such as "a connection to the device".
	WaitingFor string   `json:"waiting_for,omitempty"`
	Failure    *Failure `json:"error,omitempty"`
	// Warning says how the device differed when it was read back.
	Warning string `json:"warning,omitempty"`
	// Edits and Intents are set by Show and ShowID.
	Edits   []Edit       `json:"edits,omitempty"`
	Intents []IntentEdit `json:"intents,omitempty"`
}

// Edit changes one leaf. Old and New are RFC 7951 JSON, or nil where the leaf is absent.
type Edit struct {
	Path string          `json:"path"`
	Old  json.RawMessage `json:"old,omitempty"`
	New  json.RawMessage `json:"new,omitempty"`
	// Secret is set if the values are secrets, or if no model can say that they are not.
	Secret bool `json:"-"`
}

func transactionOf(t *api.Transaction) Transaction {
	return Transaction{
		Index: change.Index(t.GetIndex()), ID: t.GetId(), Kind: change.Kind(t.GetKind()), Status: change.Status(t.GetStatus()),
		Caller: t.GetCaller(), Message: t.GetMessage(),
		Isolation: change.Isolation(t.GetIsolation()), OnReject: change.OnReject(t.GetOnReject()),
		Subject: subjectOf(t), RolledBackBy: change.Index(t.GetRolledBackBy()),
		Created: timeOf(t.GetCreated()), Ended: timeOf(t.GetEnded()), ConfirmBy: timeOf(t.GetConfirmBy()),
		Failure: failureOf(t.GetFailure()), Targets: convert.Texts[change.Target](t.GetTargets()),
		Proposals: convert.Each(t.GetProposals(), proposalOf), Pruned: t.GetPruned(), Unchanged: t.GetUnchanged(), Warning: t.GetWarning(),
	}
}

// subjectOf keeps change.Baseline out of JSON, where few readers could hold so large a number.
func subjectOf(t *api.Transaction) change.Index {
	if subject := change.Index(t.GetSubject()); subject != change.Baseline {
		return subject
	}
	return 0
}

func proposalOf(p *api.Proposal) Proposal {
	return Proposal{
		Target: change.Target(p.GetTarget()), State: change.ProposalState(p.GetState()), WaitingFor: p.GetWaitingFor(),
		Failure: failureOf(p.GetFailure()), Edits: convert.Each(p.GetEdits(), editOf), Warning: p.GetWarning(), Intents: intentEditsOf(p.GetIntents()),
	}
}

func editOf(e *api.Edit) Edit {
	return Edit{Path: e.GetPath(), Old: valueOf(e.GetOld()), New: valueOf(e.GetNew()), Secret: e.GetSecret()}
}

func valueOf(text string) json.RawMessage {
	if text == "" {
		return nil
	}
	return json.RawMessage(text)
}

func timeOf(t *timestamppb.Timestamp) time.Time {
	if t == nil {
		return time.Time{}
	}
	return t.AsTime()
}
