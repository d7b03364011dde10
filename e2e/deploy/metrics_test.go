package deploy

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"strconv"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/simulator"
	"github.com/lockstep-config/lockstep/internal/testkit/testbed"
	"github.com/lockstep-config/lockstep/starter"
)

// scrape returns the value of each series, under its name and labels as the page spells them.
func scrape(t *testing.T, url string) map[string]float64 {
	t.Helper()
	text, err := page(http.Get(url))
	require.NoError(t, err)
	text, ok := strings.CutPrefix(text, "200 ")
	require.True(t, ok, text)
	values := map[string]float64{}
	for line := range strings.Lines(text) {
		if at := strings.LastIndexByte(line, ' '); !strings.HasPrefix(line, "#") {
			values[line[:at]], err = strconv.ParseFloat(strings.TrimSpace(line[at:]), 64)
			require.NoError(t, err)
		}
	}
	return values
}

// readings are the values of some of Lockstep's series, without the prefix of their names.
type readings map[string]float64

// watched is one node on loopback, whose metrics are read.
type watched struct {
	*site
	*starter.Client
}

func (w watched) expect(wanted readings) {
	w.t.Helper()
	testbed.Eventually(w.t, func() error {
		values := scrape(w.t, "http://"+w.Addresses().HTTP+"/metrics")
		for name, want := range wanted {
			if value, exists := values["lockstep_"+name]; !exists || value != want {
				return fmt.Errorf("%s is %v instead of %v; it exists: %t", name, value, want, exists)
			}
		}
		return nil
	})
}

func (w watched) parse(file string) change.Request {
	request, err := change.Parse("test", []byte(strings.ReplaceAll(file, "BANNER", banner)))
	require.NoError(w.t, err)
	return request
}

func (w watched) apply(file string, options ...starter.Option) starter.Transaction {
	w.t.Helper()
	tx, err := w.Apply(patient(w.t), w.parse(file), options...)
	require.NoError(w.t, err)
	return tx
}

func (w watched) refuses(request change.Request, cause string) {
	w.t.Helper()
	_, err := w.Apply(patient(w.t), request)
	require.ErrorContains(w.t, err, cause)
}

func (w watched) inject(target string, fault simulator.Fault) {
	require.NoError(w.t, w.Devices[target].Inject(fault))
}

// TestMetrics makes each series move, and then holds the alerts and the dashboard against a Prometheus that has scraped them.
func TestMetrics(t *testing.T) {
	need(t, "prometheus", "promtool")
	var receiving atomic.Bool
	receiver := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		if !receiving.Load() {
			w.WriteHeader(http.StatusServiceUnavailable)
		}
	}))
	t.Cleanup(receiver.Close)
	s := newSite(t, []testbed.Target{
		{Name: "leaf1"}, {Name: "leaf2", Settings: "read_back: strict"}, {Name: "leaf3", Settings: "persistent: false"}, {Name: "guarded"},
		testbed.Target{Name: "core1"}.OverNETCONF(), testbed.Target{Name: "core2"}.OverNETCONF(),
	}, fmt.Sprintf("approvals: [{targets: [guarded]}]\nlimits: {targets: 3}\nwebhooks: [{url: %q, secret: a-long-random-text, events: [rollout.needs_approval]}]", receiver.URL))
	s.Env = []string{"GOMEMLIMIT=300MiB"}
	s.Start()
	w := watched{s, s.client(s.Addresses().GNMI)}
	monitor := startPrometheus(t, s.Addresses().HTTP)
	w.expect(readings{
		`target_links{link="ready",protocol="gnmi"}`: 4, `target_links{link="ready",protocol="netconf"}`: 2, `target_links{link="unreachable",protocol="gnmi"}`: 0,
		"device_connections_total": 6, "nodes": 1, "memory_limit_bytes": 300 << 20, "intents": 0, "console_logins": 0,
	})
	expiry := scrape(t, "http://"+s.Addresses().HTTP+"/metrics")["lockstep_certificate_expiry_timestamp_seconds"]
	assert.WithinDuration(t, s.ca.TLS.Leaf.NotAfter, time.Unix(int64(expiry), 0), time.Minute)

	w.refuses(setting("guarded", banner, "x"), "needs approval")
	w.countsRefusals()
	w.countsIntents()
	w.countsWhatWaits()
	w.countsRollouts()
	w.countsUpkeep()
	w.expect(readings{"approvals_waiting": 1, `rollouts{status="awaiting-approval"}`: 0, "webhook_notices_waiting": 1, "webhook_notices_failing": 1})
	receiving.Store(true)

	b := s.browser()
	b.logIn(s.Addresses().Console)
	w.expect(readings{"console_logins": 1})
	b.submit(s.Addresses().Console+"/logout", nil)
	w.expect(readings{"console_logins": 0})

	monitor.checkShipped()
	w.expect(readings{"webhook_notices_waiting": 0, "webhook_notices_failing": 0})
}

func (w watched) countsRefusals() {
	for n, target := range []string{"leaf1", "leaf2"} {
		w.inject(target, simulator.Fault{Kind: simulator.Ignore, Count: 1})
		_, err := w.Apply(patient(w.t), setting(change.Target(target), banner, "ignored"))
		require.Equal(w.t, target == "leaf2", err != nil, "only a strict read-back fails the change: %v", err)
		w.expect(readings{"read_back_failures_total": float64(n + 1)})
	}
	w.inject("core2", simulator.Fault{Kind: simulator.Refuse, Count: 1})
	w.refuses(setting("core1,core2", banner, "x"), "at validation")
	w.expect(readings{`device_refusals_total{stage="prepare"}`: 1, `device_refusals_total{stage="apply"}`: 1, "read_back_failures_total": 2})

	w.refuses(setting("leaf1,leaf2,leaf3", banner, strings.Repeat("x", 2<<20)), "memory")
	w.refuses(setting("*", banner, "x"), "the limit is 3")
	w.expect(readings{`requests_refused_total{cause="memory"}`: 1, `requests_refused_total{cause="limit"}`: 1})
}

func (w watched) countsIntents() {
	w.apply("intent: banner\nconfig: {'leaf1,leaf2,leaf3': {BANNER: meant}}")
	w.apply("intent: domain\nconfig: {leaf1: {/system/config/domain-name: example.net}}")
	w.expect(readings{"intents": 2, "intents_overridden": 0})
	w.apply("changes: {'leaf1,leaf2': {update: {BANNER: plain}}}")
	w.expect(readings{"intents": 2, "intents_overridden": 1, "targets_overridden": 2})
	w.apply("delete_intents: [banner]")
	w.expect(readings{"intents": 1, "intents_overridden": 0, "targets_overridden": 0})
}

func (w watched) countsWhatWaits() {
	ctx := patient(w.t)
	_, err := w.Begin(ctx, "")
	require.NoError(w.t, err)
	require.NoError(w.t, w.Devices["core1"].Lock())
	w.apply("changes: {core1: {update: {BANNER: locked}}}", starter.UntilCommitted())
	tx := w.apply("changes: {'leaf1,leaf2,leaf3': {update: {BANNER: unconfirmed}}}\nconfirm_within: 10m")
	w.expect(readings{"confirmations_running": 1, "targets_confirming": 3, "targets_locked": 1, "queue_depth": 4, "candidates_open": 1})
	w.Devices["core1"].Unlock()
	_, err = w.Confirm(ctx, tx.Index)
	require.NoError(w.t, err)
	w.expect(readings{"confirmations_running": 0, "targets_confirming": 0, "targets_locked": 0, "queue_depth": 0})
}

func (w watched) countsRollouts() {
	ctx := patient(w.t)
	started, err := w.StartRollout(ctx, w.parse("changes: {'leaf1,leaf2,leaf3': {update: {BANNER: rolled}}}\nrollout: {settle: 10m}"))
	require.NoError(w.t, err)
	w.expect(readings{`rollouts{status="running"}`: 1, "confirmations_running": 1})
	_, err = w.AbortRollout(ctx, started.Name)
	require.NoError(w.t, err)
	w.expect(readings{`rollouts{status="running"}`: 0, `rollouts{status="undone"}`: 1})
}

func (w watched) countsUpkeep() {
	w.Devices["leaf3"].RestartEmpty()
	w.Devices["core2"].Offline()
	w.inject("guarded", simulator.Fault{Kind: simulator.FailGet, Path: "/vlans"})
	w.options.Targets[0].Settings = "ignore: [/system/dns]"
	w.Configure(w.options)
	w.command(w.Addresses().GNMI, "reload")
	_, err := w.Drift(patient(w.t), "guarded")
	require.NoError(w.t, err)
	w.expect(readings{"resynchronizations_total": 1, "scope_changes_total": 1, "targets_partly_read": 1, `target_links{link="unreachable",protocol="netconf"}`: 1})
}
