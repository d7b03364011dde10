package paging

import (
	"fmt"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/lockstep-config/lockstep/api"
	"github.com/lockstep-config/lockstep/internal/data/leaf"
)

func TestStepsKeepKeysWhole(t *testing.T) {
	assert.Equal(t, []string{"a", `b[name=Ethernet1/1][x=\]/\\]`, "c"}, leaf.Path(`/a/b[name=Ethernet1/1][x=\]/\\]/c`).Steps())
	assert.Empty(t, leaf.Root.Steps())
}

func TestOneLine(t *testing.T) {
	for want, diff := range map[string]leaf.Diff{
		"":                          {{Path: "/@intents/a", New: "1"}},
		"Deletes /a/b":              {{Path: "/a/b", Old: "1"}},
		"Adds 2 leaves under /a":    {{Path: "/a/b[k=12]/c", New: "1"}, {Path: "/a/b[k=1]/c", New: "1"}},
		"Adds 3 leaves under /a":    {{Path: "/a/b", New: "{}"}, {Path: "/a/b-c", New: "1"}, {Path: "/a/b/d", New: "1"}},
		"Changes 2 leaves under /a": {{Path: "/a/b", New: "1"}, {Path: "/a/c", Old: "1"}},
		"Adds 2 leaves":             {{Path: "/a/b", New: "1"}, {Path: "/ab/b", New: "1"}},
	} {
		assert.Equal(t, want, oneLine(diff.Gist()))
	}
}

func TestEqualPartsAreJoinedAndFailuresComeFirst(t *testing.T) {
	var proposals []*api.Proposal
	for n := range 30 {
		proposals = append(proposals, &api.Proposal{Target: fmt.Sprint("leaf", n), Edits: []*api.Edit{{Path: "/key", New: fmt.Sprint(n), Secret: true}}})
	}
	proposals[29].Failure = &api.Failure{Message: "no"}
	diffs := arrangeGiven(proposals)
	assert.Equal(t, []int{30, 30}, []int{diffs.Targets, diffs.Edits})
	parts := diffs.Page(0).GetParts()
	require.Len(t, parts, 2)
	assert.Equal(t, []string{"leaf29"}, parts[0].GetTargets())
	assert.EqualValues(t, 29, parts[1].GetTargetCount())
	assert.Len(t, parts[1].GetTargets(), partNames)
	assert.Equal(t, `"(secret)"`, parts[1].GetProposal().GetEdits()[0].GetNew())
	assert.Empty(t, diffs.Page(1000).GetParts())
}
