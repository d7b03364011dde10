package change

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"math"
	"regexp"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/lockstep-config/lockstep/internal/data/document"
	"github.com/lockstep-config/lockstep/internal/failure"
)

const (
	// MaxMessage is the longest message, in bytes.
	MaxMessage = 4096
	// MaxID is the longest transaction ID, in characters.
	MaxID = 200
	// ReservedPrefix starts the IDs that Lockstep gives its own workflows.
	ReservedPrefix = "lockstep/"
)

var diffDigest = regexp.MustCompile(`^[0-9a-f]{32}$`)

// CheckID reports whether a client may give a transaction this ID.
func CheckID(id string) error {
	switch {
	case id == "" || utf8.RuneCountInString(id) > MaxID:
		return failure.Invalid.Errorf("an ID has 1 to %d characters", MaxID)
	case !utf8.ValidString(id) || strings.ContainsFunc(id, func(r rune) bool { return !unicode.IsPrint(r) }):
		return failure.Invalid.Errorf("ID %q has a character that is not printable", id)
	case strings.HasPrefix(id, ReservedPrefix):
		return failure.Invalid.Errorf("ID %q starts with %q, which Lockstep keeps for itself", id, ReservedPrefix)
	}
	return nil
}

// fault is an error that knows the keys that lead to it in a change file.
type fault struct {
	error
	keys []string
}

func (f *fault) Unwrap() error { return f.error }

func at(err error, keys ...string) error {
	if err == nil {
		return nil
	}
	return &fault{error: err, keys: keys}
}

// Check reports what is wrong with the request, as far as that shows without models or an inventory.
// A request that passes can be marshalled and read back.
func (r Request) Check() error {
	for _, check := range []func() error{r.checkKind, r.checkOptions, r.checkTargets, r.checkChanges, r.checkIntents, r.checkRollout} {
		if err := check(); err != nil {
			return refusal(err)
		}
	}
	return nil
}

// CheckNesting applies a server's own limit on the nesting of values, to a request that has passed Check.
func (r Request) CheckNesting(limit int) error {
	if limit >= document.MaxNesting {
		return nil
	}
	for _, target := range slices.Sorted(maps.Keys(r.Changes)) {
		if err := r.Changes[target].Assignments().checkNesting(target, limit); err != nil {
			return err
		}
	}
	for _, in := range r.Intents {
		for _, target := range in.Named() {
			if err := in.Config[target].checkNesting(target, limit); err != nil {
				return err
			}
		}
	}
	return nil
}

func (a Assignments) checkNesting(target Target, limit int) error {
	for _, assignment := range a {
		if value, _ := document.ParseJSON(assignment.Value); value.Nesting() > limit {
			return failure.OverLimit.Errorf("%s: %.200s: the value is nested more than %d deep (limits.nesting)", target, assignment.Path, limit)
		}
	}
	return nil
}

// part says whether a request uses a key.
type part struct {
	key  string
	used bool
}

// optionKinds says with which kinds of request each option makes sense.
var optionKinds = map[string][]Kind{
	"and_later":      {KindRollback},
	"targets":        {KindRestore, KindIntent},
	"confirm_within": {KindChange, KindRevert, KindRestore, KindIntent},
	"no_overwrite":   {KindChange, KindRollback, KindRevert, KindRestore, KindIntent},
	"expect":         {KindChange, KindRollback, KindRevert, KindRestore, KindSync, KindImport, KindIntent},
	"rollout":        {KindChange, KindRollback, KindRevert, KindRestore, KindIntent},
	"source":         {KindIntent},
	"prune":          {KindIntent},
}

func (r Request) checkKind() error {
	asked := slices.DeleteFunc([]part{
		{key: "changes", used: len(r.Changes) > 0},
		{key: "rollback", used: r.Rollback != 0},
		{key: "revert", used: r.Revert != 0},
		{key: "restore", used: r.Restore != 0},
		{key: "sync", used: len(r.Sync) > 0},
		{key: "import", used: len(r.Import) > 0},
		{key: "intents", used: len(r.intentNames()) > 0},
	}, func(p part) bool { return !p.used })
	switch {
	case len(asked) == 0:
		return errors.New("the request asks for nothing: name a target under changes, or give one of rollback, revert, restore, sync and import")
	case len(asked) > 1:
		return at(fmt.Errorf("a request has either %s or %s, not both", asked[0].key, asked[1].key), asked[1].key)
	case max(r.Rollback, r.Revert, r.Restore) > math.MaxInt64 && r.Restore != Baseline:
		return at(fmt.Errorf("an index is at most %d", math.MaxInt64), asked[0].key)
	}
	return nil
}

func (r Request) checkOptions() error {
	for _, option := range []part{
		{"and_later", r.AndLater},
		{"targets", len(r.Targets) > 0},
		{"confirm_within", r.ConfirmWithin != 0},
		{"no_overwrite", r.NoOverwrite},
		{"expect", r.Expect != ""},
		{"rollout", r.Rollout != nil},
		{"source", r.Source != ""},
		{"prune", r.Prune},
	} {
		if option.used && !slices.Contains(optionKinds[option.key], r.Kind()) {
			return at(fmt.Errorf("%s does not go with %s, only with %v", option.key, r.Kind(), optionKinds[option.key]), option.key)
		}
	}
	switch {
	case r.Kind() == KindRestore && r.Targets != nil && len(r.Targets) == 0:
		return at(errors.New("targets is empty; name some, or leave the key out to restore every target"), "targets")
	case r.Kind() == KindIntent && r.Targets != nil && len(r.Targets) == 0:
		return at(errors.New("targets is empty; name some, or leave the key out to reach every target of the intents"), "targets")
	case r.Expect != "" && !diffDigest.MatchString(r.Expect):
		return at(fmt.Errorf("%.80q is not a digest as a dry run prints it", r.Expect), "expect")
	case r.ConfirmWithin < 0:
		return errors.New("confirm_within is negative")
	case len(r.Message) > MaxMessage:
		return at(fmt.Errorf("the message has %d bytes; the limit is %d", len(r.Message), MaxMessage), "message")
	case !isText(r.Message):
		return at(errors.New("the message must be UTF-8 without NUL"), "message")
	}
	return errors.Join(r.Isolation.check(), r.OnReject.check())
}

func (i Isolation) check() error { return oneOf("isolation", i, Serializable, ReadCommitted) }

func (o OnReject) check() error { return oneOf("policy on rejection", o, Undo, Hold) }

func oneOf[T ~string](what string, given, a, b T) error {
	if given != "" && given != a && given != b {
		return fmt.Errorf("unknown %s %.40q; use %s or %s", what, given, a, b)
	}
	return nil
}

// isText reports whether every store can hold s.
func isText(s string) bool { return utf8.ValidString(s) && !strings.Contains(s, "\x00") }

func (t Target) check() error {
	if t == "" || !isText(string(t)) || strings.ContainsFunc(string(t), unicode.IsControl) {
		return fmt.Errorf("%.200q is no target: a name is UTF-8, not empty, and has no control characters", t)
	}
	return nil
}

func (r Request) checkTargets() error {
	for _, target := range slices.Concat(r.Targets, r.Sync, r.Import) {
		if err := target.check(); err != nil {
			return at(err, string(r.Kind()))
		}
	}
	return nil
}

func (r Request) checkChanges() error {
	for _, target := range slices.Sorted(maps.Keys(r.Changes)) {
		if err := target.check(); err != nil {
			return at(err, "changes", string(target))
		}
		if f := r.Changes[target].check(); f != nil {
			return at(fmt.Errorf("%s: %w", target, f.error), append([]string{"changes", string(target)}, f.keys...)...)
		}
	}
	return nil
}

func (c Change) check() *fault {
	for _, path := range c.Delete {
		if err := checkPath(path); err != nil {
			return &fault{err, []string{"delete"}}
		}
	}
	return cmp.Or(c.Replace.check("replace"), c.Update.check("update"), c.Add.check("add"), c.Remove.check("remove"))
}

func (a Assignments) check(key string) *fault {
	for _, assignment := range a {
		if err := assignment.check(); err != nil {
			return &fault{err, []string{key, assignment.Path}}
		}
	}
	return nil
}

func (a Assignment) check() error {
	if err := checkPath(a.Path); err != nil {
		return err
	}
	value, err := document.ParseJSON(a.Value)
	if err == nil && value.Nesting() > document.MaxNesting {
		err = document.ErrTooDeep
	}
	if err != nil {
		return fmt.Errorf("%.200s: in the value: %w", a.Path, err)
	}
	return nil
}

// checkPath refuses the empty path, so that a template's unset variable does not delete the root.
func checkPath(path string) error {
	switch {
	case path == "":
		return errors.New(`a path is empty; the root is "/"`)
	case !isText(path):
		return fmt.Errorf("path %.200q must be UTF-8 without NUL", path)
	}
	return nil
}
