package master

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"sync/atomic"
	"time"

	"github.com/lockstep-config/lockstep/internal/device"
	"github.com/lockstep-config/lockstep/internal/inventory"
	"github.com/lockstep-config/lockstep/internal/protocol/rules"
	"github.com/lockstep-config/lockstep/internal/store"
)

// The pause between two connections. The longest stays well under the time that a change waits for its devices.
const (
	shortestPause = 50 * time.Millisecond
	longestPause  = 2 * time.Second
)

// longestResistance is the longest pause before a device that refuses its applied configuration is offered it again.
const longestResistance = 4 * time.Second

// session masters one target, over one connection after another.
type session struct {
	store  *store.Store
	target *inventory.Target
	master rules.Master
	log    *slog.Logger

	// ready is the connection while it is synchronized.
	ready atomic.Pointer[device.Conn]
	// uncovered is set while the device may hold configuration that only a changed model makes Lockstep's concern.
	uncovered atomic.Bool
	// reason is what the store says of an unreachable device, so that a repeated failure writes nothing.
	reason     string
	reasonTerm rules.Term
	backoff    time.Duration

	stop context.CancelFunc
	done chan struct{}
}

func startSession(ctx context.Context, st *store.Store, target *inventory.Target, m rules.Master, log *slog.Logger) *session {
	s := &session{store: st, target: target, master: m, log: log.With("target", target.Name), done: make(chan struct{})}
	ctx, s.stop = context.WithCancel(ctx)
	go s.run(ctx)
	return s
}

func (s *session) over() bool {
	select {
	case <-s.done:
		return true
	default:
		return false
	}
}

func (s *session) run(ctx context.Context) {
	defer close(s.done)
	for {
		began := time.Now()
		err := s.connect(ctx)
		if ctx.Err() == nil && !errors.Is(err, rules.ErrDeposed) {
			err = s.disconnect(ctx, err)
		}
		if ctx.Err() != nil || errors.Is(err, rules.ErrDeposed) {
			return
		}
		if time.Since(began) > longestPause {
			s.backoff = 0
		}
		s.backoff = min(max(2*s.backoff, shortestPause), longestPause)
		pause(ctx, s.backoff/2+rand.N(s.backoff/2))
	}
}

func (s *session) disconnect(ctx context.Context, cause error) error {
	if cause.Error() == s.reason && s.master.Term == s.reasonTerm {
		return nil
	}
	err := s.store.Step(ctx, func(st *store.State) error { return rules.Disconnect(st, s.master, cause.Error()) })
	if err == nil {
		if s.reason == "" {
			// The cause may quote the device, and so a value: "lockstep targets" shows it to those who may read the target.
			s.log.Warn("target is unreachable", "term", s.master.Term)
		}
		s.reason, s.reasonTerm = cause.Error(), s.master.Term
	}
	return err
}

// connect lasts for one connection, and so one term. It returns why that ended.
func (s *session) connect(ctx context.Context) error {
	conn, err := dial(ctx, s.target)
	if err != nil {
		return err
	}
	defer conn.Close()
	var known bool
	var next rules.Master
	if err := s.store.Step(ctx, func(st *store.State) (err error) {
		t := st.Target(s.target.Name)
		known = t.Baseline != 0
		s.uncovered.Store(known && t.Covered != s.target.Model.Digest())
		next, err = rules.BeginTerm(st, s.master)
		return err
	}); err != nil {
		return err
	}
	s.master = next
	// From here on the device refuses whatever an earlier term still has on its way.
	if err := conn.Claim(ctx, device.Election{Low: uint64(s.master.Term)}); err != nil {
		return err
	}
	if !known {
		if err := s.importBaseline(ctx, conn); err != nil {
			return fmt.Errorf("cannot import its configuration: %w", err)
		}
	}
	released := s.store.Watch(store.OnJob(s.target.Name))
	defer released.Close()
	if known && !s.target.Persistent {
		if err := s.resynchronize(ctx, conn, released); err != nil {
			return err
		}
	}
	s.ready.Store(&conn)
	defer s.ready.Store(nil)
	s.reason = ""
	record := func(st *store.State) error { return rules.Synchronized(st, s.master) }
	for {
		if err := s.work(ctx, conn, record, s.do); err != nil {
			return err
		}
		if err := await(ctx, conn, released, nil); err != nil {
			return err
		}
		record = func(*store.State) error { return nil }
	}
}

// resynchronize returns once the device has its applied configuration. While the device refuses that,
// it does the jobs that may change what is applied.
func (s *session) resynchronize(ctx context.Context, conn device.Conn, released *store.Watch) error {
	for pause := longestPause / 4; ; pause = min(2*pause, longestResistance) {
		outcome, err := outcomeOf(s.synchronize(ctx, conn, nil))
		if err != nil || outcome.Refusal == nil {
			return err
		}
		resist := func(st *store.State) error { return rules.Resist(st, s.master, *outcome.Refusal) }
		if err := s.work(ctx, conn, resist, s.doUnsynchronized); err != nil {
			return err
		}
		if err := await(ctx, conn, released, time.After(pause)); err != nil {
			return err
		}
	}
}

// work does the target's jobs, one at a time, until there is none. Each step of the store records what was done,
// beginning with record, and fetches the next job.
func (s *session) work(ctx context.Context, conn device.Conn, record func(*store.State) error,
	do func(context.Context, device.Conn, *rules.Job) (rules.Outcome, error),
) error {
	for {
		var job *rules.Job
		if err := s.store.Step(ctx, func(st *store.State) (err error) {
			if err = record(st); err == nil {
				job, err = rules.NextJob(st, s.master)
			}
			return err
		}); err != nil || job == nil {
			return err
		}
		// A Set that ends without an answer may still arrive. Only a new term shuts it out, so the connection ends too.
		outcome, err := do(ctx, conn, job)
		if err != nil {
			return fmt.Errorf("transaction %d: %w", job.Index, err)
		}
		s.backoff = 0
		record = func(st *store.State) error { return rules.Report(st, s.master, job, outcome) }
	}
}

func await(ctx context.Context, conn device.Conn, released *store.Watch, timeout <-chan time.Time) error {
	select {
	case <-released.C:
	case <-timeout:
	case <-conn.Done():
		return errors.New("the connection was lost")
	case <-ctx.Done():
		return ctx.Err()
	}
	return nil
}
