package change_test

import (
	"encoding/json"
	"os"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/lockstep-config/lockstep/change"
)

func TestAnEmptySafeguardIsAnError(t *testing.T) {
	for _, empty := range []string{"", "null", "~", "[]", "{}", `""`} {
		for _, key := range []string{"targets", "confirm_within", "no_overwrite"} {
			_, err := change.Parse("c.yaml", []byte("restore: 1\n"+key+": "+empty))
			assert.ErrorContains(t, err, "c.yaml:2: ", "%s: %s", key, empty)
		}
	}
	assert.ErrorContains(t, json.Unmarshal([]byte(`{"revert": 1, "confirm_within": null}`), new(change.Request)), "confirm_within is empty")

	none := change.Request{Restore: 1, Targets: []change.Target{}}
	assert.ErrorContains(t, none.Check(), "targets is empty")
	roundTrip(t, none)

	assert.Equal(t, change.Request{Rollback: 1}, parse(t, `{"rollback": 1, "targets": [], "confirm_within": null}`), "neither could matter")
}

func TestRestoreZeroIsTheBaselineOnlyOnItsOwn(t *testing.T) {
	r := parse(t, "restore: 0\ntargets: a")
	assert.Equal(t, change.Baseline, r.Restore)
	assert.JSONEq(t, `{"restore": 0, "targets": ["a"]}`, string(roundTrip(t, r)))
	assert.JSONEq(t, `{"restore": 3}`, string(roundTrip(t, change.Request{Restore: 3})))

	assert.Equal(t, change.KindChange, parse(t, `{"restore": 0, "rollback": 0, "changes": {"a": {}}}`).Kind())
	for _, text := range []string{"restore:", `{"restore": 0, "changes": {}}`, `{"restore": 0, "rollback": 0}`, "revert: 0"} {
		_, err := change.Parse("c", []byte(text))
		assert.ErrorContains(t, err, "asks for nothing", text)
	}
}

func TestOnlyALocalFileReadsItsSurroundings(t *testing.T) {
	dir := t.TempDir()
	require.NoError(t, os.WriteFile(filepath.Join(dir, "key"), []byte("\uFEFFa: \"b\r\n"), 0o600))
	t.Setenv("SECRET", "0100")
	t.Setenv("BLANK", "")
	name, local := filepath.Join(dir, "c.yaml"), change.Local{Last: func() (change.Index, error) { return 7, nil }}
	set := func(value string) []byte { return []byte("changes:\n  leaf1:\n    update:\n      /a: " + value) }

	both := set("{b: !env SECRET, c: !file key}")
	r, err := local.Parse(name, both)
	require.NoError(t, err)
	assert.Equal(t, update("/a", `{"b":"0100","c":"a: \"b"}`), r)
	_, err = change.Parse(name, both)
	assert.ErrorContains(t, err, "a YAML tag has no meaning here")
	assert.ErrorContains(t, new(change.Request).UnmarshalJSON(both), "not JSON")

	for value, want := range map[string]string{
		"!env NOT_SET_ANYWHERE": "the variable is not set", "!env BLANK": "it is empty", "!file absent": "no such file", "!file .": "is a directory",
		"!env": "needs one name", "!env [a]": "needs one name", "!vault a": "are !env and !file", "{!env SECRET : 1}": "not for a key",
	} {
		_, err := local.Parse(name, set(value))
		assert.ErrorContains(t, err, "c.yaml:4: ")
		assert.ErrorContains(t, err, want)
	}

	r, err = local.Parse(name, []byte("revert: last"))
	require.NoError(t, err)
	assert.Equal(t, change.Request{Revert: 7}, r)
}
