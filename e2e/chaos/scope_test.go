package chaos_test

import (
	"context"
	"fmt"
	"math/rand/v2"
	"slices"

	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/e2e/chaos"
	"github.com/lockstep-config/lockstep/internal/testkit/testbed"
	"github.com/lockstep-config/lockstep/starter"
)

// scope is what the configuration file leaves out.
type scope struct {
	narrow  bool
	ignored map[change.Target]string
	// changes counts how often it has changed.
	changes int
}

// The changes of scope, which come in this order again and again.
const (
	narrowed  = "reload with a narrower model"
	ignoring  = "reload that ignores more"
	widened   = "reload with a wider model"
	observing = "reload that ignores less"
)

// file returns what the configuration file is to say.
func (r *run) file() testbed.Options {
	o := r.options
	if o.Targets = slices.Clone(o.Targets); r.scope.narrow {
		o.Model.Modules = testbed.DemoModel().Modules
	}
	for n, name := range r.targets {
		if o.Targets[n].Settings += fmt.Sprint(", timeout: ", r.timeout); r.scope.ignored[name] != "" {
			o.Targets[n].Settings += fmt.Sprintf(", ignore: [%q]", r.scope.ignored[name])
		}
	}
	return o
}

// reconfigure writes the file anew after an edit, and asks a node to reload it. One that is away reads it when it starts.
func (r *run) reconfigure(ctx context.Context, node *testbed.Server, edit func()) (starter.Reloaded, error) {
	r.filing.Lock()
	defer r.filing.Unlock()
	edit()
	r.bed.Configure(r.file())
	ctx, cancel := context.WithTimeout(ctx, attemptTime)
	defer cancel()
	return ask(ctx, node, func(ctx context.Context, c *starter.Client) (starter.Reloaded, error) {
		return c.Reload(ctx, starter.ReloadOptions{})
	})
}

// start keeps the file from being written while a node reads it.
func (r *run) start(node *testbed.Server) {
	r.filing.Lock()
	defer r.filing.Unlock()
	node.Start()
}

func (r *run) rescopeOnce(ctx context.Context, random *rand.Rand) {
	var how string
	reloaded, err := r.reconfigure(ctx, pick(random, r.nodes), func() {
		how = []string{narrowed, ignoring, widened, observing}[r.scope.changes%4]
		switch r.scope.changes++; how {
		case ignoring:
			for range len(r.targets) / 2 {
				r.scope.ignored[pick(random, r.targets)] = chaos.Entry(chaos.Spare) + pick(random, []string{"", "/config/mtu"})
			}
		case observing:
			clear(r.scope.ignored)
		default:
			r.scope.narrow = how == narrowed
		}
	})
	if err == nil && len(reloaded.Scopes) > 0 {
		r.mu.Lock()
		defer r.mu.Unlock()
		r.reloads[how]++
	}
}

// widen brings everything into the scope.
func (r *run) widen() {
	testbed.Eventually(r, func() error {
		_, err := r.reconfigure(r.Context(), r.nodes[0], func() {
			r.scope.narrow = false
			clear(r.scope.ignored)
		})
		return err
	})
}
