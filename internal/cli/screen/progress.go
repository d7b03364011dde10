package screen

import (
	"fmt"
	"slices"
	"strings"

	"golang.org/x/term"

	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/starter"
)

// Progress says what a command waits for. On a terminal it redraws a few lines; elsewhere it adds one for each change.
type Progress struct {
	screen *Screen
	shown  []string
}

// Progress returns a progress display on this screen. It flushes by itself.
func (s *Screen) Progress() *Progress { return &Progress{screen: s} }

// mostReasons is how many different reasons to wait are shown.
const mostReasons = 4

// Transaction shows which targets are outstanding, and why.
func (p *Progress) Transaction(tx starter.Transaction) {
	done := 0
	var waits []part
	details := map[string]string{}
	for _, proposal := range tx.Proposals {
		if proposal.State.AtRest() {
			done++
		}
		// What follows the colon is one device's own story, which must not split a thousand targets into a thousand lines.
		if reason, _, _ := strings.Cut(proposal.WaitingFor, ": "); reason != "" {
			waits = append(waits, part{targets: []change.Target{proposal.Target}, state: reason})
			if first, seen := details[reason]; !seen || first == proposal.WaitingFor {
				details[reason] = proposal.WaitingFor
			} else {
				details[reason] = reason
			}
		}
	}
	lines := []string{fmt.Sprintf("transaction %d is %s, %d of %s done", tx.Index, tx.Status, done, Count(len(tx.Proposals), "target"))}
	switch {
	case tx.Failure != nil:
		lines[0] = fmt.Sprintf("transaction %d is being taken back, %d of %s done", tx.Index, done, Count(len(tx.Proposals), "target"))
	case tx.Status == change.Unconfirmed:
		lines[0] = fmt.Sprintf("transaction %d awaits confirmation until %s", tx.Index, clock(tx.ConfirmBy))
	}
	for n, w := range merge(waits) {
		if n == mostReasons {
			lines = append(lines, fmt.Sprintf(`others: see "lockstep show %d"`, tx.Index))
			break
		}
		lines = append(lines, fmt.Sprintf("%s: waiting for %s", names(p.screen, w.targets, mostNames), details[w.state]))
	}
	p.Show(lines...)
}

// Show replaces what is shown by a headline and its details.
func (p *Progress) Show(lines ...string) {
	if slices.Equal(lines, p.shown) {
		return
	}
	s := p.screen
	defer s.Flush()
	if s.terminal == nil {
		p.shown = lines
		s.Line("%s", strings.Join(lines, "; "))
		return
	}
	p.erase()
	p.shown = lines
	columns, _, err := term.GetSize(int(s.terminal.Fd()))
	if err != nil || columns == 0 {
		columns = 80
	}
	for n, line := range lines {
		// A line that wrapped could not be counted when it is erased.
		s.Line("%s", clip(strings.Repeat("  ", min(n, 1))+Printable(line), columns-1))
	}
}

// Clear takes the display off a terminal.
func (p *Progress) Clear() {
	p.erase()
	_ = p.screen.Flush() // The command's result does not depend on its progress being seen.
}

func (p *Progress) erase() {
	if p.screen.terminal != nil && len(p.shown) > 0 {
		p.screen.raw(fmt.Sprintf("\r\x1b[%dA\x1b[J", len(p.shown)))
	}
	p.shown = nil
}
