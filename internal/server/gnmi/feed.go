package gnmi

import (
	"cmp"
	"context"
	"maps"
	"slices"
	"time"

	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/data/leaf"
	"github.com/lockstep-config/lockstep/internal/protocol/rules"
	"github.com/lockstep-config/lockstep/internal/store"
)

// maxBacklog is how many commits of one target a subscriber may be behind before it gets only their net effect.
const maxBacklog = 32

// feed sends the configuration of the queries that share a timing. All that it keeps is a revision for each target.
type feed struct {
	*subscription
	timing
	byTarget map[change.Target][]*query
	sent     map[change.Target]rules.Revision
	// end is set for a range of history, which gets every commit before that time, however many.
	end time.Time
}

func newFeed(s *subscription, queries []*query, t timing, from rules.Revision) *feed {
	f := &feed{subscription: s, timing: t, sent: map[change.Target]rules.Revision{}}
	f.byTarget = groupBy(queries, func(q *query) (change.Target, bool) { return q.device.Name, q.config })
	for name := range f.byTarget {
		f.sent[name] = from
	}
	return f
}

func (f *feed) run(ctx context.Context) error {
	var topics []store.Topic
	for name := range f.byTarget {
		if f.sample == 0 {
			topics = append(topics, store.OnCommit(name))
		}
	}
	commits := f.core.Store.Watch(topics...)
	defer commits.Close()
	samples, heartbeats := time.Tick(f.sample), time.Tick(f.heartbeat) // Those of no interval never tick.
	var ended <-chan time.Time
	if !f.end.IsZero() {
		ended = time.After(time.Until(f.end))
	}
	for err := f.keepUp(ctx); ; {
		if err != nil {
			return err
		}
		select {
		case <-commits.C:
			err = f.keepUp(ctx)
		case <-time.After(cmp.Or(f.core.Inventory.Current().Retention/2, time.Minute)):
			err = f.keepUp(ctx)
		case <-samples:
			err = f.report(ctx, !f.suppress)
		case <-heartbeats:
			err = f.report(ctx, true)
		case <-ended:
			return f.keepUp(ctx)
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}

// keepUp sends what is new, unless that waits for the next sample. It also runs while nothing happens,
// so that the revision of a quiet target does not fall behind the retention horizon.
func (f *feed) keepUp(ctx context.Context) error {
	if f.sample == 0 {
		return f.report(ctx, false)
	}
	_, _, err := f.behind(ctx)
	return err
}

// behind returns the latest revision and the targets that have changed before it. It moves the others up to it.
func (f *feed) behind(ctx context.Context) (latest rules.Revision, names []change.Target, err error) {
	err = f.core.Store.Step(ctx, func(st *store.State) error {
		latest = st.Revision()
		for name, sent := range f.sent {
			if st.Target(name).Revision > sent {
				names = append(names, name)
			} else {
				f.sent[name] = latest
			}
		}
		return nil
	})
	slices.Sort(names)
	return latest, names, err
}

// report sends what has changed and, if asked for everything, also what has not.
func (f *feed) report(ctx context.Context, everything bool) error {
	latest, names, err := f.behind(ctx)
	for n := 0; n < len(names) && err == nil; n++ {
		err = f.catchUp(ctx, names[n], latest, everything && f.sample != 0)
	}
	if err != nil || !everything {
		return err
	}
	return f.sendConfig(ctx, slices.Concat(slices.Collect(maps.Values(f.byTarget))...), latest, time.Now())
}

func (f *feed) catchUp(ctx context.Context, name change.Target, latest rules.Revision, onlyDeletes bool) error {
	var backlog []store.Commit
	for c, err := range f.core.Store.History(ctx, name, f.sent[name]) {
		if err != nil {
			return err
		}
		if c.Revision > latest || !f.end.IsZero() && !c.Time.Before(f.end) {
			break
		}
		if backlog = append(backlog, c); !f.end.IsZero() {
			if err := f.sendCommits(ctx, name, backlog, false); err != nil {
				return err
			}
			backlog = nil
		} else if len(backlog) > maxBacklog {
			backlog = coalesce(backlog)
		}
	}
	if f.sample != 0 && len(backlog) > 0 {
		backlog = coalesce(backlog)
		backlog[0].Time = time.Now()
	}
	return f.sendCommits(ctx, name, backlog, onlyDeletes)
}

// coalesce returns one commit with the net effect of several.
func coalesce(commits []store.Commit) []store.Commit {
	diffs := make([]leaf.Diff, len(commits))
	for n, c := range commits {
		diffs[n] = c.Diff
	}
	net := commits[len(commits)-1]
	net.Diff = leaf.Compose(diffs)
	return []store.Commit{net}
}

func (f *feed) sendCommits(ctx context.Context, name change.Target, commits []store.Commit, onlyDeletes bool) error {
	for _, c := range commits {
		for _, q := range f.byTarget[name] {
			changed, err := f.effect(ctx, q, f.sent[name], c.Diff)
			if err != nil {
				return err
			}
			changed = slices.DeleteFunc(changed, func(l leaf.Leaf) bool { return onlyDeletes && l.Value != leaf.Absent })
			if err := f.send(q, c.Time, q.data(changed)); err != nil {
				return err
			}
		}
		f.sent[name] = c.Revision
	}
	return nil
}
