package screen

import (
	"fmt"
	"strings"
	"time"

	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/failure"
	"github.com/lockstep-config/lockstep/starter"
)

// Outcome writes how far a transaction that was waited for has come. The caller reports its failure.
func (s *Screen) Outcome(tx starter.Transaction) {
	on := names(s, tx.Targets, mostNames)
	if len(tx.Targets) > mostNames && !s.All || len(tx.Targets) == 0 {
		on = Count(len(tx.Targets), "target")
	}
	switch {
	case tx.Failure != nil:
		s.styled(red, "Transaction %d %s: %s.", tx.Index, failed(tx.Status), s.states(tx.Proposals))
	case tx.Status == change.Unconfirmed:
		s.styled(yellow, "Transaction %d applied on %s, and not confirmed yet.", tx.Index, on)
		s.Line("It is rolled back in %s unless you run: lockstep confirm %d", remaining(tx.ConfirmBy), tx.Index)
	case tx.Status == change.Applied && tx.Unchanged:
		s.styled(green, "Transaction %d applied on %s: no change.", tx.Index, on)
	case tx.Status == change.Applied:
		s.styled(green, "Transaction %d applied on %s.", tx.Index, on)
	default:
		s.Line("Transaction %d %s for %s. To follow it: lockstep wait %[1]d", tx.Index, tx.Status, on)
	}
	var warnings []failure.OnTarget
	for _, p := range tx.Proposals {
		if p.Warning != "" {
			warnings = append(warnings, failure.OnTarget{Target: string(p.Target), Text: p.Warning})
		}
	}
	if tx.Warning != "" {
		s.Text("Warning: ", tx.Warning)
	}
	s.Notes("Warning: ", failure.Group(warnings))
}

func failed(status change.Status) string {
	if status.Ended() {
		return string(status)
	}
	return "is failing"
}

func remaining(until time.Time) time.Duration { return max(0, time.Until(until)).Round(time.Second) }

// states says which targets are in which state, as in "undone on leaf1; aborted on leaf2".
func (s *Screen) states(proposals []starter.Proposal) string {
	parts := make([]part, len(proposals))
	for n, p := range proposals {
		parts[n] = part{targets: []change.Target{p.Target}, state: string(p.State)}
	}
	var phrases []string
	for _, p := range merge(parts) {
		if p.state == string(change.ProposalAborted) {
			p.state = "not applied"
		}
		phrases = append(phrases, p.state+" on "+names(s, p.targets, mostNames))
	}
	if len(phrases) == 0 {
		return "nothing changed"
	}
	return strings.Join(phrases, "; ")
}

// Transaction writes all that is known of a transaction.
func (s *Screen) Transaction(tx starter.Transaction) {
	s.styled(bold, "Transaction %d: %s", tx.Index, status(tx))
	s.field("Message", tx.Message)
	s.field("Kind", fmt.Sprintf("%s, %s, on reject %s", kind(tx), tx.Isolation, tx.OnReject))
	s.field("User", tx.Caller)
	s.field("ID", tx.ID)
	s.field("Created", clock(tx.Created))
	if !tx.Ended.IsZero() {
		s.field("Ended", fmt.Sprintf("%s, after %s", clock(tx.Ended), tx.Ended.Sub(tx.Created).Round(time.Millisecond)))
	}
	if !tx.ConfirmBy.IsZero() {
		s.field("Confirm by", fmt.Sprintf("%s, in %s", clock(tx.ConfirmBy), remaining(tx.ConfirmBy)))
	}
	if tx.Failure != nil {
		s.field("Error", fmt.Sprintf("%s: %s", tx.Failure.Code, tx.Failure.Message))
	}
	s.field("Warning", tx.Warning)
	if tx.Pruned {
		s.field("Edits", "removed by history.retention")
	}
	parts := make([]part, len(tx.Proposals))
	for n, p := range tx.Proposals {
		parts[n] = part{targets: []change.Target{p.Target}, state: ": " + string(p.State), edits: p.Edits}
		if p.WaitingFor != "" {
			parts[n].notes = []string{"waiting for " + p.WaitingFor}
		}
		if p.Warning != "" {
			parts[n].notes = append(parts[n].notes, "warning: "+p.Warning)
		}
		parts[n].notes = append(parts[n].notes, s.intentNotes(p.Intents)...)
		if p.Failure != nil && (tx.Failure == nil || *p.Failure != *tx.Failure) {
			parts[n].notes = append(parts[n].notes, failure.Unnamed(string(p.Target), p.Failure.Message))
		}
	}
	if len(parts) > 0 {
		s.Line("")
	}
	s.parts(parts)
}

func (s *Screen) field(name, value string) {
	if value != "" {
		s.Text(fmt.Sprintf("  %-11s", name), value)
	}
}

func status(tx starter.Transaction) string {
	if tx.RolledBackBy != 0 {
		return fmt.Sprintf("%s, rolled back by %d", tx.Status, tx.RolledBackBy)
	}
	if tx.Status == change.Applied && tx.Unchanged {
		return "applied, no change"
	}
	return string(tx.Status)
}

func kind(tx starter.Transaction) string {
	if tx.Subject != 0 || tx.Kind == change.KindRestore {
		return fmt.Sprintf("%s %d", tx.Kind, tx.Subject)
	}
	return string(tx.Kind)
}

// Log is a table of transactions that can go on growing.
type Log struct{ table }

// Log writes the heading of a table that is wide enough for these transactions.
func (s *Screen) Log(expected []starter.Transaction) *Log {
	l := &Log{table{Screen: s}}
	for _, tx := range expected {
		l.measure(l.cells(tx))
	}
	l.write([]string{"INDEX", "TIME               ", "USER", "KIND", "STATUS", "TARGETS", "MESSAGE"}, nil)
	return l
}

// Add writes a row for each transaction.
func (l *Log) Add(list ...starter.Transaction) {
	for _, tx := range list {
		l.write(nil, [][]string{l.cells(tx)})
	}
}

func (l *Log) cells(tx starter.Transaction) []string {
	targets := strings.ReplaceAll(names(l.Screen, tx.Targets, fewNames), ", ", ",")
	message := tx.Message
	if !l.All {
		message, _, _ = strings.Cut(message, "\n")
		if message = clip(Printable(message), 72); len(tx.Targets) > fewNames {
			targets = Count(len(tx.Targets), "target")
		}
	}
	return []string{number(tx.Index), clock(tx.Created), tx.Caller, kind(tx), status(tx), targets, message}
}
