package console

import (
	"context"
	"log/slog"
	"sync"
	"time"

	"github.com/lockstep-config/lockstep/internal/data/memo"
	"github.com/lockstep-config/lockstep/internal/failure"
	"github.com/lockstep-config/lockstep/internal/server/intake"
)

const (
	// jobsEach is how many jobs one caller may have running.
	jobsEach = 32
	// abandoned is when a job ends that nobody asks for. A browser lets a tab in the background ask once a minute.
	abandoned = 3 * time.Minute
	// Outcomes share keptBytes, and go when nobody has looked at them for keptFor. Each counts for at least leastBytes.
	keptBytes, leastBytes = 128 << 20, 128 << 10
	keptFor               = 10 * time.Minute
)

// outcome is what a job leaves.
type outcome struct {
	show handler
	// bytes is the size of what it keeps for further pages. If it has none of those, it is forgotten once it has been shown.
	bytes int
}

// jobs runs the work that pages do not wait for. It belongs to one node: another one that is asked does the work again, which is safe
// because no job changes any configuration.
type jobs struct {
	log  *slog.Logger
	kept *memo.Memo

	mu sync.Mutex
	// running has, by caller and key, the timer that abandons a job.
	running map[string]map[string]*time.Timer
}

func newJobs(log *slog.Logger) *jobs {
	return &jobs{log: log, kept: memo.New(keptBytes, keptFor), running: map[string]map[string]*time.Timer{}}
}

// ask returns the outcome of a job, or nil while that runs. It starts a job that it does not know, with the values of ctx.
func (j *jobs) ask(ctx context.Context, caller, key string, work func(context.Context) outcome) (handler, error) {
	j.mu.Lock()
	defer j.mu.Unlock()
	if o, done := memo.Find[outcome](j.kept, memo.Key{Question: key}); done {
		if o.bytes == 0 {
			j.kept.Forget(key)
		}
		return o.show, nil
	}
	own := j.running[caller]
	switch {
	case own[key] != nil:
		own[key].Reset(abandoned)
		return nil, nil
	case len(own) >= jobsEach:
		return nil, failure.OverLimit.Errorf("%d of your pages are still being worked out, which is the limit. Try again when one of them is ready.", jobsEach)
	case own == nil:
		own = map[string]*time.Timer{}
		j.running[caller] = own
	}
	ctx, cancel := context.WithCancel(context.WithoutCancel(ctx))
	own[key] = time.AfterFunc(abandoned, cancel)
	go func() {
		defer cancel()
		o, bug := j.survive(ctx, work)
		if bug != nil {
			o = once(nil, bug)
		}
		j.mu.Lock()
		defer j.mu.Unlock()
		if ctx.Err() == nil {
			j.keep(key, o)
		}
		own[key].Stop()
		if delete(own, key); len(own) == 0 {
			delete(j.running, caller)
		}
	}()
	return nil, nil
}

func (j *jobs) keep(key string, o outcome) {
	memo.Keep(j.kept, memo.Key{Question: key}, o, max(o.bytes, leastBytes))
}

func (j *jobs) survive(ctx context.Context, work func(context.Context) outcome) (_ outcome, bug error) {
	defer intake.Survive(j.log, &bug)
	return work(ctx), nil
}

// once returns the outcome that is a single page.
func once(r reply, err error) outcome {
	return outcome{show: func(*visit) (reply, error) { return r, err }}
}
