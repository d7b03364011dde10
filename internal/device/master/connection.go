package master

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/lockstep-config/lockstep/internal/device"
	"github.com/lockstep-config/lockstep/internal/protocol/rules"
	"github.com/lockstep-config/lockstep/internal/store"
)

// connect lasts for one connection, and so one term. It returns why that ended.
func (s *session) connect(ctx context.Context) error {
	if err := s.yield(ctx); err != nil {
		return err
	}
	conn, err := dial(ctx, s.target)
	if err != nil {
		return err
	}
	defer conn.Close()
	s.hold = hold{}
	if _, locks := conn.(device.Locker); locks {
		turns := s.store.Watch(store.OnTarget(s.target.Name))
		defer turns.Close()
		s.turns = turns.C
	}
	var next rules.Master
	if err := s.step(ctx, func(st *store.State) (err error) {
		if err = rules.Arrive(st, s.master, s.target.Endpoint.Address); err == nil {
			next, err = rules.BeginTerm(st, s.master)
		}
		// Whoever had the device before may have changed it, and a resynchronization would wipe that out.
		if t := st.Target(s.target.Name); t.Takeover && !s.target.Persistent {
			t.Suspect(rules.DoubtTaken)
		}
		return err
	}); err != nil {
		return err
	}
	s.master = next
	if err := s.prepare(ctx, conn); err != nil {
		return err
	}
	s.ready.Store(&conn)
	defer s.ready.Store(nil)
	if s.reason != "" {
		s.log.Info("target is reachable again", "term", s.master.Term)
	}
	s.reason = ""
	return s.serve(ctx, conn)
}

// prepare returns once the device is fenced, its scope has been read, and it holds what it should.
func (s *session) prepare(ctx context.Context, conn device.Conn) (err error) {
	known, doubted, takeover := s.record.Baseline != 0, s.record.Doubt != "", s.record.Takeover
	var overwrite bool
	if doubted && !takeover {
		// It may be somebody else's device, whose master even a claim would lock out.
		if overwrite, err = s.recognize(ctx, conn, ""); err != nil {
			return err
		}
	}
	// From here on the device refuses whatever an earlier term still has on its way.
	if err := s.claim(ctx, conn); err != nil {
		return err
	}
	suspect := doubted && takeover
	if known && !doubted && s.target.Persistent {
		suspect, err = s.mayBeEmpty(ctx, conn)
	}
	if suspect && err == nil {
		overwrite, err = s.recognize(ctx, conn, rules.DoubtEmptied)
	}
	if err != nil {
		return err
	}
	if !known || s.record.Scope != s.target.Scope.ID() {
		if err := s.rescope(ctx, conn); err != nil {
			return fmt.Errorf("cannot import its configuration: %w", err)
		}
	}
	if overwrite || known && !s.target.Persistent {
		return s.resynchronize(ctx, conn)
	}
	return nil
}

// serve does the target's jobs as they come, and asks again for what the device could not give.
func (s *session) serve(ctx context.Context, conn device.Conn) error {
	record := func(st *store.State) error { return rules.Synchronized(st, s.master, s.resent) }
	var again <-chan time.Time
	for pause := longestPause / 2; ; {
		if err := s.work(ctx, conn, record, s.do); err != nil {
			return err
		}
		if record = nothing; s.record.Takeover {
			return errAgain
		}
		if len(s.record.Gaps) > 0 && again == nil {
			again, pause = time.After(pause), min(2*pause, longestGap)
		}
		select {
		case <-s.news.C:
			continue
		case <-s.turns:
			continue
		case <-s.lapse:
			record = func(st *store.State) error { return rules.Lapse(st, s.master, s.prepared) }
			continue
		case <-conn.Done():
			return errLost
		case <-ctx.Done():
			return ctx.Err()
		case <-again:
		case <-s.mend:
		}
		if again = nil; len(s.record.Gaps) > 0 {
			if err := s.mendGaps(ctx, conn, s.record.Gaps); err != nil {
				return err
			}
		}
	}
}

// resynchronize returns once the device has its applied configuration. While the device refuses that,
// it does the jobs that may change what is applied.
func (s *session) resynchronize(ctx context.Context, conn device.Conn) error {
	for pause := longestPause / 4; ; pause = min(2*pause, longestResistance) {
		sent, err := s.synchronize(ctx, conn, nil)
		if len(sent) > 0 && !device.IsRefusal(err) {
			s.resent = sent // A Set that got no answer may have arrived.
		}
		outcome, err := outcomeOf(rules.Outcome{}, err)
		if err != nil || outcome.Refusal == nil {
			return err
		}
		resist := func(st *store.State) error { return rules.Resist(st, s.master, *outcome.Refusal) }
		if err := s.work(ctx, conn, resist, s.doUnsynchronized); err != nil {
			return err
		}
		if err := s.await(ctx, conn, time.After(pause)); err != nil {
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
		if err := s.step(ctx, func(st *store.State) (err error) {
			if err = record(st); err == nil {
				job, err = rules.NextJob(st, s.master)
			}
			return err
		}); err != nil {
			return err
		}
		if s.record.Link == rules.LinkReady {
			s.resent = nil
		}
		if err := s.letGo(ctx, conn, job); err != nil || job == nil {
			return err
		}
		// A Set that ends without an answer may still arrive. Only a new term shuts it out, so the connection ends too.
		outcome, err := do(ctx, conn, job)
		if busy, ok := errors.AsType[*device.Busy](err); ok {
			if record, err = nothing, s.awaitLock(ctx, conn, job, busy); err == nil {
				continue
			}
		}
		if err != nil {
			return fmt.Errorf("transaction %d: %w", job.Index, err)
		}
		s.backoff, s.pause = 0, 0
		record = func(st *store.State) error { return rules.Report(st, s.master, job, outcome) }
	}
}

func nothing(*store.State) error { return nil }

var (
	errLost = errors.New("the connection was lost")
	// errAgain ends a connection that is sound, for the sake of a new term.
	errAgain = errors.New("a new term is wanted")
)

func (s *session) await(ctx context.Context, conn device.Conn, timeout <-chan time.Time) error {
	select {
	case <-s.news.C:
	case <-s.turns:
	case <-timeout:
	case <-conn.Done():
		return errLost
	case <-ctx.Done():
		return ctx.Err()
	}
	return nil
}
