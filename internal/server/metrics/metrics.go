// Package metrics exports a node's Prometheus metrics. No label takes a target's name or anything
// else that a user chooses, so the number of series is fixed, and each is there before it first moves.
package metrics

import (
	"crypto/tls"
	"net/http"
	"sync/atomic"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promauto"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/protocol/rules"
	"github.com/lockstep-config/lockstep/internal/service"
	"github.com/lockstep-config/lockstep/internal/service/intents"
	"github.com/lockstep-config/lockstep/workflows"
)

// Metrics is safe for concurrent use.
type Metrics struct {
	registry *prometheus.Registry

	phases                      *prometheus.HistogramVec
	outcomes, refusals, refused *prometheus.CounterVec
	terms, rescopes, resyncs    prometheus.Counter
	readBacks                   readBacks

	// scraped asks for the intents to be counted again. tally is nil until they have been.
	scraped chan struct{}
	tally   atomic.Pointer[intents.Tally]
}

// stage is what a device was asked to do when it refused.
type stage string

var stages = map[rules.EventKind]stage{
	rules.EventDecline: "prepare", rules.EventRefuse: "apply", rules.EventStick: "undo", rules.EventResist: "resync",
}

// New returns metrics that start at zero.
func New() *Metrics {
	registry := prometheus.NewRegistry()
	registry.MustRegister(collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	factory := promauto.With(registry)
	counter := func(name, help string) prometheus.Counter {
		return factory.NewCounter(prometheus.CounterOpts{Name: prefix + name, Help: help})
	}
	counters := func(name, help, label string) *prometheus.CounterVec {
		return factory.NewCounterVec(prometheus.CounterOpts{Name: prefix + name, Help: help}, []string{label})
	}
	m := &Metrics{
		registry: registry, scraped: make(chan struct{}, 1),
		phases: factory.NewHistogramVec(prometheus.HistogramOpts{
			Name:    prefix + "phase_duration_seconds",
			Help:    "Time that one run of a phase took on this node, with its waiting.",
			Buckets: prometheus.ExponentialBuckets(0.0005, 4, 10),
		}, []string{"phase"}),
		outcomes: counters("transactions_total", "Transactions that ended on this node.", "status"),
		refusals: counters("device_refusals_total", "Refusals by the devices that this node masters.", "stage"),
		refused:  counters("requests_refused_total", "Requests that this node refused as too large or too many.", "cause"),
		terms:    counter("device_connections_total", "Connections that this node has made to the devices that it masters."),
		rescopes: counter("scope_changes_total", "Changes of a target's scope that this node put in force."),
		resyncs:  counter("resynchronizations_total", "Times that this node gave a device its applied configuration again."),
	}
	for _, status := range []change.Status{change.Applied, change.Failed, change.Aborted} {
		m.outcomes.WithLabelValues(string(status))
	}
	for _, stage := range stages {
		m.refusals.WithLabelValues(string(stage))
	}
	for _, cause := range []cause{causeMemory, causeLimit} {
		m.refused.WithLabelValues(string(cause))
	}
	return m
}

const prefix = "lockstep_"

// Phase records one run of a phase.
func (m *Metrics) Phase(name workflows.Activity, took time.Duration) {
	m.phases.WithLabelValues(string(name)).Observe(took.Seconds())
}

// Observe takes the store's events.
func (m *Metrics) Observe(events []rules.Event) {
	for _, e := range events {
		switch {
		case e.Kind == rules.EventEnd:
			m.outcomes.WithLabelValues(string(e.Status)).Inc()
			m.readBacks.note(e.Index)
		case e.Kind == rules.EventTerm:
			m.terms.Inc()
		case e.Kind == rules.EventNote && e.Request == change.KindScope:
			m.rescopes.Inc()
		case e.Kind == rules.EventNote && e.Request == change.KindResync:
			m.resyncs.Inc()
		case stages[e.Kind] != "":
			m.refusals.WithLabelValues(string(stages[e.Kind])).Inc()
		}
	}
}

// Handler serves the metrics. Call it once. The settings for TLS are the guard's, and nil on a plaintext server.
func (m *Metrics) Handler(c *service.Core, settings *tls.Config) http.Handler {
	m.registry.MustRegister(collector{m, c, settings})
	return promhttp.HandlerFor(m.registry, promhttp.HandlerOpts{MaxRequestsInFlight: 4})
}
