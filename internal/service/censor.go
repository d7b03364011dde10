package service

import (
	"cmp"
	"context"
	"iter"
	"maps"
	"slices"
	"strings"
	"sync"
	"unicode"
	"unicode/utf8"

	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/auth"
	"github.com/lockstep-config/lockstep/internal/failure"
	"github.com/lockstep-config/lockstep/internal/inventory/config"
	"github.com/lockstep-config/lockstep/internal/protocol/rules"
	"github.com/lockstep-config/lockstep/internal/service/catalog"
	"github.com/lockstep-config/lockstep/internal/store"
)

// Censor keeps the names of targets that a caller may not read out of what the caller is told.
// It serves one call, and is not safe for concurrent use.
type Censor struct {
	caller auth.Caller
	// exists knows the targets of the inventory, and those that only the store still has.
	exists func(change.Target) bool
	core   *Core
}

// Censor returns the censor for the caller in ctx.
func (c *Core) Censor(ctx context.Context) Censor {
	stored := sync.OnceValue(func() func(change.Target) bool {
		knows, _ := c.Store.Knows(ctx) // Without the store there is no failure to tell of.
		return knows
	})
	return Censor{core: c, caller: auth.From(ctx), exists: func(name change.Target) bool { return c.Inventory.Current().Has(name) || stored()(name) }}
}

// Text returns text with "another target" wherever it names one that is hidden. It costs the same however many there are.
func (c Censor) Text(text string) string {
	if text == "" || c.caller.CanRead("*") {
		return text
	}
	hidden := map[change.Target]bool{}
	for _, spelling := range slices.Compact([]string{text, strings.ReplaceAll(text, `'\''`, "'")}) {
		for name := range phrases(spelling) {
			if c.exists(name) && !c.caller.CanRead(name) {
				hidden[name] = true
			}
		}
	}
	for _, name := range slices.SortedFunc(maps.Keys(hidden), func(a, b change.Target) int { return cmp.Or(len(b)-len(a), cmp.Compare(a, b)) }) {
		text = replaceWord(replaceWord(text, failure.Quote(string(name))), string(name))
	}
	return text
}

// phrases yields every stretch of a text that cuts no word, and is short enough to be a name.
func phrases(text string) iter.Seq[change.Target] {
	return func(yield func(change.Target) bool) {
		var starts []int
		for at := 0; ; {
			next, size := utf8.DecodeRuneInString(text[at:])
			for len(starts) > 0 && at-starts[0] > config.MaxName {
				starts = starts[1:]
			}
			for n := 0; n < len(starts) && !inWord(next, size); n++ {
				if !yield(change.Target(text[starts[n]:at])) {
					return
				}
			}
			if size == 0 {
				return
			}
			if !inWord(utf8.DecodeLastRuneInString(text[:at])) {
				starts = append(starts, at)
			}
			at += size
		}
	}
}

func inWord(r rune, _ int) bool {
	return unicode.IsLetter(r) || unicode.IsDigit(r) || r == '-' || r == '_'
}

func replaceWord(text, word string) string {
	var done strings.Builder
	for {
		before, after, found := strings.Cut(text, word)
		if done.WriteString(before); !found {
			return done.String()
		}
		if inWord(utf8.DecodeLastRuneInString(done.String())) || inWord(utf8.DecodeRuneInString(after)) {
			done.WriteString(word)
		} else {
			done.WriteString("another target")
		}
		text = after
	}
}

// Failure returns what the caller may read of a failure, which may be nil. Its full text is for those who may read
// the targets that it quotes.
func (c Censor) Failure(f *rules.Failure) *rules.Failure {
	if f == nil {
		return nil
	}
	told := &rules.Failure{Kind: f.Kind, Summary: c.Text(f.Summary), Refusal: f.Refusal}
	if c.caller.Require(auth.Read, f.Targets...) == nil {
		told.Detail, told.Targets = c.Text(f.Detail), f.Targets
	}
	return told
}

// Error is Text for an error. One that refuses a name which the caller gave stays as it is,
// since censoring it would show that there is such a target.
func (c Censor) Error(err error) error {
	kind, definite := failure.KindOf(err)
	if !definite || kind == failure.Denied || kind == failure.NotFound {
		return err
	}
	if text := c.Text(err.Error()); text != err.Error() {
		return kind.Errorf("%s", text)
	}
	return err
}

// Readable returns the targets that the caller may read.
func (c Censor) Readable() *catalog.Choice { return c.choose("reads", c.caller.CanRead) }

// MayChange reports whether the caller may change some target at all, and each of a group that it may read.
// Only a role with limits needs the group for that.
func (c Censor) MayChange(targets func() (catalog.Group, error)) (bool, error) {
	if c.caller.Admin() || c.caller.Require(auth.Write) != nil {
		return c.caller.Admin(), nil
	}
	group, err := targets()
	return err == nil && c.choose("changes", c.caller.CanWrite).Count(group) == c.Readable().Count(group), err
}

func (c Censor) choose(verb string, may func(change.Target) bool) *catalog.Choice {
	pick := func() (func(change.Target) bool, error) { return may, nil }
	choice, _ := c.core.Catalog.Choose(c.core.Inventory.Current(), c.caller.Rights()+verb, pick) // It cannot fail.
	return choice
}

// Entry limits a log entry, which may be brief, to the targets that the caller may read. It reports whether the caller may see the entry at all.
func (c Censor) Entry(ctx context.Context, e store.Entry) (store.Entry, bool, error) {
	named := len(e.Targets)
	if e.Omitted > 0 && !c.caller.CanRead("*") {
		group, err := c.core.Catalog.Of(ctx, e)
		if err != nil {
			return store.Entry{}, false, err
		}
		readable := c.Readable()
		e.Targets = readable.Names(group, "", named)
		e.Omitted = readable.Count(group) - len(e.Targets)
	}
	e.Targets = slices.DeleteFunc(slices.Clone(e.Targets), func(t change.Target) bool { return !c.caller.CanRead(t) })
	e.Failure, e.Warning = c.Failure(e.Failure), c.Text(e.Warning)
	return e, len(e.Targets) > 0 || named == 0 && (c.caller.Admin() || c.caller.Name == e.Caller), nil
}
