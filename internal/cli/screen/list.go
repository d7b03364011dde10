package screen

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/data/path"
	"github.com/lockstep-config/lockstep/internal/failure"
	"github.com/lockstep-config/lockstep/starter"
)

// Leaves writes paths and values, after their targets if asked.
func (s *Screen) Leaves(leaves []starter.Leaf, withTargets bool) {
	rows := make([][]string, len(leaves))
	for n, l := range slices.SortedFunc(slices.Values(leaves), compareLeaves) {
		rows[n] = leafRow(l, withTargets)
	}
	s.table(nil, rows)
}

func compareLeaves(a, b starter.Leaf) int {
	return cmp.Or(cmp.Compare(a.Target, b.Target), path.Compare(a.Path, b.Path))
}

func leafRow(l starter.Leaf, withTarget bool) []string {
	if withTarget {
		return []string{string(l.Target), l.Path, string(l.Value)}
	}
	return []string{l.Path, string(l.Value)}
}

// Blame writes leaves with the transactions that set them.
func (s *Screen) Blame(leaves []starter.Blame, withTargets bool) {
	owned := slices.ContainsFunc(leaves, func(b starter.Blame) bool { return len(b.Intents) > 0 })
	who := func(index, time, user, intents string) []string {
		if owned {
			return []string{index, time, user, intents}
		}
		return []string{index, time, user}
	}
	rows := make([][]string, len(leaves))
	for n, b := range slices.SortedFunc(slices.Values(leaves), func(a, b starter.Blame) int { return compareLeaves(a.Leaf, b.Leaf) }) {
		b.Value = s.value(b.Value, b.Secret)
		rows[n] = append(who(number(b.Index), clock(b.Time), cmp.Or(b.Caller, "(device)"), cmp.Or(names(s, b.Intents, fewNames), "-")), leafRow(b.Leaf, withTargets)...)
	}
	heading := leafRow(starter.Leaf{Target: "TARGET", Path: "PATH", Value: []byte("VALUE")}, withTargets)
	s.table(append(who("INDEX", "TIME", "USER", "INTENTS"), heading...), rows)
}

// mostTargets is the longest table of targets.
const mostTargets = 50

// Targets writes a table, and beneath it what needs attention. Of many targets, it counts those that need none.
func (s *Screen) Targets(targets []starter.Target) {
	if len(targets) > mostTargets && !s.All {
		states := map[string]int{}
		for _, t := range targets {
			states[state(t)]++
		}
		var counts []string
		for _, name := range slices.Sorted(maps.Keys(states)) {
			counts = append(counts, fmt.Sprintf("%d %s", states[name], name))
		}
		defer s.Line("%s: %s. --all lists them.", Count(len(targets), "target"), strings.Join(counts, ", "))
		targets = slices.DeleteFunc(slices.Clone(targets), func(t starter.Target) bool { return t.Link == starter.Ready && len(troubles(t)) == 0 })
		if targets = targets[:min(len(targets), mostGroups)]; len(targets) == 0 {
			return
		}
	}
	rows := make([][]string, len(targets))
	for n, t := range targets {
		var labels []string
		for _, key := range slices.Sorted(maps.Keys(t.Labels)) {
			labels = append(labels, key+"="+t.Labels[key])
		}
		rows[n] = []string{string(t.Name), t.Address, t.Model, state(t), number(t.Head), number(t.Unfinished), strings.Join(labels, ",")}
	}
	s.table([]string{"TARGET", "ADDRESS", "MODEL", "STATE", "LATEST", "UNFINISHED", "LABELS"}, rows)
	var all []failure.OnTarget
	for _, t := range targets {
		notes := troubles(t)
		if t.Skipped > 0 {
			notes = append(notes, Count(t.Skipped, "node")+` of its configuration lay outside its model; "lockstep drift --skipped" lists them`)
		}
		for _, note := range notes {
			all = append(all, failure.OnTarget{Target: string(t.Name), Text: strings.TrimPrefix(note, string(t.Name)+" is ")})
		}
	}
	for _, line := range failure.Group(all) {
		s.Line("%s", line)
	}
}

func state(t starter.Target) string {
	switch {
	case t.Held != "":
		return "held"
	case t.Link == starter.Ready && t.Drifted > 0:
		return "drifted"
	}
	return string(t.Link)
}

func troubles(t starter.Target) []string {
	notes := []string{t.Reason, t.Held, t.Misfit}
	if t.Confirming != 0 {
		notes = append(notes, fmt.Sprintf("transaction %d awaits confirmation", t.Confirming))
	}
	for _, u := range t.Unread {
		notes = append(notes, unread(u)+"; no change may touch it")
	}
	if t.Drifted > 0 {
		notes = append(notes, fmt.Sprintf("%s differed at the latest check; see %s", Count(t.Drifted, "leaf"), failure.Command("drift", t.Name)))
	}
	return slices.DeleteFunc(notes, func(note string) bool { return note == "" })
}

func unread(u starter.Unread) string {
	return fmt.Sprintf("%s could not be read (%s)", u.Path, u.Reason)
}

// Candidates writes a table.
func (s *Screen) Candidates(open []starter.CandidateInfo) {
	rows := make([][]string, len(open))
	for n, c := range open {
		state := "open"
		if c.Committing {
			state = "committing"
		} else if len(c.WaitingFor) > 0 {
			state = "waiting for " + c.WaitingFor[0].Candidate
		}
		rows[n] = []string{c.ID, c.Owner, state, clock(c.Created), remaining(c.Expires).String(), cmp.Or(names(s, c.Targets, fewNames), "-"), c.Message}
	}
	s.table([]string{"ID", "OWNER", "STATE", "BEGUN", "EXPIRES IN", "TARGETS", "MESSAGE"}, rows)
}

// Reloaded writes what a reload changed, or would.
func (s *Screen) Reloaded(r starter.Reloaded, dryRun bool) {
	headline := "Reloaded"
	if dryRun {
		headline = "Dry run"
	}
	renamed := ""
	if len(r.Renamed) > 0 {
		renamed = fmt.Sprintf(", %d renamed", len(r.Renamed))
	}
	s.Line("%s: %d added, %d changed, %d removed%s.", headline, len(r.Added), len(r.Changed), len(r.Removed), renamed)
	for n, list := range [][]change.Target{r.Added, r.Changed, r.Removed} {
		if len(list) > 0 {
			s.Line("  %c %s", "+~-"[n], names(s, list, mostNames))
		}
	}
	var renames []string
	for _, from := range slices.Sorted(maps.Keys(r.Renamed)) {
		renames = append(renames, fmt.Sprintf("%s -> %s", from, r.Renamed[from]))
	}
	s.Notes("  ", renames)
	for _, c := range r.Scopes {
		s.Line("The scope of %s:", names(s, c.Targets, mostNames))
		s.Notes("  enters ", c.Enters)
		s.Notes("  leaves ", c.Leaves)
	}
	s.Notes("Warning: ", r.Warnings)
}

// Verdict writes what a verification found.
func (s *Screen) Verdict(v starter.Verdict) {
	s.Line("Checked %s of %s, and %s.", Count(v.Events, "event"), Count(v.Transactions, "transaction"), Count(v.Devices, "device"))
	s.Notes("Not checked: ", v.Unchecked)
	if len(v.Violations) == 0 {
		s.styled(green, "No violation of Order, Consistency or Isolation.")
		return
	}
	rows := make([][]string, len(v.Violations))
	for n, v := range v.Violations {
		rows[n] = []string{v.Invariant, number(v.Index), cmp.Or(string(v.Target), "-"), v.Text}
	}
	s.table([]string{"INVARIANT", "INDEX", "TARGET", "VIOLATION"}, rows)
}

// Notes writes texts under one label, and of many the first.
func (s *Screen) Notes(label string, notes []string) {
	for n, note := range notes {
		if n == mostGroups && !s.All {
			s.Line("... and %d more; --all lists them", len(notes)-n)
			return
		}
		s.Text(label, note)
	}
}
