package verify

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/data/leaf"
	"github.com/lockstep-config/lockstep/internal/device"
	"github.com/lockstep-config/lockstep/internal/failure"
	"github.com/lockstep-config/lockstep/internal/inventory"
	"github.com/lockstep-config/lockstep/internal/protocol/rules"
	"github.com/lockstep-config/lockstep/internal/protocol/trace"
	"github.com/lockstep-config/lockstep/internal/store"
	"github.com/lockstep-config/lockstep/internal/yang/owner"
)

const (
	// parallelReads bounds the devices that are read at once.
	parallelReads = 16
	// secondLook is the time that a master gets to notice that its device has just restarted.
	secondLook = 500 * time.Millisecond
)

// reading is one target's configuration, as the store and the device gave it.
type reading struct {
	target         *inventory.Target
	stored, device []leaf.Leaf
	unread         []leaf.Path
	storeErr       error
	// held is how the target stood before. It may have been freed by the time that it is judged.
	held bool
	// unchecked says why the device cannot be compared.
	unchecked error
}

// finding is the outcome of one comparison.
type finding struct {
	violations []Violation
	unchecked  error
	// overtaken is set when a new term, a baseline or pruning spoiled the comparison.
	overtaken bool
}

// compareAll reports only the differences that a second look finds too.
func (v *verifier) compareAll(ctx context.Context) error {
	var suspects []*inventory.Target
	err := v.compare(ctx, v.Inventory.Current().Targets(), func(t *inventory.Target, f finding) {
		if f.overtaken || len(f.violations) > 0 {
			suspects = append(suspects, t)
		} else {
			v.conclude(t, f)
		}
	})
	if err != nil || len(suspects) == 0 {
		return err
	}
	select {
	case <-time.After(secondLook):
		return v.compare(ctx, suspects, v.conclude)
	case <-ctx.Done():
		return ctx.Err()
	}
}

func (v *verifier) conclude(t *inventory.Target, f finding) {
	v.add(f.violations...)
	if f.unchecked != nil {
		v.report.Unchecked = append(v.report.Unchecked, fmt.Sprintf("%s: %s", t.Name, strings.TrimPrefix(f.unchecked.Error(), string(t.Name)+" is ")))
	} else {
		v.report.Devices++
	}
}

// compare reads the trace before and after the configurations, so it knows what may have moved in between.
func (v *verifier) compare(ctx context.Context, targets []*inventory.Target, found func(*inventory.Target, finding)) error {
	for some := range slices.Chunk(targets, parallelReads) {
		if err := v.follow(ctx); err != nil {
			return err
		}
		clear(v.moved)
		readings := make([]reading, len(some))
		var reads sync.WaitGroup
		for n, t := range some {
			v.moved[t.Name] = nil
			reads.Go(func() { readings[n] = v.read(ctx, t) })
		}
		reads.Wait()
		if err := v.follow(ctx); err != nil {
			return err
		}
		for _, r := range readings {
			f, err := v.judgeUnlessOvertaken(ctx, r)
			if failure.Pruned.Is(err) {
				f = finding{overtaken: true, unchecked: errors.New("its history was pruned during the check")}
			} else if err != nil {
				return err
			}
			found(r.target, f)
		}
	}
	return nil
}

func (v *verifier) read(ctx context.Context, target *inventory.Target) reading {
	r := reading{target: target}
	if r.storeErr = v.Store.Step(ctx, func(st *store.State) error {
		r.held = st.Target(target.Name).Held() != nil
		return nil
	}); r.storeErr != nil {
		return r
	}
	if r.stored, r.storeErr = v.Store.Leaves(ctx, target.Name, leaf.Root, store.Latest); r.storeErr == nil {
		r.unchecked = v.Fleet.Read(ctx, target, func(conn device.Conn) error {
			held, err := conn.Read(ctx)
			r.device = held.Leaves
			for _, u := range held.Unread {
				r.unread = append(r.unread, u.Path)
			}
			return err
		})
	}
	return r
}

// judgeUnlessOvertaken gives no verdict on a target that has had a new term or baseline since it was read. Judging reads
// the store as it is by then, so before a violation counts, the trace is read once more.
func (v *verifier) judgeUnlessOvertaken(ctx context.Context, r reading) (f finding, err error) {
	if r.storeErr != nil {
		return f, r.storeErr
	}
	overtaken := func() bool { return slices.Contains(v.moved[r.target.Name], 0) }
	if !overtaken() {
		if f, err = v.judge(ctx, r); err != nil || len(f.violations) == 0 {
			return f, err
		}
		if err = v.follow(ctx); err != nil || !overtaken() {
			return f, err
		}
	}
	return finding{overtaken: true, unchecked: errors.New("it reconnected during the check")}, nil
}

func (v *verifier) judge(ctx context.Context, r reading) (f finding, err error) {
	name := r.target.Name
	standing := v.checker.Standing(name)
	var t rules.Target
	var horizon rules.Revision
	if err := v.Store.Step(ctx, func(st *store.State) error {
		t, horizon = *st.Target(name), st.Horizon()
		return nil
	}); err != nil {
		return f, err
	}
	committed, err := v.committed(ctx, &t, horizon, standing.InForce, r.stored)
	if err != nil {
		return f, err
	}
	moving, err := v.paths(ctx, name, v.moved[name])
	if err != nil {
		return f, err
	}
	managed := r.target.Scope
	wrong := leaf.Compare(committed, r.stored)
	if f.violations, err = v.ownership(ctx, r.target); err != nil {
		return f, err
	}
	f.violations = append(f.violations, differences(name, "the store", managed.Diff(wrong).Then(owner.Records(wrong)), moving)...)
	switch {
	case r.unchecked != nil:
		f.unchecked = r.unchecked
	case r.held || t.Held() != nil:
		f.unchecked = errors.New("it is held")
	case t.Link != rules.LinkReady || !standing.Ready || t.Scope != managed.ID():
		f.unchecked = errors.New("it is not synchronized")
	default:
		ahead, err := v.diffs(ctx, name, standing.Unapplied)
		if err != nil {
			return f, err
		}
		if moving, err = v.paths(ctx, name, slices.Concat(v.moved[name], standing.InFlight)); err != nil {
			return f, err
		}
		applied := net(ahead).Invert().Apply(committed)
		unread := leaf.NewPathSet(slices.Concat(r.unread, t.Unread(true).Paths()))
		drift := device.Drift(r.target.Model, managed.Leaves(applied), managed.Leaves(r.device)).
			Where(func(e leaf.Edit) bool { return !unread.Overlaps(e.Path) })
		f.violations = append(f.violations, differences(name, "the device", drift, moving)...)
		if len(unread.Paths()) > 0 {
			f.unchecked = fmt.Errorf("%s could not be read", failure.Few(unread.Paths()))
		}
	}
	return f, nil
}

func differences(name change.Target, holder string, diff leaf.Diff, moving map[leaf.Path]bool) []Violation {
	diff = slices.DeleteFunc(diff, func(e leaf.Edit) bool { return moving[e.Path] })
	if len(diff) == 0 {
		return nil
	}
	how := "has another value at"
	switch leaf.Absent {
	case diff[0].Old:
		how = "should not have"
	case diff[0].New:
		how = "lacks"
	}
	text := fmt.Sprintf("%s %s %s", holder, how, owner.Shown(diff[:1].Paths())[0])
	if len(diff) > 1 {
		text += fmt.Sprintf(", and differs in %d more", len(diff)-1)
	}
	return []Violation{{Invariant: trace.Consistency, Target: name, Text: text}}
}
