package schema

import (
	"fmt"
	"io/fs"
	"slices"
	"strings"

	"github.com/lockstep-config/lockstep/internal/data/path"
)

// Source says where a model's files are, which of them count, and how they are read.
type Source struct {
	// Dirs are searched recursively for .yang files.
	Dirs []string
	// FS is searched instead of the disk when it is set; without Dirs, all of it.
	FS fs.FS
	// Modules are the implemented modules, the only ones that contribute data nodes. A module that one of them
	// augments, deviates or reads in a rule is implemented too. Empty means every module found. Names may have wildcards.
	Modules []string
	// Exclude names modules that are never implemented, though others may import them. Names may have wildcards.
	Exclude []string
	// Features gives the enabled features of a module. A module that is not named has all of its features.
	Features map[string][]string
	// Dialect is recognized from the modules if it is empty.
	Dialect Dialect
	// Constraints is Enforce if it is empty.
	Constraints Enforcement
	// SkipConstraints are paths at and beneath which no must or when is checked.
	SkipConstraints []string
	// Secrets are paths at and beneath which every leaf but a key is a secret.
	Secrets []string
	// Strict refuses what RFC 7950 refuses, in the modules and in data, and makes no allowance for vendors.
	Strict bool
}

// Enforcement is what becomes of a change that breaks a must or a when.
type Enforcement string

// The change is refused, let through with a warning, or let through.
const (
	Enforce Enforcement = "enforce"
	Warn    Enforcement = "warn"
	Off     Enforcement = "off"
)

// UnmarshalText accepts only the three words.
func (e *Enforcement) UnmarshalText(text []byte) error { return pick(e, text, Enforce, Warn, Off) }

func pick[Word ~string](into *Word, text []byte, words ...Word) error {
	if *into = Word(text); slices.Contains(words, *into) {
		return nil
	}
	var texts []string
	for _, word := range words {
		texts = append(texts, string(word))
	}
	return fmt.Errorf("%.100q is not one of %s", text, strings.Join(texts, ", "))
}

// settings prints, for the digest, the settings that are used and that the choice of modules and features does not show.
func (s Source) settings() string {
	var b strings.Builder
	add := func(name string, values ...string) {
		if len(values) > 0 && values[0] != "" {
			fmt.Fprintf(&b, "%s %q\n", name, slices.Compact(slices.Sorted(slices.Values(values))))
		}
	}
	add("exclude", s.Exclude...)
	add("dialect", string(s.Dialect))
	if s.Constraints != Enforce {
		add("constraints", string(s.Constraints))
	}
	add("skip_constraints", s.SkipConstraints...)
	add("secrets", s.Secrets...)
	return b.String()
}

// applySettings marks the nodes that the source names by path.
func (l *loader) applySettings(root *Node) {
	l.markPaths(root, "skip_constraints", l.source.SkipConstraints, func(n *Node) { l.skipped[n] = true })
	l.markPaths(root, "secrets", l.source.Secrets, func(n *Node) {
		if n.HasValue() && !n.IsKey() {
			n.ownTraits().secret = true
		}
	})
}

// markPaths marks the nodes at and beneath some paths. A path outside the model is an error, lest a slip of the
// finger leave a secret in the open.
func (l *loader) markPaths(root *Node, setting string, paths []string, mark func(*Node)) {
	for _, text := range paths {
		p, err := path.Parse(text)
		var pattern Pattern
		if err == nil {
			pattern, err = (&Model{root: root}).Pattern(p)
		}
		if err != nil {
			l.problems.Add(fmt.Errorf("%s: %w", setting, err))
			continue
		}
		seen := map[*Selector]bool{}
		for states := []*Selector{pattern.root}; len(states) > 0; states = states[1:] {
			s := states[0]
			if len(s.Keys) > 0 {
				l.note(settingWarning, false, fmt.Sprintf("%s: %s applies to every entry, whatever its keys", setting, text), costNothing)
			}
			if s.Final {
				s.Node.walk(mark)
			} else if !seen[s] {
				seen[s], states = true, append(states, s.Next...)
			}
		}
	}
}
