package schema

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
)

// WarningKind is the sort of construct that a warning is about.
type WarningKind string

const (
	fileWarning      WarningKind = "files"
	importWarning    WarningKind = "imports"
	syntaxWarning    WarningKind = "syntax"
	nodeWarning      WarningKind = "data nodes"
	typeWarning      WarningKind = "types"
	patternWarning   WarningKind = "patterns"
	leafrefWarning   WarningKind = "leafrefs"
	defaultWarning   WarningKind = "defaults"
	conditionWarning WarningKind = "must and when"
	featureWarning   WarningKind = "features"
	augmentWarning   WarningKind = "augments"
	deviationWarning WarningKind = "deviations"
	extensionWarning WarningKind = "extensions"
	settingWarning   WarningKind = "settings"
)

func kindOf(s *statement) WarningKind {
	if s.parent != nil && s.parent.keyword == "deviate" && s.keyword != "must" {
		return deviationWarning
	}
	switch s.keyword {
	case "module", "submodule":
		return fileWarning
	case "import", "include":
		return importWarning
	case "type", "typedef", "range", "length", "fraction-digits", "enum", "bit", "value", "position", "identity", "base":
		return typeWarning
	case "pattern":
		return patternWarning
	case "path":
		return leafrefWarning
	case "default":
		return defaultWarning
	case "must", "when":
		return conditionWarning
	case "feature", "if-feature":
		return featureWarning
	case "augment":
		return augmentWarning
	case "deviation", "deviate":
		return deviationWarning
	}
	if s.isExtension() {
		return extensionWarning
	}
	if _, known := grammar[s.keyword]; !known {
		return syntaxWarning
	}
	return nodeWarning
}

// What a flaw costs.
const (
	costNothing   = ""
	costStatement = "it is left out"
	costRule      = "it is not enforced"
	costType      = "any value is accepted"
)

// warning is something that the model says, and that Lockstep passes over.
type warning struct {
	kind WarningKind
	flaw bool // RFC 7950 does not allow it
	text string
	cost string
}

func (l *loader) note(kind WarningKind, flaw bool, text, cost string) {
	l.warnings[warning{kind, flaw, text, cost}] = true
}

// flawf reports a statement that RFC 7950 does not allow. The caller goes on at the given cost.
func (l *loader) flawf(s *statement, cost, format string, args ...any) {
	if !s.namesMissingModule() {
		l.note(kindOf(s), true, s.position()+": "+fmt.Sprintf(format, args...), cost)
	}
}

// warnf reports a valid statement that has no effect.
func (l *loader) warnf(s *statement, format string, args ...any) {
	if !s.namesMissingModule() {
		l.note(kindOf(s), false, s.position()+": "+fmt.Sprintf(format, args...), costNothing)
	}
}

// namesMissingModule reports whether the one warning about a missing import explains what is wrong with s.
func (s *statement) namesMissingModule() bool {
	for prefix, m := range s.file.prefixes {
		if m.missing && (strings.HasPrefix(s.keyword, m.name+":") || hasPrefixedName(s.arg, prefix)) {
			return true
		}
	}
	return false
}

func hasPrefixedName(text, prefix string) bool {
	return slices.ContainsFunc(strings.FieldsFunc(text, func(r rune) bool { return strings.ContainsRune(" \t\n/()[]=!<>|,'\"", r) }),
		func(name string) bool { return strings.HasPrefix(name, prefix+":") })
}

func (l *loader) sortedWarnings() []warning {
	return slices.SortedFunc(maps.Keys(l.warnings), func(a, b warning) int {
		return cmp.Or(cmp.Compare(a.text, b.text), cmp.Compare(a.cost, b.cost), cmp.Compare(a.kind, b.kind))
	})
}

// refuseFlaws makes an error of each flaw.
func (l *loader) refuseFlaws() {
	for _, w := range l.sortedWarnings() {
		if w.flaw {
			l.problems.Add(errors.New(w.text))
		}
	}
}

func (w warning) String() string {
	if w.cost == costNothing {
		return w.text
	}
	return w.text + "; " + w.cost
}

// Warnings names the constructs that are flawed or not enforced, each with file:line.
func (m *Model) Warnings() []string {
	var texts []string
	for _, w := range m.warnings {
		texts = append(texts, w.String())
	}
	return texts
}

// WarningsByKind returns the same, grouped.
func (m *Model) WarningsByKind() map[WarningKind][]string {
	groups := map[WarningKind][]string{}
	for _, w := range m.warnings {
		groups[w.kind] = append(groups[w.kind], w.String())
	}
	return groups
}
