package bench

import (
	"context"
	"fmt"
	"log/slog"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/google/uuid"
	"github.com/openconfig/gnmi/proto/gnmi"
	"github.com/stretchr/testify/require"
	"go.temporal.io/sdk/client"
	"go.temporal.io/sdk/log"
	"go.temporal.io/sdk/worker"
	"go.temporal.io/sdk/workflow"

	"github.com/lockstep-config/lockstep/internal/simulator"
	"github.com/lockstep-config/lockstep/internal/testkit/testbed"
)

// leavesPerInterface counts the key, and name, type, mtu and description.
const leavesPerInterface = 5

// interfaces returns the JSON of /interfaces with this many leaves.
func interfaces(leaves int, description string) []byte {
	var entries []string
	for n := range leaves / leavesPerInterface {
		entries = append(entries, fmt.Sprintf(
			`{"name":"eth%d","config":{"name":"eth%[1]d","type":"iana-if-type:ethernetCsmacd","mtu":1500,"description":%q}}`, n, description))
	}
	return []byte(`{"interface":[` + strings.Join(entries, ",") + `]}`)
}

func replaceInterfaces(leaves int, description string) *gnmi.SetRequest {
	return &gnmi.SetRequest{Prefix: &gnmi.Path{Target: "leaf"}, Replace: []*gnmi.Update{{
		Path: &gnmi.Path{Elem: []*gnmi.PathElem{{Name: "interfaces"}}},
		Val:  &gnmi.TypedValue{Value: &gnmi.TypedValue_JsonIetfVal{JsonIetfVal: interfaces(leaves, description)}},
	}}}
}

func device(name string, leaves int) testbed.Target {
	t := testbed.Target{Name: name, Device: simulator.Options{NoJournal: true}}
	if leaves > 0 {
		t.Device.Config = fmt.Appendf(nil, `{"interfaces":%s}`, interfaces(leaves, "factory"))
	}
	return t
}

func name(n int) string { return fmt.Sprint("leaf", n) }

func network(size, leaves int) []testbed.Target {
	targets := make([]testbed.Target, size)
	for n := range targets {
		targets[n] = device(name(n), leaves)
	}
	return targets
}

// load sends Sets that each change one leaf.
type load struct {
	*testbed.Bed
	sent atomic.Uint64
}

func newLoad(tb testing.TB, targets ...testbed.Target) *load {
	return &load{Bed: testbed.New(tb, testbed.Options{Targets: targets, Model: testbed.OpenConfig(tb), Flags: []string{"--pprof"}})}
}

func started(tb testing.TB, targets ...testbed.Target) *load {
	l := newLoad(tb, targets...)
	l.Start()
	awaitMastered(tb, l.Server)
	return l
}

func configUpdate(name, leaf, value string) *gnmi.Update {
	return &gnmi.Update{
		Path: &gnmi.Path{Elem: []*gnmi.PathElem{
			{Name: "interfaces"}, {Name: "interface", Key: map[string]string{"name": name}}, {Name: "config"}, {Name: leaf},
		}},
		Val: &gnmi.TypedValue{Value: &gnmi.TypedValue_StringVal{StringVal: value}},
	}
}

// update gives a leaf a value that it has never had.
func (l *load) update(target string) *gnmi.Update {
	u := configUpdate("eth0", "description", fmt.Sprint("change ", l.sent.Add(1)))
	u.Path.Target = target
	return u
}

// set returns once the change is applied on all of the targets.
func (l *load) set(targets ...string) error {
	request := &gnmi.SetRequest{}
	for _, target := range targets {
		request.Update = append(request.Update, l.update(target))
	}
	return l.send(request)
}

func (l *load) send(request *gnmi.SetRequest) error {
	ctx, cancel := context.WithTimeout(context.Background(), testbed.Patience)
	defer cancel()
	_, err := gnmi.NewGNMIClient(l.Conn()).Set(ctx, request)
	return err
}

func (l *load) temporal(tb testing.TB) client.Client {
	c, err := client.Dial(client.Options{HostPort: l.Addresses().Temporal, Logger: log.NewStructuredLogger(slog.New(slog.DiscardHandler))})
	require.NoError(tb, err)
	tb.Cleanup(c.Close)
	return c
}

// floor returns work that runs an empty workflow on the server's own Temporal, eagerly, to its result.
func (l *load) floor(tb testing.TB) func(int) error {
	const queue = "floor"
	c := l.temporal(tb)
	w := worker.New(c, queue, worker.Options{})
	w.RegisterWorkflowWithOptions(func(workflow.Context) error { return nil }, workflow.RegisterOptions{Name: "Empty"})
	require.NoError(tb, w.Start())
	tb.Cleanup(w.Stop)
	return func(int) error {
		run, err := c.ExecuteWorkflow(tb.Context(), client.StartWorkflowOptions{ID: uuid.Must(uuid.NewV7()).String(), TaskQueue: queue, EnableEagerStart: true}, "Empty")
		if err != nil {
			return err
		}
		return run.Get(tb.Context(), nil)
	}
}
