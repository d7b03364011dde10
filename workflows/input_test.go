package workflows_test

import (
	"encoding/json"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/lockstep-config/lockstep/workflows"
)

// A released server took all of these, so histories hold them.
func TestAnInputMayHaveNullForWhatItDoesNotSet(t *testing.T) {
	const changes = `"changes":{"a":{"update":{"/z":1.10,"/b":{"confirm_within":null}}}}`
	for input, want := range map[string]string{
		`{"confirm_within": null, ` + changes + `}`:                   `{` + changes + `}`,
		`{"revert": 1, "no_overwrite": null, "confirm_within": "1m"}`: `{"confirm_within":"1m0s","revert":1}`,
		`{"message": null, "isolation": null, "on_reject": null, "confirm_within": null, "no_overwrite": null, "changes": null, "rollback": null,
			"and_later": null, "revert": 2, "restore": null, "targets": null, "sync": null, "import": null}`: `{"revert":2}`,
	} {
		var in workflows.Input
		require.NoError(t, json.Unmarshal([]byte(input), &in), input)
		got, err := json.Marshal(in)
		require.NoError(t, err)
		assert.Equal(t, want, string(got))
	}
	for input, want := range map[string]string{
		`{"revert": 1, "confirm_within": ""}`:                           "confirm_within",
		`{"revert": 1, "confirm_within": null, "no_overwriting": true}`: "unknown key",
		`{"revert": 1, "confirm_within": "1m", "confirm_within": null}`: "confirm_within",
	} {
		assert.ErrorContains(t, json.Unmarshal([]byte(input), new(workflows.Input)), want, input)
	}
}
