package master

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"strings"
	"sync/atomic"
	"time"

	"github.com/lockstep-config/lockstep/internal/data/leaf"
	"github.com/lockstep-config/lockstep/internal/device"
	"github.com/lockstep-config/lockstep/internal/failure"
	"github.com/lockstep-config/lockstep/internal/inventory"
	"github.com/lockstep-config/lockstep/internal/protocol/rules"
	"github.com/lockstep-config/lockstep/internal/store"
)

// The pause between two connections. The longest stays well under the time that a change waits for its devices.
const (
	shortestPause = 50 * time.Millisecond
	longestPause  = 2 * time.Second
)

// longestGap is the longest pause before a subtree that could not be read is asked for again.
const longestGap = time.Minute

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
	// record is the target's, as of the session's latest step in the store.
	record rules.Target
	// news says that the store may have something for the session to do.
	news *store.Watch
	// resent is what a resynchronization has sent, until that is on record.
	resent leaf.Diff
	// reason is what the store says of an unreachable device, so that a repeated failure writes nothing.
	reason     string
	reasonTerm rules.Term
	explained  time.Time
	backoff    time.Duration

	hold

	// mend asks for the gaps to be read again now.
	mend chan struct{}

	stop context.CancelFunc
	done chan struct{}
}

func startSession(ctx context.Context, st *store.Store, target *inventory.Target, m rules.Master, log *slog.Logger) *session {
	s := &session{store: st, target: target, master: m, log: log.With("target", target.Name), done: make(chan struct{}), mend: make(chan struct{}, 1)}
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
	s.news = s.store.Watch(store.OnJob(s.target.Name))
	defer s.news.Close()
	for {
		began := time.Now()
		err := s.connect(ctx)
		if errors.Is(err, errAgain) {
			continue
		}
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
		select {
		case <-time.After(s.backoff/2 + rand.N(s.backoff/2)):
		case <-s.news.C:
		case <-ctx.Done():
		}
	}
}

// step runs an action in the store, and keeps the record that it leaves.
func (s *session) step(ctx context.Context, action func(*store.State) error) error {
	return s.store.Step(ctx, func(st *store.State) error {
		err := action(st)
		s.record = *st.Target(s.target.Name)
		return err
	})
}

func (s *session) disconnect(ctx context.Context, cause error) error {
	reason := cause.Error()
	if errors.Is(cause, device.ErrSuperseded) {
		reason = fmt.Sprintf("%s, as it does after another server or a restored backup has managed it; if this server should, run %s",
			device.ErrSuperseded, failure.Command("takeover", s.target.Name))
	}
	if reason == s.reason && s.master.Term == s.reasonTerm {
		return nil
	}
	err := s.store.Step(ctx, func(st *store.State) error { return rules.Disconnect(st, s.master, reason) })
	if err == nil {
		// The first reason is often only that the connection was lost. After the next, changes are logged sparingly.
		if s.reason == "" || reason != s.reason && time.Since(s.explained) > time.Minute {
			if s.explained = (time.Time{}); s.reason != "" {
				s.explained = time.Now()
			}
			s.log.Warn("target is unreachable", "term", s.master.Term, "cause", withoutValues(reason, cause))
		}
		s.reason, s.reasonTerm = reason, s.master.Term
	}
	return err
}

// withoutValues leaves a device's own words out of a reason, since they may quote its configuration.
// "lockstep targets" shows them to those who may read the target.
func withoutValues(reason string, cause error) string {
	if refusal, ok := errors.AsType[*device.Refusal](cause); ok {
		return strings.Replace(reason, refusal.Error(), "the device answers "+refusal.Code.String(), 1)
	}
	return reason
}

func (s *session) askToMend() {
	select {
	case s.mend <- struct{}{}:
	default:
	}
}
