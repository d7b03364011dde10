package merge_test

import (
	"fmt"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/cli/merge"
)

func TestFilesMayShareALeafListButNotUndoEachOther(t *testing.T) {
	for operations, want := range map[[2]string]string{
		{"add: {/a/b: 1}", "add: {/a/b: 2}"}:         "",
		{"add: {/a/b: 1}", "remove: {/a/b: 2}"}:      "",
		{"update: {/a/b: [1]}", "add: {/a/b: 2}"}:    "",
		{"remove: {/a/b: [1, 2]}", "add: {/a/b: 2}"}: "keep one of them",
		{"add: {/a/b: 1}", "update: {/a: {b: [2]}}"}: "it sets all of /a/b",
		{"add: {/a/b: 1}", "delete: /a"}:             "it deletes /a",
	} {
		var files []merge.File
		for n, text := range operations {
			r, err := change.Parse("f", []byte("changes: {leaf1: {"+text+"}}"))
			require.NoError(t, err)
			files = append(files, merge.File{Name: fmt.Sprint(n), Request: r})
		}
		if r, err := merge.Files(files, nil); want != "" {
			require.ErrorContains(t, err, want)
		} else {
			require.NoError(t, err)
			require.Len(t, r.Changes["leaf1"].Assignments(), 2)
		}
	}
}
