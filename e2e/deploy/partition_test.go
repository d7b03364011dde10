package deploy

import (
	"context"
	"fmt"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/data/pause"
	"github.com/lockstep-config/lockstep/internal/simulator"
	"github.com/lockstep-config/lockstep/internal/testkit/testbed"
	"github.com/lockstep-config/lockstep/starter"
)

// cluster is three nodes, each on a host of its own.
type cluster struct {
	*site
	backend services
	hosts   []host
	nodes   []*testbed.Server
}

// The kinds of device. One that arbitrates refuses a stale master itself, and the others trust whoever writes.
const arbitrating, trusting, netconf = "arbitrating", "trusting", "netconf"

func nodeName(n int) string { return fmt.Sprint("node", n+1) }

func startCluster(t *testing.T) *cluster {
	need(t, "nft", "temporal")
	var targets []testbed.Target
	for n := 2; n <= 4; n++ {
		targets = append(targets,
			testbed.Target{Name: fmt.Sprint(arbitrating, n)},
			testbed.Target{Name: fmt.Sprint(trusting, n), Device: simulator.Options{Behaviour: simulator.IgnoresExtensions}, Settings: "persistent: false"},
			testbed.Target{Name: fmt.Sprint(netconf, n)}.OverNETCONF())
	}
	c := &cluster{site: newSite(t, targets, ""), backend: startServices(t)}
	for n := range 3 {
		h := newHost(t)
		node := testbed.NewServer(t, "--name", nodeName(n), "--config", c.ConfigFile(), "--temporal", string(c.backend)+":7233",
			"--listen", ":9339", "--http-listen", ":9340", "--console-listen", ":9341")
		node.Wrapper, node.Env = h.inside(), c.backend.environment()
		node.Start()
		c.hosts, c.nodes = append(c.hosts, h), append(c.nodes, node)
	}
	c.awaitTargets(c.client(c.hosts[0].gnmi()), spreadOver(3))
	return c
}

// TestPartitionFromTheStore cuts a busy node off from PostgreSQL and Temporal. It still reaches its devices, and clients reach it.
func TestPartitionFromTheStore(t *testing.T) {
	c := startCluster(t)
	const victim = 2
	lost, others := c.hosts[victim], c.client(c.hosts[0].gnmi(), c.hosts[1].gnmi())
	b := c.browser()
	b.logIn(lost.console(""))
	for _, h := range c.hosts {
		c.checkDoors(h)
		assert.Contains(t, b.open(h.console("/api/v1/targets")), netconf, "a login on one node counts on every node")
	}
	share := c.share(others, victim)
	w := c.startWriting(others)
	w.awaitProgress()

	mend := lost.cut(t, string(c.backend))
	began, before := time.Now(), c.journals()
	c.awaitTargets(others, spreadOver(2))
	t.Logf("the node's targets were ready under new masters after %s", since(began))
	w.awaitProgress()
	t.Logf("every target had taken new changes after %s", since(began))

	// These would have the node write, if anything did: a client's request, and a device that has lost its configuration.
	await(t, lost.http("/readyz"), "503 the store does not answer")
	run(t, nil, lost.inside("bash", "-c", `: <"/dev/tcp/${0/://}"`, c.Devices[share[trusting]].Address())...) // It still reaches its devices.
	asking, cancel := context.WithTimeout(t.Context(), time.Second)
	defer cancel()
	_, err := c.client(lost.gnmi()).Apply(asking, setting("*", banner, "through the lost node"))
	require.Error(t, err)
	c.Devices[share[trusting]].RestartEmpty()
	w.awaitProgress()
	during := c.journals()
	for _, name := range share {
		checkFenced(t, name, before[name], during[name][len(before[name]):])
	}
	assert.Contains(t, b.open(c.hosts[0].console("/api/v1/targets")), netconf, "a login outlasts its node")

	c.rejoin(victim, mend, others)
	w.awaitProgress()
	w.stop()
	c.changeAll(lost, "through the node that is back")
	c.command(lost.gnmi(), "verify")
	b.submit(c.hosts[1].console("/logout"), nil)
	assert.Regexp(t, "^401 ", b.open(lost.console("/api/v1/targets")), "a logout on one node counts on every node")
}

// TestPartitionFromEverything cuts off the node that a client is connected to, as a pulled cable does.
func TestPartitionFromEverything(t *testing.T) {
	c := startCluster(t)
	const victim = 2
	lost, others := c.hosts[victim], c.client(c.hosts[0].gnmi())
	w := c.startWriting(c.client(lost.gnmi(), c.hosts[0].gnmi(), c.hosts[1].gnmi()))
	w.awaitProgress()

	mend := lost.cut(t, string(c.backend), front)
	began := time.Now()
	c.awaitTargets(others, spreadOver(2))
	t.Logf("the node's targets were ready under new masters after %s", since(began))
	w.awaitProgress()
	t.Logf("its client had turned to another node, and every target had taken new changes, after %s", since(began))

	c.rejoin(victim, mend, others)
	w.awaitProgress()
	w.stop()
	c.command(lost.gnmi(), "verify")
}

func since(began time.Time) time.Duration { return time.Since(began).Round(100 * time.Millisecond) }

func (c *cluster) rejoin(n int, mend func(), others *starter.Client) {
	mend()
	began := time.Now()
	c.awaitTargets(others, spreadOver(3))
	await(c.t, c.hosts[n].http("/readyz"), "200 ok")
	c.t.Logf("the node was ready, and had its share again, %s after the network came back", since(began))
	assert.Contains(c.t, c.nodes[n].Log(), "lease has ended")
}

// share returns a target of each kind that a node masters.
func (c *cluster) share(client *starter.Client, n int) map[string]string {
	share := map[string]string{}
	for _, target := range c.awaitTargets(client, spreadOver(3)) {
		if target.Node == nodeName(n) {
			share[strings.TrimRight(string(target.Name), "0123456789")] = string(target.Name)
		}
	}
	require.Len(c.t, share, 3, "the names are chosen so that the node masters a device of each kind")
	return share
}

func (c *cluster) journals() map[string][]simulator.Record {
	all := map[string][]simulator.Record{}
	for name, device := range c.Devices {
		all[name] = device.Journal()
	}
	return all
}

// checkFenced looks at all that a device was sent after its master was cut off, whether or not it took it. The old master's writes carry
// its term, or over NETCONF its session. It may finish the one write that the store had given it, ahead of its successor's first.
func checkFenced(t *testing.T, name string, before, after []simulator.Record) {
	t.Helper()
	old := before[len(before)-1].ElectionID
	require.NotZero(t, old, name)
	require.NotEmpty(t, after, name)
	for n, r := range after {
		if r.Event == simulator.SetReceived && n > 0 {
			assert.Greater(t, r.ElectionID, old, "%s got %+v", name, r)
		}
	}
}

// writers give each target the banners 1, 2, 3 and so on.
type writers struct {
	*cluster
	cancel  context.CancelFunc
	running sync.WaitGroup

	mu      sync.Mutex
	applied map[string]int
}

// mostChanges bounds a writer, which makes at most five a second.
const mostChanges = 2000

func (c *cluster) startWriting(client *starter.Client) *writers {
	ctx, cancel := context.WithCancel(c.t.Context())
	w := &writers{cluster: c, cancel: cancel, applied: map[string]int{}}
	c.t.Cleanup(w.running.Wait)
	for name := range c.Devices {
		w.running.Go(func() {
			for n := 1; n <= mostChanges && ctx.Err() == nil; n++ {
				_, err := client.Apply(c.t.Context(), setting(change.Target(name), banner, fmt.Sprint("No. ", n)))
				if c.t.Context().Err() != nil || !assert.NoError(c.t, err, name) {
					return
				}
				w.mu.Lock()
				w.applied[name] = n
				w.mu.Unlock()
				pause.For(ctx, 200*time.Millisecond)
			}
		})
	}
	return w
}

func (w *writers) count(name string) int {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.applied[name]
}

// awaitProgress waits until every target has taken a change that was asked for after this call.
func (w *writers) awaitProgress() {
	w.t.Helper()
	wanted := map[string]int{}
	for name := range w.Devices {
		wanted[name] = w.count(name) + 2
	}
	testbed.Eventually(w.t, func() error {
		for name, n := range wanted {
			if w.count(name) < n && !w.t.Failed() {
				return fmt.Errorf("%s has not taken change %d", name, n)
			}
		}
		return nil
	})
	require.False(w.t, w.t.Failed())
}

// stop checks that each device has had all of its banners, in their order, and no other.
func (w *writers) stop() {
	w.cancel()
	w.running.Wait()
	for name, journal := range w.journals() {
		wanted := []string{""}
		for n := range w.count(name) {
			wanted = append(wanted, fmt.Sprintf(`"No. %d"`, n+1))
		}
		assert.Equal(w.t, wanted, banners(journal, !strings.HasPrefix(name, trusting)), name)
	}
}

// banners returns those that a device has had, from the absent one on, and without repeats.
// A new term first gives a device that is not persistent its applied configuration. That takes off a banner which had arrived
// without its master having recorded that, so such a banner counts only once it is sent again.
func banners(journal []simulator.Record, persistent bool) []string {
	had, term := []string{""}, uint64(0)
	for _, r := range journal {
		for _, c := range r.Changes {
			if !r.Applied || r.Event != simulator.SetReceived || c.Path != banner {
				continue
			}
			if last := len(had) - 1; !persistent && r.ElectionID > term && last > 0 && c.New == had[last-1] {
				had = had[:last]
			} else if c.New != had[last] {
				had = append(had, c.New)
			}
			term = max(term, r.ElectionID)
		}
	}
	return had
}

func TestOnlyANewTermMayTakeABannerBack(t *testing.T) {
	// Each write is a banner's digit, and that of its term.
	had := func(writes string, persistent bool) string {
		var journal []simulator.Record
		for w := range strings.FieldsSeq(writes) {
			journal = append(journal, simulator.Record{
				Event: simulator.SetReceived, Applied: true, ElectionID: uint64(w[1]), Changes: []simulator.Change{{Path: banner, New: w[:1]}},
			})
		}
		return strings.Join(banners(journal, persistent), "")
	}
	assert.Equal(t, "123", had("11 21 31 22 32", false))
	assert.Equal(t, "12323", had("11 21 31 22 32", true))
	assert.Equal(t, "12323", had("11 21 32 21 32", false), "from a stale master")
	assert.Equal(t, "12323", had("11 21 31 21 31", false), "within a term")
	assert.Equal(t, "12313", had("11 21 31 12 32", false), "too far")
	assert.Equal(t, "124", had("11 21 31 22 42", false), "never sent again")
}
