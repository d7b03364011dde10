// Package testbed runs the real lockstep binary against simulated devices, on loopback, for tests and benchmarks.
package testbed

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/lockstep-config/lockstep/internal/simulator"
	"github.com/lockstep-config/lockstep/internal/testkit/pgtest"
	"github.com/lockstep-config/lockstep/internal/testkit/sharedtest"
)

// Model is a YANG model on disk.
type Model struct {
	Dir     string
	Modules []string
}

// DemoModel returns the demo's small model.
func DemoModel() Model {
	return Model{Dir: filepath.Join(sharedtest.Root(), "internal", "cli", "demo", "yang"), Modules: []string{"lockstep-demo"}}
}

// WideModel returns the demo's model with a second module, which adds to it. Without the last of its Modules it is the demo's.
func WideModel(tb testing.TB) Model {
	dir := tb.TempDir()
	require.NoError(tb, os.CopyFS(dir, os.DirFS(DemoModel().Dir)))
	require.NoError(tb, os.CopyFS(dir, os.DirFS(filepath.Join(sharedtest.Root(), "internal", "testkit", "testbed", "testdata"))))
	return Model{Dir: dir, Modules: []string{"lockstep-demo", "lockstep-more"}}
}

// OpenConfig returns OpenConfig's interfaces and system, and any further modules.
func OpenConfig(tb testing.TB, more ...string) Model {
	return Model{Dir: sharedtest.OpenConfig(tb), Modules: append([]string{"openconfig-interfaces", "openconfig-system", "iana-if-type"}, more...)}
}

// Target is one simulated device and its entry in the configuration file.
type Target struct {
	Name   string
	Device simulator.Options
	// Settings are further members of its entry, in YAML's flow style: "persistent: false, labels: {role: leaf}".
	Settings string
}

// Targets returns plain targets with these names.
func Targets(names ...string) []Target {
	targets := make([]Target, len(names))
	for n, name := range names {
		targets[n].Name = name
	}
	return targets
}

// Options describe a bed. The zero value has no target, and the demo's model.
type Options struct {
	Targets []Target
	Model   Model
	// Config is further top-level YAML of the configuration file.
	Config string
	// Flags are further flags of "lockstep serve", which override the bed's own.
	Flags []string
}

// Bed is some devices, a configuration file and a data folder, with one server on them.
type Bed struct {
	// Dir holds lockstep.yaml and the folder "data".
	Dir     string
	Devices map[string]*simulator.Device
	// Postgres is nil when the store is SQLite.
	Postgres *pgtest.Server
	*Server
	tb testing.TB
}

// StoreVariable, set to "postgres" in the environment, gives every bed a PostgreSQL store.
const StoreVariable = "LOCKSTEP_TEST_STORE"

// Start lays out a bed and starts its server. All of it ends with the test.
func Start(tb testing.TB, o Options) *Bed {
	tb.Helper()
	b := New(tb, o)
	b.Start()
	return b
}

// New lays out a bed, and leaves it to the test to start the server.
func New(tb testing.TB, o Options) *Bed {
	tb.Helper()
	b := &Bed{tb: tb, Dir: tb.TempDir(), Devices: map[string]*simulator.Device{}}
	b.Configure(o)
	flags := []string{"--config", b.ConfigFile(), "--data", b.Data()}
	if os.Getenv(StoreVariable) == "postgres" {
		b.Postgres = pgtest.Start(tb)
		flags = append(flags, "--store", b.Postgres.Database(tb), "--name", "local")
	}
	b.Server = NewServer(tb, Override(flags, o.Flags...)...)
	return b
}

// ConfigFile returns the path of lockstep.yaml.
func (b *Bed) ConfigFile() string { return filepath.Join(b.Dir, "lockstep.yaml") }

// Data returns the data folder.
func (b *Bed) Data() string { return filepath.Join(b.Dir, "data") }

// Configure writes the configuration file anew, and starts the devices that the bed does not have yet.
func (b *Bed) Configure(o Options) {
	b.tb.Helper()
	if o.Model.Dir == "" {
		o.Model = DemoModel()
	}
	var config strings.Builder
	fmt.Fprintf(&config, "models:\n  main: {dirs: [%q], modules: [%s]}\ntargets:\n", o.Model.Dir, strings.Join(o.Model.Modules, ", "))
	for _, t := range o.Targets {
		if b.Devices[t.Name] == nil {
			device, err := simulator.Start(t.Device)
			require.NoError(b.tb, err)
			b.tb.Cleanup(device.Close)
			b.Devices[t.Name] = device
		}
		fmt.Fprintf(&config, "  %q: {address: %q, model: main, insecure: %t, %s}\n",
			t.Name, b.Devices[t.Name].Address(), t.Device.TLS == nil, t.Settings)
	}
	require.NoError(b.tb, os.WriteFile(b.ConfigFile(), []byte(config.String()+o.Config+"\n"), 0o600))
}
