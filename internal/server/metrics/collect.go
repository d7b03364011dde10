package metrics

import (
	"context"
	"crypto/tls"
	"errors"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/auth"
	"github.com/lockstep-config/lockstep/internal/inventory/memory"
	"github.com/lockstep-config/lockstep/internal/inventory/profile"
	"github.com/lockstep-config/lockstep/internal/protocol/rules"
	"github.com/lockstep-config/lockstep/internal/service"
	"github.com/lockstep-config/lockstep/internal/service/intents"
	"github.com/lockstep-config/lockstep/internal/service/targets"
	"github.com/lockstep-config/lockstep/internal/store"
)

const (
	// patience is how long a scrape waits for the store.
	patience = 5 * time.Second
	// recently is how long an ended rollout is still counted.
	recently = time.Hour
)

// collector yields what is read at each scrape. What comes from the store is the same on every node.
type collector struct {
	metrics *Metrics
	core    *service.Core
	tls     *tls.Config
}

// Describe leaves the collector unchecked, since what it yields depends on whether the store answers.
func (collector) Describe(chan<- *prometheus.Desc) {}

func (c collector) Collect(to chan<- prometheus.Metric) {
	ctx, cancel := context.WithTimeout(auth.With(context.Background(), auth.System("metrics")), patience)
	defer cancel()
	var hooks []string
	for _, hook := range c.core.Inventory.Current().Webhooks {
		hooks = append(hooks, hook.Key())
	}
	all, unlisted := targets.New(c.core).List(ctx)
	census, uncounted := c.core.Store.Census(ctx, hooks, time.Now().Add(-recently))
	failures, unread := c.metrics.readBacks.count(ctx, c.core.Store)
	up, out := errors.Join(unlisted, uncounted, unread) == nil, series(to)

	out.gauge("store_up", "Whether the store answers.", count(up))
	out.put(prometheus.CounterValue, "read_back_failures_total", "Devices that acknowledged a change and did not show it, in the transactions that ended on this node.", float64(failures), nil)
	c.node(out)
	if !up {
		return
	}
	c.targets(out, all)
	out.links(all)
	out.census(census)
	out.intents(c.metrics.latestTally())
}

func (c collector) node(out series) {
	out.gauge("nodes_differing", "Other nodes whose inventory or models are not this node's.", len(c.core.Fleet.Differing()))
	out.put(prometheus.GaugeValue, "memory_limit_bytes", "The memory that this node may use.", float64(memory.Process().Bytes), nil)
	if c.tls == nil {
		return
	}
	if current, err := c.tls.GetConfigForClient(nil); err == nil {
		out.put(prometheus.GaugeValue, "certificate_expiry_timestamp_seconds", "When this node's TLS certificate expires.", float64(current.Certificates[0].Leaf.NotAfter.Unix()), nil)
	}
}

func (c collector) targets(out series, all []targets.Report) {
	var unreachable, held, drifted, unread, locked, confirming, mastered, queued, deepest int
	confirmations := map[rules.Index]bool{}
	for n := range all {
		t := &all[n]
		unreachable += count(t.Link != rules.LinkReady)
		held += count(t.Held() != nil)
		drifted += count(t.Drifted > 0)
		unread += count(len(t.Gaps) > 0)
		locked += count(t.Busy != "")
		mastered += count(c.core.Fleet.Masters(t.Name))
		queued, deepest = queued+len(t.Queue), max(deepest, len(t.Queue))
		if t.Confirming != 0 {
			confirming, confirmations[t.Confirming] = confirming+1, true
		}
	}
	out.gauge("targets", "Targets in the inventory.", len(all))
	out.gauge("targets_unreachable", "Targets without a synchronized connection.", unreachable)
	out.gauge("targets_held", "Targets that take no change until an operator acts.", held)
	out.gauge("targets_drifted", "Targets that differed from their applied configuration at the latest check.", drifted)
	out.gauge("targets_partly_read", "Targets with a subtree that their device could not give.", unread)
	out.gauge("targets_locked", "Targets whose next change waits because somebody else has locked the device.", locked)
	out.gauge("targets_confirming", "Targets with a change that awaits confirmation.", confirming)
	out.gauge("targets_mastered", "Targets that this node masters.", mastered)
	out.gauge("confirmations_running", "Changes that are taken back unless they are confirmed in time.", len(confirmations))
	out.gauge("queue_depth", "Unfinished proposals, over all targets.", queued)
	out.gauge("queue_depth_max", "Unfinished proposals on the target that has most.", deepest)
}

// series takes those of one scrape.
type series chan<- prometheus.Metric

func (s series) put(kind prometheus.ValueType, name, help string, value float64, labels prometheus.Labels) {
	s <- prometheus.MustNewConstMetric(prometheus.NewDesc(prefix+name, help, nil, labels), kind, value)
}

func (s series) gauge(name, help string, value int) {
	s.put(prometheus.GaugeValue, name, help, float64(value), nil)
}

func (s series) links(all []targets.Report) {
	type kind struct {
		protocol profile.Protocol
		link     rules.Link
	}
	counts := map[kind]int{}
	for n := range all {
		if t := &all[n]; t.Configured != nil {
			counts[kind{t.Configured.Endpoint.Protocol, t.Link}]++
		}
	}
	for _, protocol := range []profile.Protocol{profile.GNMI, profile.NETCONF} {
		for link, word := range map[rules.Link]string{
			rules.LinkConnecting: "connecting", rules.LinkSyncing: "syncing", rules.LinkReady: "ready", rules.LinkUnreachable: "unreachable",
		} {
			s.put(prometheus.GaugeValue, "target_links", "Targets by their protocol and the state of their connection.",
				float64(counts[kind{protocol, link}]), prometheus.Labels{"protocol": protocol.String(), "link": word})
		}
	}
}

func (s series) census(c store.Census) {
	rollouts, approvals := map[change.RolloutStatus]int{}, 0
	for _, r := range c.Rollouts {
		rollouts[r.Status] += count(!r.Plain)
		approvals += count(r.Status == change.RolloutAwaitingApproval)
	}
	for _, status := range []change.RolloutStatus{
		change.RolloutRunning, change.RolloutAwaitingApproval, change.RolloutScheduled, change.RolloutPaused, change.RolloutUndoing,
		change.RolloutComplete, change.RolloutUndone, change.RolloutCanceled, change.RolloutFailed,
	} {
		s.put(prometheus.GaugeValue, "rollouts", "Rollouts that are unfinished, or ended within the last hour.", float64(rollouts[status]), prometheus.Labels{"status": string(status)})
	}
	s.gauge("approvals_waiting", "Changes and rollouts that wait for approval.", approvals)
	s.gauge("nodes", "Nodes that hold a lease.", c.Nodes)
	s.gauge("candidates_open", "Candidates that have neither committed nor aborted.", c.Candidates)
	s.gauge("console_logins", "Logins to the console that have neither expired nor logged out.", c.Logins)
	s.gauge("webhook_notices_waiting", "Notices that a webhook has yet to take.", c.Notices)
	s.gauge("webhook_notices_failing", "Those of them that have been posted in vain, and again.", c.Retried)
}

func (s series) intents(t *intents.Tally) {
	if t != nil {
		s.gauge("intents", "Intents that are in force on some target.", t.Intents)
		s.gauge("intents_overridden", "Intents that a plain change has gone against.", t.Overridden)
		s.gauge("targets_overridden", "Targets on which a plain change has gone against an intent.", t.Targets)
	}
}

func count(yes bool) int {
	if yes {
		return 1
	}
	return 0
}
