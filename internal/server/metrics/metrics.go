// Package metrics exports a node's Prometheus metrics. No label takes a target's name or anything
// else that a user chooses, so the number of series is fixed.
package metrics

import (
	"context"
	"net/http"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/auth"
	"github.com/lockstep-config/lockstep/internal/protocol/rules"
	"github.com/lockstep-config/lockstep/internal/service"
	"github.com/lockstep-config/lockstep/internal/service/targets"
	"github.com/lockstep-config/lockstep/workflows"
)

// Metrics is safe for concurrent use.
type Metrics struct {
	phases   *prometheus.HistogramVec
	outcomes *prometheus.CounterVec
}

// New returns metrics that start at zero.
func New() *Metrics {
	m := &Metrics{
		phases: prometheus.NewHistogramVec(prometheus.HistogramOpts{
			Name:    "lockstep_phase_duration_seconds",
			Help:    "Time that one run of a phase took on this node, with its waiting.",
			Buckets: prometheus.ExponentialBuckets(0.0005, 4, 10),
		}, []string{"phase"}),
		outcomes: prometheus.NewCounterVec(prometheus.CounterOpts{
			Name: "lockstep_transactions_total",
			Help: "Transactions that ended on this node.",
		}, []string{"status"}),
	}
	for _, status := range []change.Status{change.Applied, change.Failed, change.Aborted} {
		m.outcomes.WithLabelValues(string(status))
	}
	return m
}

// Phase records one run of a phase.
func (m *Metrics) Phase(name workflows.Activity, took time.Duration) {
	m.phases.WithLabelValues(string(name)).Observe(took.Seconds())
}

// Observe takes the store's events.
func (m *Metrics) Observe(events []rules.Event) {
	for _, e := range events {
		if e.Kind == rules.EventEnd {
			m.outcomes.WithLabelValues(string(e.Status)).Inc()
		}
	}
}

// Handler serves the metrics. The gauges are read from the store at each scrape, and are the same on every node.
func (m *Metrics) Handler(c *service.Core) http.Handler {
	registry := prometheus.NewRegistry()
	registry.MustRegister(m.phases, m.outcomes, gauges{c},
		collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	return promhttp.HandlerFor(registry, promhttp.HandlerOpts{MaxRequestsInFlight: 4})
}

type gauges struct{ core *service.Core }

// Describe leaves the collector unchecked, since what it yields depends on whether the store answers.
func (gauges) Describe(chan<- *prometheus.Desc) {}

func (g gauges) Collect(out chan<- prometheus.Metric) {
	gauge := func(name, help string, value int) {
		out <- prometheus.MustNewConstMetric(prometheus.NewDesc("lockstep_"+name, help, nil, nil), prometheus.GaugeValue, float64(value))
	}
	ctx, cancel := context.WithTimeout(auth.With(context.Background(), auth.System("metrics")), 5*time.Second)
	defer cancel()
	all, err := targets.New(g.core).List(ctx)
	gauge("store_up", "Whether the store answers.", count(err == nil))
	gauge("nodes_differing", "Other nodes whose inventory or models are not this node's.", len(g.core.Fleet.Differing()))
	if err != nil {
		return
	}
	var unreachable, held, drifted, mastered, queued, deepest int
	for _, t := range all {
		unreachable += count(t.Link != rules.LinkReady)
		held += count(t.Held() != nil)
		drifted += count(t.Drifted > 0)
		mastered += count(g.core.Fleet.Masters(t.Name))
		queued, deepest = queued+len(t.Queue), max(deepest, len(t.Queue))
	}
	gauge("targets", "Targets in the inventory.", len(all))
	gauge("targets_unreachable", "Targets without a synchronized connection.", unreachable)
	gauge("targets_held", "Targets that take no change until an operator acts.", held)
	gauge("targets_drifted", "Targets that differed from their applied configuration at the latest check.", drifted)
	gauge("targets_mastered", "Targets that this node masters.", mastered)
	gauge("queue_depth", "Unfinished proposals, over all targets.", queued)
	gauge("queue_depth_max", "Unfinished proposals on the target that has most.", deepest)
}

func count(yes bool) int {
	if yes {
		return 1
	}
	return 0
}
