package rollout

import (
	"encoding/json"
	"fmt"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/data/leaf"
)

// reading takes "a=UP b=7". UP is the wanted value.
func reading(text string) (r Reading) {
	if text == "error" {
		return Reading{Error: "it does not answer"}
	}
	for pair := range strings.FieldsSeq(text) {
		path, value, _ := strings.Cut(pair, "=")
		r.Samples = append(r.Samples, Sample{Path: leaf.Path(path), Value: leaf.Value(value), Wanted: value == "UP"})
	}
	return r
}

func TestJudge(t *testing.T) {
	const passed, failed, unknown = change.CheckPassed, change.CheckFailed, change.CheckUnknown
	keeps, equals := change.Check{Keeps: json.RawMessage(`"UP"`)}, change.Check{Equals: json.RawMessage(`"UP"`)}
	within, grows := change.Check{Within: "5%"}, change.Check{GrowsByAtMost: "2"}
	for _, c := range []struct {
		check       change.Check
		before, now string
		want        change.CheckVerdict
	}{
		{keeps, "a=UP b=DOWN", "a=UP b=DOWN c=DOWN", passed},
		{keeps, "a=UP b=DOWN", "a=DOWN b=UP", failed},
		{keeps, "a=UP b=UP", "a=UP", failed},
		{keeps, "a=UP b=DOWN", "a=UP", passed},
		{keeps, "a=UP", "", unknown},
		{keeps, "a=UP", "error", unknown},
		{keeps, "", "a=UP", unknown},
		{equals, "", "a=UP", passed},
		{equals, "a=DOWN", "a=DOWN", failed},
		{equals, "a=UP", "", unknown},
		{within, "a=100", "a=95 b=1", passed},
		{within, "a=100", "a=105", passed},
		{within, "a=100", "a=94", failed},
		{within, "a=100", "a=106", failed},
		{within, `a="-10.0"`, `a="-10.5"`, passed},
		{within, "a=100 b=1", "a=100", failed},
		{within, "a=UP", "a=UP", unknown},
		{change.Check{Within: "3"}, "a=0", "a=3", passed},
		{grows, `a="18446744073709551610"`, `a="18446744073709551612"`, passed},
		{grows, `a="18446744073709551610"`, `a="18446744073709551613"`, failed},
		{grows, "a=100", "a=2", passed},
		{grows, "a=100", "a=50", failed},
		{grows, "a=1", "a=1 b=9", failed},
		{grows, "a=1 b=1", "a=1", unknown},
		{grows, "a=1 b=1", "a=9", failed},
	} {
		assert.Equal(t, c.want, Sum(Judge(c.check, "t", reading(c.before), reading(c.now))).Verdict, "%s: %s, then %s", c.check, c.before, c.now)
	}
}

func TestVerdictIsTheGravest(t *testing.T) {
	findings := make([]Finding, 2*MaxFindings)
	for n := range findings {
		findings[n].Verdict = change.CheckPassed
	}
	failed := Sum(append(findings, Finding{Target: "leaf9", Path: "/private", Verdict: change.CheckFailed}))
	require.Len(t, failed.Findings, MaxFindings)
	verdict, reason := Verdict([]Report{Sum(nil), failed})
	require.Equal(t, change.CheckFailed, verdict)
	require.Equal(t, "check 2 failed on leaf9", reason)
}

func TestDivide(t *testing.T) {
	var members []Member
	var all []change.Target
	for n, rack := range "aaaabbcccd" {
		members = append(members, Member{Name: change.Target(fmt.Sprint("l", n+1)), Labels: map[string]string{"rack": string(rack)}})
		all = append(all, members[n].Name)
	}
	divide := func(w change.Wave, matches []change.Target) (string, error) {
		batches, err := Divide([]change.Wave{{}, w}, [][]change.Target{{"l1", "elsewhere"}, matches}, members)
		var text string
		for _, b := range batches {
			text += fmt.Sprint(b.Targets)
		}
		return text, err
	}
	for want, w := range map[string]change.Wave{
		"[l1][l10 l2 l3 l4 l5 l6 l7 l8 l9]":         {Batch: "99999999999999999999"},
		"[l1][l2 l3 l4 l5][l6 l7 l8 l9][l10]":       {Batch: "50%"},
		"[l1][l10 l2 l5 l7][l3 l6 l8][l4 l9]":       {Spread: "rack"},
		"[l1][l2 l5 l7][l3 l6 l8][l10 l4 l9]":       {Spread: "rack", Batch: "3"},
		"[l1][l2][l3][l4][l5][l6][l7][l8][l9][l10]": {Batch: "1%"},
	} {
		got, err := divide(w, all)
		require.NoError(t, err)
		assert.Equal(t, want, got)
	}
	_, err := divide(change.Wave{}, all[:9])
	require.ErrorContains(t, err, "no wave matches l10")
	_, err = divide(change.Wave{Spread: "row"}, all)
	require.ErrorContains(t, err, `wave 2: l2 has no label "row"`)
}
