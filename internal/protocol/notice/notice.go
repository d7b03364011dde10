// Package notice says what webhooks are told. A notice quotes no path and no value.
package notice

import (
	"fmt"
	"strings"
	"time"

	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/protocol/rollout"
	"github.com/lockstep-config/lockstep/internal/protocol/rules"
)

// Event is what happened.
type Event string

// The events.
const (
	TransactionFailed Event = "transaction.failed"
	TargetHeld        Event = "target.held"
	TargetDrifted     Event = "target.drifted"
	ApprovalNeeded    Event = "rollout.needs_approval"
	RolloutPaused     Event = "rollout.paused"
	RolloutEnded      Event = "rollout.ended"
)

// Events returns them all.
func Events() []Event {
	return []Event{TransactionFailed, TargetHeld, TargetDrifted, ApprovalNeeded, RolloutPaused, RolloutEnded}
}

// Notice is the body of one post.
type Notice struct {
	// ID is the same each time that the notice is delivered.
	ID    string    `json:"id"`
	Event Event     `json:"event"`
	Time  time.Time `json:"time"`
	// Text is one line for a chat tool.
	Text    string        `json:"text"`
	Index   change.Index  `json:"index,omitempty"`
	Target  change.Target `json:"target,omitempty"`
	Rollout string        `json:"rollout,omitempty"`
	Status  string        `json:"status,omitempty"`
}

// inert keeps a name from being a link or a mention in a chat tool.
var inert = strings.NewReplacer("&", "&amp;", "<", "&lt;", ">", "&gt;", "@", "@\u200b", "](", "]\u200b(")

func textf(format string, args ...any) string {
	return "Lockstep: " + inert.Replace(fmt.Sprintf(format, args...))
}

// OfTransaction returns the notices for what one step did to a transaction. One that was rolled back has not failed.
func OfTransaction(was, tx *rules.Transaction) []Notice {
	if tx.Failure == nil || !tx.Status.Ended() || was.Status.Ended() || tx.RolledBackBy != 0 && !tx.Failure.Refusal {
		return nil
	}
	return []Notice{{
		Event: TransactionFailed, Index: tx.Index, Status: string(tx.Status),
		Text: textf(`transaction %d %s: %s; see "lockstep show %[1]d"`, tx.Index, tx.Status, tx.Failure.Summary),
	}}
}

// OfTarget returns the notices for what one step did to a target.
func OfTarget(was, t *rules.Target) (notices []Notice) {
	if held := t.Held(); held != nil && was.Held() == nil {
		notices = append(notices, Notice{Event: TargetHeld, Target: t.Name, Text: textf(`%s is held, and takes no change; "lockstep targets" says why`, t.Name)})
	}
	if t.Drifted > 0 && was.Drifted == 0 {
		notices = append(notices, Notice{Event: TargetDrifted, Target: t.Name, Text: textf(`%s has drifted; "lockstep drift" shows how`, t.Name)})
	}
	return notices
}

// OfRollout returns the notices for a rollout that had another status before.
func OfRollout(was change.RolloutStatus, r *rollout.Rollout) []Notice {
	n := Notice{Rollout: r.Name, Status: string(r.Status), Text: textf("%s", r.Summary())}
	switch {
	case r.Status == was:
		return nil
	case r.Status == change.RolloutAwaitingApproval:
		n.Event = ApprovalNeeded
	case r.Status == change.RolloutPaused:
		n.Event = RolloutPaused
	case r.Status.Ended():
		n.Event = RolloutEnded
	default:
		return nil
	}
	return []Notice{n}
}
