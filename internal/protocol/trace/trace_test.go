package trace_test

import (
	"fmt"
	"regexp"
	"strconv"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/protocol/rules"
	"github.com/lockstep-config/lockstep/internal/protocol/trace"
)

// parse reads one write: events such as "commit 1 a,b", "term 0 a @2", "initialize 2 a read-committed hold"
// and "end 1 applied", separated by commas and spaces.
func parse(t *testing.T, write string) []rules.Event {
	var events []rules.Event
	for text := range strings.SplitSeq(write, ", ") {
		words := strings.Fields(text)
		index, err := strconv.Atoi(words[1])
		require.NoError(t, err, text)
		e := rules.Event{Kind: rules.EventKind(words[0]), Index: change.Index(index), Request: change.KindChange, Isolation: change.Serializable}
		targets := []string{""}
		for _, word := range words[2:] {
			switch {
			case word[0] == '@':
				e.Term = rules.Term(word[1] - '0')
			case change.Status(word).Ended():
				e.Status = change.Status(word)
			case word == "read-committed":
				e.Isolation = change.ReadCommitted
			case word == "hold":
				e.OnReject = change.Hold
			case word == "rollback", word == "sync", word == "import":
				e.Request = change.Kind(word)
			default:
				targets = strings.Split(word, ",")
			}
		}
		for _, name := range targets {
			e.Target = change.Target(name)
			events = append(events, e)
		}
	}
	return events
}

// feed checks writes that are separated by semicolons.
func feed(t *testing.T, c *trace.Checker, writes string) (violations []string) {
	for write := range strings.SplitSeq(strings.TrimSuffix(writes, ";"), ";") {
		for _, v := range c.Check(parse(t, write)) {
			violations = append(violations, v.String())
		}
	}
	return violations
}

const (
	connected = "term 0 a,b @1; baseline 0 a,b @1; ready 0 a,b @1;"
	sent1     = "initialize 1 a,b; validate 1; commit 1 a,b; release 1 a,b @1;"
	applied1  = sent1 + "apply 1 a,b @1, end 1 applied;"
	applied2  = "initialize 2 a; commit 2 a; release 2 a @1; apply 2 a @1, end 2 applied;"
	held1     = "initialize 1 a hold; commit 1 a; release 1 a @1; refuse 1 a @1; undo 1 a @1, end 1 failed;"
	rollback2 = "initialize 2 a,b rollback; commit 2 a,b, roll-back 1 a,b;"
)

func TestSoundTracesPass(t *testing.T) {
	for name, writes := range map[string]string{
		"rollbacks walk backwards": applied1 + applied2 + "initialize 3 a rollback; commit 3 a, roll-back 2 a; initialize 4 a,b rollback; commit 4 a,b, roll-back 1 a,b",
		"all goes back":            sent1 + "initialize 2 a; commit 2 a; apply 1 a @1; refuse 1 b @1, take-back 2 a, cancel 2 a, end 2 aborted, take-back 1 a,b; undo 1 a,b @1, end 1 failed",
		"a hold is cleared":        held1 + "initialize 2 a rollback; commit 2 a, take-back 1 a, skip 2 a, end 2 applied",
		"a rollback is refused":    applied1 + rollback2 + "release 2 a,b @1; refuse 2 a @1, take-back 2 a, reinstate 1 a, take-back 2 b, reinstate 1 b; undo 2 a @1; stick 2 b @1, end 2 failed",
		"targets advance alone":    "initialize 1 a,b read-committed; commit 1 a,b; release 1 a @1; apply 1 a @1;" + applied2 + "release 1 b @1",
		"a sync is refused":        "initialize 1 a sync; commit 1 a; release 1 a @1; refuse 1 a @1, cancel 1 a, end 1 failed",
		"an import":                "initialize 1 a,b import; commit 1 a, adopt 1 a, commit 1 b, adopt 1 b, end 1 applied",
		"a queue is full":          "end 1 aborted;" + applied2 + "term 0 a @2",
		"a new term answers":       sent1 + "term 0 a @2; ready 0 a @2; apply 1 a @2",
	} {
		t.Run(name, func(t *testing.T) { assert.Empty(t, feed(t, new(trace.Checker), connected+writes)) })
	}
}

func TestEachCheckCanFail(t *testing.T) {
	for want, writes := range map[string]string{
		"Order: b: transaction 1 enters the log after 2":                                    "initialize 2 a; initialize 1 b",
		"Order: transaction 1 is validated, though it is not under way":                     "validate 1",
		"Order: a: transaction 2 is validated before 1 has committed or aborted":            "initialize 1 a; initialize 2 a; validate 2",
		"Order: a: transaction 2 commits before 1 has committed or aborted":                 "initialize 1 a; initialize 2 a; commit 2 a",
		`Order: a: transaction 1 has the event "release" while it is not committed`:         "initialize 1 a; release 1 a @1",
		`Order: a: transaction 1 has the event "apply" while it is not released`:            "initialize 1 a; commit 1 a; apply 1 a @1",
		`Order: a: transaction 1 has the event "cancel" while it is with its device`:        sent1 + "cancel 1 a",
		`Order: a: transaction 1 has the event "undo", though it is not under way`:          applied1 + "undo 1 a @1",
		"Order: a: transaction 2 goes to the device while 1 is not released":                "initialize 1 a read-committed; commit 1 a; initialize 2 a; commit 2 a; release 2 a @1",
		"Order: a: transaction 2 goes to the device on top of 1, which was not applied":     held1 + "initialize 2 a; commit 2 a; release 2 a @1",
		"Order: a: transaction 1 is rolled back while 2 is in force on top of it":           applied1 + applied2 + "initialize 3 a rollback; commit 3 a, roll-back 1 a",
		"Order: a: transaction 1 is rolled back, though it is not in force":                 applied1 + rollback2 + "roll-back 1 a",
		"Order: a: transaction 1 is rolled back, though no rollback has committed":          applied1 + "roll-back 1 a",
		"Order: a: transaction 1 is rolled back on a device that has not applied it":        held1 + "initialize 2 a rollback; commit 2 a, roll-back 1 a",
		"Order: a: transaction 1 is taken back while 2 is in force on top of it":            sent1 + "initialize 2 a; commit 2 a; take-back 1 a",
		"Order: a: transaction 2 is taken back before 3":                                    applied1 + rollback2 + "initialize 3 a; commit 3 a; take-back 2 a",
		"Order: a: transaction 1 is taken back after it was reported as applied":            applied1 + "take-back 1 a",
		"Order: a: transaction 1 is reinstated, though no rollback of it was taken back":    applied1 + rollback2 + "reinstate 1 a",
		"Order: a: term 1 begins after term 1":                                              "term 0 a @1",
		`Order: a: the event "ready" comes from term 1 during term 2`:                       "term 0 a @2; ready 0 a @1",
		`Order: a: transaction 1 has the event "apply" from term 1 during term 2`:           sent1 + "term 0 a @2; ready 0 a @2; apply 1 a @1",
		`Order: a: transaction 1 has the event "apply" before the device is synchronized`:   sent1 + "term 0 a @2; apply 1 a @2",
		"Order: b: transaction 1 ends as applied while it is with its device":               sent1 + "apply 1 a @1, end 1 applied",
		"Order: transaction 1 ends, though it is not under way":                             applied1 + "end 1 aborted",
		"Isolation: b: transaction 1 commits on other targets and not on this one":          "initialize 1 a,b; commit 1 a",
		"Isolation: b: transaction 1 is serializable, and is released on other targets":     "initialize 1 a,b; commit 1 a,b; release 1 a @1",
		"Isolation: a: transaction 1 is all or nothing, and ends as failed":                 sent1 + "apply 1 a @1; refuse 1 b @1, take-back 1 b; undo 1 b @1, end 1 failed",
		"Consistency: a: transaction 1 is undone on the device, and stays in the committed": sent1 + "refuse 1 a @1; undo 1 a @1",
		"Isolation: a: transaction 2 is released while 1, which is serializable, is unfini": "initialize 1 a; commit 1 a; initialize 2 a,b read-committed; commit 2 a,b; release 2 b @1",
		// The nearest predecessor has aborted, which defeats a guard that looks no further.
		"Isolation: a: transaction 3 is released while 1": sent1 + "apply 1 a @1; initialize 2 a; abort 2 a, end 2 aborted; initialize 3 a; commit 3 a; release 3 a @1",
	} {
		t.Run(want, func(t *testing.T) {
			violations := feed(t, new(trace.Checker), connected+writes)
			require.Len(t, violations, 1)
			assert.Contains(t, violations[0], want)
		})
	}
}

func TestStanding(t *testing.T) {
	c := new(trace.Checker)
	require.Empty(t, feed(t, c, connected+applied1+applied2+"initialize 3 a rollback; commit 3 a, roll-back 2 a; release 3 a @1; initialize 4 a; commit 4 a"))
	assert.Equal(t, trace.Standing{InForce: []change.Index{1, 4}, Unapplied: []change.Index{3, 4}, InFlight: []change.Index{3}, Ready: true}, c.Standing("a"))
}

func TestClonesGoTheirOwnWays(t *testing.T) {
	c := new(trace.Checker)
	require.Empty(t, feed(t, c, connected+sent1))
	other := c.Clone()
	require.Empty(t, feed(t, other, "apply 1 b @1"))
	require.Empty(t, feed(t, c, "apply 1 a @1"))
	assert.Equal(t, []change.Index{1}, c.Standing("b").InFlight)
	assert.Equal(t, []change.Index{1}, other.Standing("a").InFlight)
	require.Empty(t, feed(t, c, "apply 1 b @1"))
	require.Empty(t, feed(t, other, "apply 1 a @1"))
	assert.Equal(t, c, other)
}

func TestFinishedWorkIsForgotten(t *testing.T) {
	c := new(trace.Checker)
	require.Empty(t, feed(t, c, connected+applied1))
	size := func() int { return len(regexp.MustCompile(`\d+`).ReplaceAllString(fmt.Sprint(*c), "0")) }
	before := size()
	for i := 2; i < 100; i += 2 {
		numbers := strings.NewReplacer("X", strconv.Itoa(i), "Y", strconv.Itoa(i+1))
		require.Empty(t, feed(t, c, numbers.Replace("initialize X a; commit X a; release X a @1; apply X a @1, end X applied;"+
			"initialize Y a rollback; commit Y a, roll-back X a; release Y a @1; apply Y a @1, end Y applied")))
	}
	assert.Equal(t, before, size())
}
