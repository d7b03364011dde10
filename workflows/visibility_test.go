package workflows

import (
	"strings"
	"testing"
	"unicode/utf8"

	"github.com/stretchr/testify/require"

	"github.com/lockstep-config/lockstep/change"
)

func TestSummary(t *testing.T) {
	targets := []change.Target{"a", "b", "c", "d", "e"}
	require.Equal(t, "rollback on a", Summary(change.KindRollback, targets[:1], ""))
	require.Equal(t, "raise the MTU (change on a, b, c and 2 more)", Summary(change.KindChange, targets, "raise the MTU"))
	require.Equal(t, `\<b\>\[x\](http\://y) \# z (change on a)`, Summary(change.KindChange, targets[:1], "<b>[x](http://y)\n# z"))
	for _, filler := range []string{"x", "<", "界", "😀"} {
		summary := Summary(change.KindChange, targets, strings.Repeat(filler, 1000))
		require.LessOrEqual(t, encodedSize(summary), maxSummary)
		require.True(t, utf8.ValidString(summary))
	}
}

func TestDetailsKeepTextAsText(t *testing.T) {
	details := Progress{
		Index: 7, Status: change.Failed, Kind: change.KindChange, Isolation: change.Serializable, Caller: "*ann*", Targets: 2,
		Proposals: []Proposal{{Target: "a|b", State: change.ProposalUndone}},
	}.details()
	require.Contains(t, details, `**Transaction 7: failed** (change, serializable) by \*ann\*`)
	require.Contains(t, details, `- **a\|b**: undone`)
	require.Contains(t, details, "and 1 more")
}
