package change_test

import (
	"encoding/json"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/lockstep-config/lockstep/change"
)

const plainChange = "changes: {leaf1: {delete: [/a]}}\n"

func TestRolloutSurvivesJSON(t *testing.T) {
	const plan = `
  waves:
    - {targets: leaf1}
    - {targets: role=leaf, batch: 25%, spread: rack}
    - {targets: "*", batch: 1, approve: true}
  checks:
    - {path: "/interfaces/interface[name=*]/state/oper-status", keeps: UP}
    - {path: ".../state/prefixes/installed", within: 5%, targets: "*"}
    - {path: ".../in-errors", grows_by_at_most: 0}
    - {http: "https://probe.example.net/ok"}
  settle: 0s
  on_failure: undo
  window: {days: [sat], from: "02:00", to: 05:00, zone: Europe/Amsterdam}
`
	r, err := change.Parse("f", []byte(plainChange+"rollout:"+plan))
	require.NoError(t, err)
	settle, timeout := r.Rollout.Times()
	require.Equal(t, []time.Duration{0, change.DefaultTimeout}, []time.Duration{settle, timeout})
	text, err := json.Marshal(r)
	require.NoError(t, err)
	var again change.Request
	require.NoError(t, json.Unmarshal(text, &again))
	require.Equal(t, r, again)
	for _, file := range []string{plan, "\ufeffrollout:" + plan} {
		alone, err := change.ParseRollout("f", []byte(file))
		require.NoError(t, err)
		require.Equal(t, r.Rollout, alone)
	}
	again.Rollout.Waves[2].Approve = false
	require.NotEqual(t, r.Digest(), again.Digest())
}

func TestBadRollouts(t *testing.T) {
	for plan, want := range map[string]string{
		"":                                                         "rollout is empty",
		"{waves: []}":                                              "waves is empty",
		"{wave: [{targets: a}]}":                                   `"wave"`,
		"{waves: [{batch: 1}]}":                                    "wave 1: it needs targets",
		"{waves: [{targets: a, batch: 0}]}":                        "batch is",
		"{waves: [{targets: a, batch: 101%}]}":                     "batch is",
		"{waves: [{targets: a, batch: 1.5}]}":                      "batch is",
		"{waves: [{targets: a, approve: }]}":                       "approve is empty",
		"{checks: [{path: /a}]}":                                   "exactly one of",
		"{checks: [{path: /a, keeps: 1, within: 1}]}":              "exactly one of",
		"{checks: [{keeps: UP}]}":                                  "needs a path",
		"{checks: [{path: /a, within: -1}]}":                       "neither a number",
		"{checks: [{http: 'ftp://a'}]}":                            "http needs",
		"{settle: 25h}":                                            "between 0s and 24h",
		"{on_failure: shrug}":                                      "use undo or pause",
		"{window: {from: '02:00'}}":                                "to is",
		"{window: {from: '02:00', to: '02:00'}}":                   "for a whole day",
		"{window: {from: '02:00', to: '03:00', days: [caturday]}}": "is no day",
		"{window: {from: '02:00', to: '03:00', zone: Mars}}":       "is no time zone",
		"{settle: 1s}\nconfirm_within: 1m":                         "does not go with a rollout",
		"{settle: 1s}\non_reject: hold":                            "does not go with a rollout",
	} {
		_, err := change.Parse("f", []byte(plainChange+"rollout: "+plan))
		assert.ErrorContains(t, err, want, plan)
	}
	_, err := change.ParseRollout("f", []byte("# nothing\n"))
	assert.ErrorContains(t, err, "empty")
	_, err = change.Parse("f", []byte("sync: [a]\nrollout: {settle: 1s}"))
	assert.ErrorContains(t, err, "rollout does not go with sync")
}

func TestWindowOpens(t *testing.T) {
	night := change.Window{Days: []string{"Saturday"}, From: "23:00", To: "01:00", Zone: "Europe/Amsterdam"}
	skipped := change.Window{Days: []string{"sun"}, From: "02:00", To: "05:00", Zone: "Europe/Amsterdam"}
	for _, c := range []struct {
		window    change.Window
		now, want string
	}{
		{night, "2026-12-19 21:59", "2026-12-19 22:00"},
		{night, "2026-12-19 23:59", "2026-12-19 23:59"},
		{night, "2026-12-20 00:00", "2026-12-26 22:00"},
		{night, "2026-07-01 00:00", "2026-07-04 21:00"},
		{skipped, "2026-03-28 12:00", "2026-03-29 01:00"},
		{change.Window{From: "00:00", To: "24:00"}, "2026-12-20 23:59", "2026-12-20 23:59"},
	} {
		const layout = "2006-01-02 15:04"
		now, err := time.Parse(layout, c.now)
		require.NoError(t, err)
		assert.Equal(t, c.want, c.window.Opens(now).UTC().Format(layout), c)
	}
}
