package rollout

import (
	"context"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/openconfig/gnmi/proto/gnmi"

	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/device"
	"github.com/lockstep-config/lockstep/internal/protocol/rollout"
	"github.com/lockstep-config/lockstep/internal/store"
	"github.com/lockstep-config/lockstep/internal/yang/schema"
	"github.com/lockstep-config/lockstep/internal/yang/tree"
)

const (
	// readPatience is how long a device or a URL has to answer.
	readPatience = 10 * time.Second
	// readers bounds the devices that are read at once.
	readers = 128
)

// sight is what all checks saw at one look.
type sight struct {
	checks  []change.Check
	devices map[change.Target]store.Readings
	urls    map[int]rollout.Finding
}

// see runs a plan's checks. Those that name no targets cover the given ones.
func (s *Service) see(ctx context.Context, l store.Layout, batch []change.Target) sight {
	seen := sight{checks: l.Plan.Checks, devices: map[change.Target]store.Readings{}, urls: map[int]rollout.Finding{}}
	var mu sync.Mutex
	var running sync.WaitGroup
	for n, c := range seen.checks {
		if c.HTTP != "" {
			running.Go(func() {
				found := s.ask(ctx, c.HTTP)
				mu.Lock()
				defer mu.Unlock()
				seen.urls[n] = found
			})
			continue
		}
		targets := l.Covered[n]
		if c.Targets == "" {
			targets = batch
		}
		for _, name := range targets {
			if seen.devices[name] == nil {
				seen.devices[name] = store.Readings{}
			}
			seen.devices[name][n] = rollout.Reading{}
		}
	}
	p, slots := &probes{checks: seen.checks, compiled: map[probeKey]probe{}}, make(chan struct{}, readers)
	for name, readings := range seen.devices {
		slots <- struct{}{}
		running.Go(func() {
			s.read(ctx, p, name, readings)
			<-slots
		})
	}
	running.Wait()
	return seen
}

// probes compiles each check once for each model.
type probes struct {
	checks   []change.Check
	mu       sync.Mutex
	compiled map[probeKey]probe
}

type probeKey struct {
	check int
	model *schema.Model
}

func (p *probes) of(check int, model *schema.Model) (found probe, err error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	found, known := p.compiled[probeKey{check, model}]
	if !known {
		if found, err = compile(p.checks[check], model); err == nil {
			p.compiled[probeKey{check, model}] = found
		}
	}
	return found, err
}

// read fills in one target's readings.
func (s *Service) read(ctx context.Context, all *probes, name change.Target, readings store.Readings) {
	ctx, cancel := context.WithTimeout(ctx, readPatience)
	defer cancel()
	target, err := s.core.Inventory.Current().Target(name)
	if err == nil {
		err = s.core.Fleet.Read(ctx, target, func(conn device.Conn) error {
			for n := range readings {
				p, err := all.of(n, target.Model)
				var samples []rollout.Sample
				if err == nil {
					samples, err = p.sample(ctx, conn)
				}
				if readings[n] = (rollout.Reading{Samples: samples}); err != nil {
					readings[n] = rollout.Reading{Error: err.Error()}
				}
			}
			return nil
		})
	}
	for n := range readings {
		if err != nil {
			readings[n] = rollout.Reading{Error: err.Error()}
		}
	}
}

func (p probe) sample(ctx context.Context, conn device.Conn) (samples []rollout.Sample, err error) {
	kind := gnmi.GetRequest_STATE
	if p.config {
		kind = gnmi.GetRequest_ALL
	}
	held, err := conn.Get(ctx, p.path, kind)
	if err != nil {
		return nil, err
	}
	for _, m := range held.Find(p.pattern, tree.View{}) {
		for _, l := range m.Leaves() {
			wanted, has := p.wanted[m.Node()]
			samples = append(samples, rollout.Sample{Path: l.Path, Value: l.Value, Wanted: has && m.Node().Equal(wanted, l.Value)})
		}
	}
	return samples, nil
}

// judge returns a report for each check.
func (s sight) judge(before map[change.Target]store.Readings) []rollout.Report {
	reports, targets := make([]rollout.Report, len(s.checks)), slices.Sorted(maps.Keys(s.devices))
	for n, c := range s.checks {
		var findings []rollout.Finding
		if c.HTTP != "" {
			findings = append(findings, s.urls[n])
		}
		for _, name := range targets {
			if now, covered := s.devices[name][n]; covered {
				findings = append(findings, rollout.Judge(c, name, before[name][n], now)...)
			}
		}
		reports[n] = rollout.Sum(findings)
	}
	return reports
}

func (d *driver) load(ctx context.Context) (store.Layout, error) {
	if d.layout == nil {
		l, err := d.core.Store.Layout(ctx, d.name)
		if err != nil {
			return l, err
		}
		d.layout = &l
	}
	return *d.layout, nil
}

// survey reads the values from before the rollout, on every target that a check will cover.
func (d *driver) survey(ctx context.Context) error {
	l, err := d.load(ctx)
	if err != nil {
		return err
	}
	seen := d.see(ctx, l, l.Targets)
	reports := seen.judge(seen.devices)
	// What equals or a URL must say may only come about with the change.
	needed := slices.Clone(reports)
	for n, c := range l.Plan.Checks {
		if c.Equals != nil || c.HTTP != "" {
			needed[n] = rollout.Report{Verdict: change.CheckPassed}
		}
	}
	_, trouble := rollout.Verdict(needed)
	return d.step(ctx, func(r store.Rollout) {
		if r.NoteSurvey(trouble) {
			r.SetReadings(seen.devices)
			r.SetReports(store.BeforeAll, reports)
		}
	})
}

func (d *driver) look(ctx context.Context, at store.Position, task rollout.Task) error {
	l, err := d.load(ctx)
	if err != nil {
		return err
	}
	seen := d.see(ctx, l, at.InHand.Targets)
	for name := range seen.devices {
		if _, known := d.before[name]; !known {
			if d.before[name], err = d.core.Store.Readings(ctx, d.name, name); err != nil {
				return err
			}
		}
	}
	reports := seen.judge(d.before)
	verdict, reason := rollout.Verdict(reports)
	return d.step(ctx, func(r store.Rollout) {
		if r.NoteLook(task, r.Log.Now(), verdict, reason) {
			r.SetReports(at.Current, reports)
		}
	})
}
