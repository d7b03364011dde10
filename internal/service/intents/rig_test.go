package intents_test

import (
	"encoding/json"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/inventory"
	"github.com/lockstep-config/lockstep/internal/inventory/config"
	"github.com/lockstep-config/lockstep/internal/service/intents"
	"github.com/lockstep-config/lockstep/internal/service/transaction"
	"github.com/lockstep-config/lockstep/internal/service/verify"
	"github.com/lockstep-config/lockstep/internal/testkit/servicetest"
)

type rig struct {
	*servicetest.Rig
	t      *testing.T
	config *config.Config
}

func start(t *testing.T, offline change.Target) *rig {
	r := &rig{t: t}
	r.Rig = servicetest.Start(t, servicetest.Options{Offline: offline, Configure: func(cfg *config.Config) {
		r.config, cfg.Models["main"] = cfg, config.Model{Dirs: []string{"testdata"}}
	}})
	return r
}

func parse(t *testing.T, file string) change.Request {
	t.Helper()
	request, err := change.Parse("file.yaml", []byte(file))
	require.NoError(t, err, file)
	return request
}

// try runs a file, and returns its warnings.
func (r *rig) try(file string) (string, error) {
	r.t.Helper()
	tx, err := r.Run(r.Admin, parse(r.t, file), transaction.UntilApplied)
	if err != nil {
		return "", err
	}
	report, err := r.Describe(r.Admin, tx.Index, false)
	return strings.Join(report.Warnings(), "\n"), err
}

func (r *rig) do(files ...string) (warnings string) {
	r.t.Helper()
	for _, file := range files {
		var err error
		warnings, err = r.try(file)
		require.NoError(r.t, err, file)
	}
	return warnings
}

func (r *rig) refuses(file, text string) {
	r.t.Helper()
	_, err := r.try(file)
	require.ErrorContains(r.t, err, text)
}

// holds requires that leaf1's device has exactly these leaves beneath a path.
func (r *rig) holds(under string, leaves ...string) {
	r.t.Helper()
	var held []string
	for p, value := range r.Devices["leaf1"].Leaves() {
		if rest, is := strings.CutPrefix(p, under); is {
			held = append(held, rest+"="+value)
		}
	}
	require.ElementsMatch(r.t, leaves, held)
}

func (r *rig) states() map[string]change.IntentState {
	r.t.Helper()
	reports, err := intents.New(r.Core).List(r.Admin)
	require.NoError(r.t, err)
	states := map[string]change.IntentState{}
	for _, report := range reports {
		states[report.Name] = report.State()
	}
	return states
}

func (r *rig) describe(name change.Target, role, vars string) {
	r.t.Helper()
	target := r.config.Targets[name]
	target.Labels, target.Vars = map[string]string{"role": role}, nil
	require.NoError(r.t, json.Unmarshal([]byte(vars), &target.Vars))
	r.config.Targets[name] = target
	inv, err := inventory.Build(r.config, r.Inventory.Current())
	require.NoError(r.t, err)
	r.Inventory.Replace(inv)
}

func (r *rig) violations() []verify.Violation {
	r.t.Helper()
	report, err := verify.Run(r.Admin, r.Core, nil)
	require.NoError(r.t, err)
	return report.Violations
}
