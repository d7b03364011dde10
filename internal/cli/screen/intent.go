package screen

import (
	"fmt"
	"slices"
	"strings"

	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/starter"
)

// Intents writes a table.
func (s *Screen) Intents(list []starter.Intent) {
	if len(list) == 0 {
		s.Line("No intents.")
		return
	}
	rows := make([][]string, len(list))
	for n, in := range list {
		rows[n] = []string{in.Name, fmt.Sprint(in.Priority), fmt.Sprint(len(in.Targets)), number(in.Index), s.standing(in), in.Source}
	}
	s.table([]string{"INTENT", "PRIORITY", "TARGETS", "INDEX", "STATE", "SOURCE"}, rows)
}

// standing names each state that an intent is in, with its targets.
func (s *Screen) standing(in starter.Intent) string {
	var parts []string
	for _, state := range []change.IntentState{change.OutOfDate, change.Overridden, change.Overruled} {
		var targets []change.Target
		for _, f := range in.Findings {
			if f.State == state {
				targets = append(targets, f.Target)
			}
		}
		if len(targets) > 0 {
			parts = append(parts, fmt.Sprintf("%s on %s", state, names(s, slices.Compact(targets), fewNames)))
		}
	}
	if len(parts) == 0 {
		return string(in.State)
	}
	return strings.Join(parts, "; ")
}

// Intent writes how an intent stands, and its definition if there is one.
func (s *Screen) Intent(in starter.Intent, definition []byte) {
	s.styled(bold, "Intent %s: %s", in.Name, in.State)
	s.field("Priority", fmt.Sprint(in.Priority))
	s.field("Source", in.Source)
	s.field("Applied", fmt.Sprintf("in transaction %d", in.Index))
	s.field("Targets", names(s, in.Targets, mostNames))
	var parts []part
	for _, f := range in.Findings {
		if len(parts) == 0 || parts[len(parts)-1].targets[0] != f.Target {
			parts = append(parts, part{targets: []change.Target{f.Target}})
		}
		note := fmt.Sprintf("%s: %s %s", f.Path, f.State, f.Reason)
		if f.Path == "" {
			note = fmt.Sprintf("%s: %s", f.State, f.Reason)
		}
		parts[len(parts)-1].notes = append(parts[len(parts)-1].notes, note)
	}
	if s.Line(""); len(parts) > 0 {
		s.parts(parts)
		s.Line("")
	}
	if s.File(definition); len(definition) == 0 {
		s.Line("Its definition is shown only to those who may read all of its targets, and their secrets.")
	}
}

// File writes the lines of a file.
func (s *Screen) File(text []byte) {
	for line := range strings.Lines(string(text)) {
		s.Line("%s", strings.TrimSuffix(line, "\n"))
	}
}

// intentNotes returns a line for each action among the edits.
func (s *Screen) intentNotes(edits []starter.IntentEdit) (notes []string) {
	for _, action := range []change.IntentAction{change.IntentAdded, change.IntentChanged, change.IntentRemoved} {
		var intents []string
		for _, e := range edits {
			if e.Action == action {
				intents = append(intents, e.Name)
			}
		}
		if noun := "intent"; len(intents) > 0 {
			if len(intents) > 1 {
				noun += "s"
			}
			notes = append(notes, fmt.Sprintf("%s %s: %s", noun, action, names(s, intents, mostGroups)))
		}
	}
	return notes
}
