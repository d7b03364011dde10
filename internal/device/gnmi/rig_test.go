package gnmi_test

import (
	"context"
	"encoding/json"
	"maps"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/lockstep-config/lockstep/internal/data/leaf"
	dev "github.com/lockstep-config/lockstep/internal/device"
	driver "github.com/lockstep-config/lockstep/internal/device/gnmi"
	"github.com/lockstep-config/lockstep/internal/inventory/profile"
	"github.com/lockstep-config/lockstep/internal/simulator"
	"github.com/lockstep-config/lockstep/internal/yang/schema"
	"github.com/lockstep-config/lockstep/internal/yang/tree"
)

const (
	patience = 30 * time.Second
	hostname = "/system/config/hostname"
	eth0     = "/interfaces/interface[name=eth0]"
	// foreign is in the name of all configuration outside the model.
	foreign = "vendor"
)

var loadRouter = sync.OnceValues(func() (*schema.Model, error) { return schema.Load(schema.Source{Dirs: []string{"testdata"}}) })

func router(t testing.TB) *schema.Model {
	model, err := loadRouter()
	require.NoError(t, err)
	return model
}

// parse returns the leaves of a JSON document.
func parse(t testing.TB, model *schema.Model, document string) []leaf.Leaf {
	t.Helper()
	require.True(t, json.Valid([]byte(document)), document)
	all := tree.New(model)
	require.Zero(t, all.Absorb(nil, []byte(document), false), document)
	return all.Leaves(leaf.Root)
}

func configOf(leaves []leaf.Leaf) dev.Config {
	return func(_ context.Context, under leaf.Path) (found []leaf.Leaf, _ error) {
		for _, l := range leaves {
			if under.Contains(l.Path) {
				found = append(found, l)
			}
		}
		return found, nil
	}
}

// rig is a simulated device, a connection to it, and the configuration that it should hold.
type rig struct {
	*driver.Conn
	t        testing.TB
	device   *simulator.Device
	model    *schema.Model
	endpoint profile.Endpoint
	applied  []leaf.Leaf
}

func startDevice(t testing.TB, o simulator.Options) *simulator.Device {
	device, err := simulator.Start(o)
	require.NoError(t, err)
	t.Cleanup(device.Close)
	return device
}

func newRig(t testing.TB, model *schema.Model, o simulator.Options, e profile.Endpoint) *rig {
	r := &rig{t: t, device: startDevice(t, o), model: model, endpoint: e}
	r.endpoint.Address, r.endpoint.Insecure = r.device.Address(), true
	r.Conn = r.dial()
	return r
}

// routerRig runs a device that knows as much of the test model as a real one would enforce.
func routerRig(t testing.TB, b simulator.Behaviour, e profile.Endpoint) *rig {
	return newRig(t, router(t), simulator.Options{
		Behaviour: b,
		Keys:      map[string][]string{"route": {"prefix", "next-hop"}},
		Defaults:  map[string]string{"/interfaces/interface/config/enabled": "true"},
		References: map[string]string{
			"/interfaces/interface/config/policy":    "/policies/policy/name",
			"/interfaces/interface/config/fallbacks": "/policies/policy/name",
		},
	}, e)
}

func (r *rig) dial() *driver.Conn {
	conn, err := driver.Dial(r.t.Context(), r.endpoint, r.model)
	require.NoError(r.t, err)
	r.t.Cleanup(conn.Close)
	return conn
}

func (r *rig) diffTo(document string) (leaf.Diff, dev.Config) {
	next := parse(r.t, r.model, document)
	return leaf.Compare(r.applied, next), configOf(next)
}

func (r *rig) apply(diff leaf.Diff) error {
	next := diff.Apply(r.applied)
	err := r.Apply(r.t.Context(), diff, configOf(next), dev.Timer{})
	if err == nil {
		r.applied = next
	}
	return err
}

// become applies a document, and checks the outcome on the device and by reading it back.
func (r *rig) become(document string) leaf.Diff {
	r.t.Helper()
	diff, _ := r.diffTo(document)
	r.mustApply(diff)
	return diff
}

func (r *rig) mustApply(diff leaf.Diff) {
	r.t.Helper()
	sets := len(r.device.Journal())
	require.NoError(r.t, r.apply(diff))
	require.Len(r.t, r.device.Journal(), sets+min(1, len(diff)), "one Set a diff")
	r.requireInSync()
}

func (r *rig) requireInSync() {
	r.t.Helper()
	want, got := r.sides()
	require.Equal(r.t, want, got)
	require.Empty(r.t, r.drift())
}

// sides returns what was applied and what the simulator holds, without the help of the code under test.
func (r *rig) sides() (want, got map[string]string) {
	spelling := strings.NewReplacer(`"`, "", "[null]", "true")
	want, got = map[string]string{}, r.device.Leaves()
	maps.DeleteFunc(got, func(p, _ string) bool { return strings.Contains(p, foreign) })
	for _, l := range r.applied {
		if l.Value != "{}" {
			want[string(l.Path)] = spelling.Replace(string(l.Value))
		}
		if strings.HasPrefix(string(l.Value), `["[`) {
			got[string(l.Path)] = "[" + strings.Join(r.device.Order(string(l.Path)), ",") + "]"
		}
	}
	for p, v := range got {
		got[p] = spelling.Replace(v)
	}
	return want, got
}

func (r *rig) drift() leaf.Diff {
	r.t.Helper()
	held, err := r.Read(r.t.Context())
	require.NoError(r.t, err)
	require.Empty(r.t, held.Unread)
	return dev.Drift(r.model, r.applied, held.Leaves)
}

// differences returns what the device needs to hold what was applied, at the paths of a diff that leads there.
func (r *rig) differences(diff leaf.Diff) leaf.Diff {
	r.t.Helper()
	needed, err := dev.Differences(r.t.Context(), r.Conn, r.model, diff, configOf(r.applied))
	require.NoError(r.t, err)
	return needed
}

// repair sends a diff that brings the device back to what was applied.
func (r *rig) repair(diff leaf.Diff) {
	r.t.Helper()
	require.NoError(r.t, r.Apply(r.t.Context(), diff, configOf(r.applied), dev.Timer{}))
	r.requireInSync()
}

func (r *rig) alter(p, value string) { require.NoError(r.t, r.device.Alter(p, value)) }

func paths(diff leaf.Diff) (all []string) {
	for _, e := range diff {
		all = append(all, string(e.Path))
	}
	return all
}

func named(t testing.TB, name string) profile.Endpoint {
	p, err := profile.Named(name)
	require.NoError(t, err)
	return profile.Endpoint{Profile: p}
}
