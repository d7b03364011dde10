package change

import (
	"errors"
	"fmt"
	"maps"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/lockstep-config/lockstep/internal/data/variable"
)

// Intent says what should be true on some targets. It owns what it lists: what it no longer lists is deleted.
type Intent struct {
	Name     string   `json:"intent"`
	Priority Priority `json:"priority,omitempty"`
	// Config gives the paths and values of each name or selector. A target gets those of the selectors that match it,
	// in the order of their text, and then its own. Both may hold ${vars.NAME}, ${labels.NAME} and ${target}.
	Config map[Target]Assignments `json:"config"`
	// Exclusive holds paths beneath which whatever no intent lists is deleted. They may have wildcards and variables.
	Exclusive []string `json:"exclusive,omitempty"`
	// Origin lets errors name a file and a line. Parse fills it in.
	Origin Origin `json:"origin,omitzero"`
}

// Origin says where an intent was written.
type Origin struct {
	File string `json:"file"`
	// Lines has the line of each assignment, under its key in Config.
	Lines map[string][]int `json:"lines,omitempty"`
}

// AllIntents stands for every stored intent in Request.SyncIntents.
const AllIntents = "*"

// Priority decides between intents that disagree: the higher wins.
type Priority int32

// UnmarshalJSON reads a whole number, which may be negative or quoted.
func (p *Priority) UnmarshalJSON(data []byte) error {
	n, err := strconv.ParseInt(strings.Trim(string(data), `"`), 10, 32)
	if *p = Priority(n); err != nil {
		return fmt.Errorf("%.40s is not a whole number of up to nine digits", data)
	}
	return nil
}

// Named returns the intent's names and selectors, sorted.
func (in Intent) Named() []Target { return slices.Sorted(maps.Keys(in.Config)) }

// Place says, for an error, where the nth assignment under a name or selector was written.
func (in Intent) Place(target Target, n int) string {
	if lines := in.Origin.Lines[string(target)]; n < len(lines) {
		return fmt.Sprintf("%s:%d: intent %s", in.Origin.File, lines[n], in.Name)
	}
	return fmt.Sprintf("intent %s, item %d under %s", in.Name, n+1, target)
}

var intentName = regexp.MustCompile(`^[A-Za-z0-9][A-Za-z0-9._-]{0,99}$`)

// CheckIntentName reports whether an intent may have this name.
func CheckIntentName(name string) error {
	if !intentName.MatchString(name) {
		return refusal(fmt.Errorf("the name %.120q must have 1 to 100 letters, digits, dots, hyphens and underscores, and start with a letter or a digit", name))
	}
	return nil
}

func (r Request) intentNames() []string {
	names := slices.Concat(r.DeleteIntents, r.ReleaseIntents, r.SyncIntents)
	for _, in := range r.Intents {
		names = append(names, in.Name)
	}
	return names
}

// maxSource is the longest name of a source, in bytes.
const maxSource = 200

func (r Request) checkIntents() error {
	switch {
	case r.Prune && (r.Source == "" || len(r.Intents) == 0):
		return at(errors.New("prune needs a source and at least one intent: it deletes the other intents of that source"), "prune")
	case r.Source != "" && (len(r.Source) > maxSource || Target(r.Source).check() != nil):
		return at(fmt.Errorf("a source is UTF-8 of up to %d bytes, without control characters", maxSource), "source")
	}
	for _, in := range r.Intents {
		if f := in.check(); f != nil {
			return f.error
		}
	}
	seen := map[string]bool{}
	for _, name := range r.intentNames() {
		if seen[name] {
			return fmt.Errorf("intent %s is given twice", name)
		}
		if seen[name] = true; name == AllIntents && slices.Contains(r.SyncIntents, name) {
			continue
		}
		if err := CheckIntentName(name); err != nil {
			return err
		}
	}
	return nil
}

func (in Intent) check() *fault {
	if err := CheckIntentName(in.Name); err != nil {
		return &fault{fmt.Errorf("intent: %w", err), []string{"intent"}}
	}
	wrong := func(err error, keys ...string) *fault { return &fault{fmt.Errorf("intent %s: %w", in.Name, err), keys} }
	if len(in.Config) == 0 {
		return wrong(fmt.Errorf(`it lists nothing under config; to remove all that it has, run "lockstep intent delete %s"`, in.Name), "config")
	}
	anything := variable.Lookup(variable.Any)
	for _, target := range in.Named() {
		if err := target.check(); err != nil {
			return wrong(err, "config", string(target))
		}
		if len(in.Config[target]) == 0 {
			return wrong(fmt.Errorf("it lists nothing under %s; to remove what it has there, take that key out", target), "config", string(target))
		}
		for _, a := range in.Config[target] {
			err := a.check()
			if err == nil {
				_, _, err = anything.Fill(a.Path, a.Value)
			}
			if err != nil {
				return wrong(err, "config", string(target), a.Path)
			}
		}
	}
	for _, path := range in.Exclusive {
		err := checkPath(path)
		if err == nil {
			_, err = anything.Path(path)
		}
		if err != nil {
			return wrong(err, "exclusive")
		}
	}
	return nil
}
