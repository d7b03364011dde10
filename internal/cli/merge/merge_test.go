package merge_test

import (
	"errors"
	"fmt"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/cli/merge"
)

func parse(t testing.TB, texts ...string) (files []merge.File) {
	for n, text := range texts {
		name := fmt.Sprintf("%c.yaml", 'a'+n)
		r, err := change.Parse(name, []byte(text))
		require.NoError(t, err)
		files = append(files, merge.File{Name: name, Request: r})
	}
	return files
}

func selected(selector change.Target) ([]change.Target, error) {
	return map[change.Target][]change.Target{"*": {"leaf", "spine"}, "role=leaf": {"leaf"}, "role=spine": {"spine"}}[selector], nil
}

func TestFilesBecomeOneRequest(t *testing.T) {
	r, err := merge.Files(parse(t,
		"{message: one, on_reject: hold, changes: {leaf: {delete: /d, update: {/a: 1}}}}",
		"{message: two, on_reject: hold, confirm_within: 1m, changes: {leaf: {update: {/d/b: 2}}, spine: {replace: {/c: 3}}}}",
		"{message: one, no_overwrite: true, changes: {leaf: {delete: /e}}}",
	), selected)
	require.NoError(t, err)
	assert.Equal(t, parse(t, `{message: "one; two", on_reject: hold, confirm_within: 1m, no_overwrite: true,
  changes: {leaf: {delete: [/d, /e], update: {/a: 1, /d/b: 2}}, spine: {replace: {/c: 3}}}}`)[0].Request, r)
}

func TestSettingsAndKindsMustAgree(t *testing.T) {
	const changes = "\nchanges: {leaf: {}}"
	for want, texts := range map[string][]string{
		"a.yaml has confirm_within: 1m0s, and c.yaml has 2m0s; make them agree, or decide with --confirm-within": {
			"confirm_within: 1m" + changes, changes, "confirm_within: 2m" + changes},
		"a.yaml has isolation: serializable, and b.yaml": {"isolation: serializable" + changes, "isolation: read-committed" + changes},
		"a.yaml has on_reject: hold, and b.yaml":         {"on_reject: hold" + changes, "on_reject: undo" + changes},
		"b.yaml asks for a rollback":                     {changes, "rollback: 1"},
		"give one with --message":                        {"message: " + strings.Repeat("x", change.MaxMessage) + changes, "message: y" + changes},
	} {
		_, err := merge.Files(parse(t, texts...), selected)
		assert.ErrorContains(t, err, want)
	}
}

func TestNoFileUndoesAnother(t *testing.T) {
	const differs, order = "has another value in a.yaml", "where a.yaml writes before it"
	for _, c := range []struct{ first, second, want string }{
		{"leaf: {update: {/a/b: 1}}", "leaf: {update: {/a/b: '1'}}", ""},
		{"leaf: {update: {/a/b: 1}}", "spine: {update: {/a/b: 2}}", ""},
		{"leaf: {update: {/a/b: 1}}", "leaf: {update: {'m:/a': {b: 2}}}", "b.yaml: leaf: /m:a/b " + differs},
		{"leaf: {update: {/a: [x]}}", "leaf: {update: {/a: [y]}}", differs},
		{"leaf: {replace: {/a: {b: 1}}}", "leaf: {update: {/a/b: 2}}", differs},
		{"leaf: {replace: {/a: {b: 1}}}", "leaf: {update: {/a/c: 2}, replace: {/a/d: 1}, delete: /a/e}", ""},
		{"leaf: {delete: /a}", "leaf: {replace: {/a: {b: 1}}}", ""},
		{"leaf: {update: {/a/b: 1}}", "leaf: {delete: /a}", "b.yaml: leaf: it deletes /a, " + order},
		{"leaf: {update: {/a/b: 1}}", "leaf: {delete: /}", order},
		{"leaf: {update: {/a: {b: 1}}}", "leaf: {delete: /a/b}", order},
		{"leaf: {replace: {/a/b: 1}}", "leaf: {replace: {/a: {}}}", order},

		{"leaf: {update: {'/l[k=1]/b': 1}}", "leaf: {update: {'/l[k=2]/b': 2}, delete: '/l[k=3]'}", ""},
		{"leaf: {update: {'/l[k=1]/b': 1}}", "leaf: {delete: '/l[k=*]/b'}", order},
		{"leaf: {update: {'/l[k=1]/b': 1}}", "leaf: {delete: /.../b}", order},
		{"leaf: {update: {'/l[k=1]/b': 1}}", "leaf: {delete: /*/c}", ""},
		{"leaf: {update: {/l: [{k: 1, c: {b: 1}}]}}", "leaf: {update: {/: {l: [{k: 2, c: {b: 2}}]}}}", ""},
		{"leaf: {update: {/l: [{k: 1, c: {b: 1}}]}}", "leaf: {update: {/: {l: [{k: 1, c: {b: 2}}]}}}", "/l/c/b " + differs},
		{"leaf: {update: {'/l[k=1]/b': 1}}", "leaf: {update: {/l: [{k: 1, b: secret}]}}", "leaf: /l/b " + differs},
		{"leaf: {update: {/l: [{k: 1, b: 1}]}}", "leaf: {delete: '/l[k=1]'}", order},

		{"role=leaf: {update: {/a: 1}}", "leaf: {update: {/a: 2}}", ""},
		{"leaf: {update: {/a: 1}}", "role=leaf: {update: {/a: 2}}", differs},
		{"role=spine: {update: {/a: 1}}", "role=leaf: {update: {/a: 2}}", ""},
		{"'*': {update: {/a: 1}}", "role=leaf: {update: {/a: 2}}", differs},
		{"role=leaf: {update: {/a: 1}}", "leaf: {delete: /a}", order},
		{"role=leaf: {replace: {/a: {b: 1}}}", "leaf: {replace: {/a/c: 1}}", ""},
		{"leaf: {replace: {/a: {b: 1}}}", "role=leaf: {replace: {/a/c: 1}}", "would be lost when a.yaml replaces /a for leaf"},
	} {
		_, err := merge.Files(parse(t, "changes: {"+c.first+"}", "changes: {"+c.second+"}"), selected)
		if c.want == "" {
			assert.NoError(t, err, c)
		} else {
			assert.ErrorContains(t, err, c.want, c)
		}
	}
}

func TestTraceNamesTheFile(t *testing.T) {
	files := parse(t, "changes: {leaf: {update: {/a: {}}}}", "changes: {leaf: {update: {/a/b: 1}}, nope: {}}", "changes: {spine: {delete: /a/b}}")
	for text, want := range map[string]string{
		"leaf: /a/b: too large": "\nsee b.yaml", "leaf: /a/c: missing": "\nsee a.yaml", "leaf, spine: /a/b: no": "\nsee b.yaml, c.yaml",
		`unknown target "nope"`: "\nsee b.yaml", "timed out": "",
	} {
		assert.EqualError(t, merge.Trace(errors.New(text), files), text+want)
	}
}
