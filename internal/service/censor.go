package service

import (
	"cmp"
	"context"
	"slices"
	"strings"
	"sync"
	"unicode"
	"unicode/utf8"

	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/auth"
	"github.com/lockstep-config/lockstep/internal/failure"
	"github.com/lockstep-config/lockstep/internal/protocol/rules"
	"github.com/lockstep-config/lockstep/internal/store"
)

// Censor keeps the names of targets that a caller may not read out of what the caller is told.
// It serves one call, and is not safe for concurrent use.
type Censor struct {
	caller auth.Caller
	hidden func() []change.Target
}

// Censor returns the censor for the caller in ctx.
func (c *Core) Censor(ctx context.Context) Censor {
	caller := auth.From(ctx)
	return Censor{caller: caller, hidden: sync.OnceValue(func() []change.Target {
		if caller.CanRead("*") {
			return nil
		}
		names, _ := c.Store.TargetNames(ctx) // Without the store there is no failure to tell of.
		for _, t := range c.Inventory.Current().Targets() {
			names = append(names, t.Name)
		}
		names = slices.DeleteFunc(names, caller.CanRead)
		slices.SortFunc(names, func(a, b change.Target) int { return cmp.Compare(len(b), len(a)) })
		return names
	})}
}

// Text returns text with "another target" wherever it names one that is hidden.
func (c Censor) Text(text string) string {
	if text == "" {
		return ""
	}
	for _, name := range c.hidden() {
		text = replaceWord(replaceWord(text, failure.Quote(string(name))), string(name))
	}
	return text
}

func replaceWord(text, word string) string {
	inWord := func(r rune, _ int) bool { return unicode.IsLetter(r) || unicode.IsDigit(r) || r == '-' || r == '_' }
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

// Brief returns a store.Filter's Brief, unless the censor needs every target of an entry, to tell which the caller may read.
func (c Censor) Brief(targets int) int {
	if !c.caller.CanRead("*") {
		return 0
	}
	return targets
}

// Entry limits a log entry to the targets that the caller may read, and reports whether it may see the entry at all.
func (c Censor) Entry(e store.Entry) (store.Entry, bool) {
	all := len(e.Targets)
	e.Targets = slices.DeleteFunc(slices.Clone(e.Targets), func(t change.Target) bool { return !c.caller.CanRead(t) })
	e.Failure, e.Warning = c.Failure(e.Failure), c.Text(e.Warning)
	return e, len(e.Targets) > 0 || all == 0 && (c.caller.Admin() || c.caller.Name == e.Caller)
}
