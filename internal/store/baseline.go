package store

import (
	"context"
	"database/sql"
	"iter"
	"slices"

	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/data/leaf"
	"github.com/lockstep-config/lockstep/internal/protocol/rules"
)

// Baselines implements rules.State.
func (s *State) Baselines(name change.Target) []rules.Baseline {
	all, cached := s.cache.baselines[name]
	if cached {
		return all
	}
	s.sql.query("SELECT revision, idx, redone, diff, kept, orders FROM baselines WHERE target = ? ORDER BY revision", row{string(name)},
		func(rows *sql.Rows) error {
			var b rules.Baseline
			var essentials leaf.Diff
			err := rows.Scan(&b.Revision, &b.Index, record[[]rules.Index]{&b.Redone}, packedDiff{&b.Diff}, packedDiff{&essentials}, packedDiff{&b.Orders})
			b.Kept = essentials.Apply(nil)
			all = append(all, b)
			s.cache.ended += len(b.Diff)
			return err
		})
	put(&s.cache.baselines, name, all)
	return all
}

// AddBaseline implements rules.State.
func (s *State) AddBaseline(name change.Target, b rules.Baseline) {
	s.sql.exec("INSERT INTO baselines (target, revision, idx, redone, diff, kept, orders) VALUES (?, ?, ?, ?, ?, ?, ?)",
		string(name), int64(b.Revision), int64(b.Index), encode(b.Redone), packDiff(b.Diff), packDiff(leaf.Compare(nil, b.Kept)), packDiff(b.Orders))
	delete(s.cache.baselines, name)
}

// KeepOutline stores the nodes of a model, unless they are there.
func (s *State) KeepOutline(digest string, nodes func() []byte) {
	var count int
	if s.sql.query("SELECT count(*) FROM outlines WHERE digest = ?", row{digest}, into(&count)); count == 0 {
		s.sql.exec("INSERT INTO outlines (digest, nodes) VALUES (?, ?)", digest, nodes())
	}
}

// Outline returns what KeepOutline has stored.
func (s *Store) Outline(ctx context.Context, digest string) (nodes []byte, err error) {
	err = s.read(ctx, "SELECT nodes FROM outlines WHERE digest = ?", row{digest}, into(&nodes))
	return nodes, err
}

// layers is what it takes to read a target's past with every baseline beneath it.
type layers struct {
	// first is the revision of first contact, and later holds the baselines after it.
	first rules.Revision
	later []rules.Baseline
	// redone holds the changes that were worked out again on top of a baseline, with the revision at which that last happened.
	redone map[rules.Index]Commit
}

// layers returns what a read from a revision needs, and the revision to begin at: before first contact,
// nothing counts but the changes that waited for it.
func (s *Store) layers(ctx context.Context, name change.Target, from rules.Revision) (l layers, begin rules.Revision, err error) {
	err = s.Step(ctx, func(st *State) error {
		t := st.Target(name)
		var redone []rules.Index
		if l.first, begin = t.Baseline, from; t.Early == 0 {
			begin = max(from, t.Baseline)
		} else if from < t.Baseline {
			redone = rules.Early(st, name)
		}
		for _, b := range st.Baselines(name) {
			if b.Revision > begin {
				l.later, redone = append(l.later, b), append(redone, b.Redone...)
			}
		}
		for _, i := range redone {
			p := st.Proposal(i, name)
			put(&l.redone, i, Commit{Revision: p.Revision, Diff: st.Diff(p)})
		}
		return nil
	})
	return l, begin, err
}

// Changes is History as people mean it: with all that has become baseline beneath it. It leaves out the commits that
// only took in a baseline, and no diff that it yields touches one.
func (s *Store) Changes(ctx context.Context, name change.Target, after rules.Revision) iter.Seq2[Commit, error] {
	return func(yield func(Commit, error) bool) {
		l, after, err := s.layers(ctx, name, after)
		if err != nil {
			yield(Commit{}, err)
			return
		}
		beneath := make([]func(leaf.Diff) leaf.Diff, len(l.later))
		for n, b := range l.later {
			beneath[n] = b.Beneath()
		}
		for c, err := range s.History(ctx, name, after) {
			at := c.Revision
			if redone := l.redone[c.Index]; err == nil && l.isBaseline(at) {
				continue
			} else if redone.Revision > at {
				at, c.Diff = redone.Revision, redone.Diff
			} else if err == nil && at < l.first {
				continue
			}
			for n, b := range l.later {
				if b.Revision > at {
					c.Diff = beneath[n](c.Diff)
				}
			}
			if !yield(c, err) {
				return
			}
		}
	}
}

func (l layers) isBaseline(at rules.Revision) bool {
	return at == l.first || slices.ContainsFunc(l.later, func(b rules.Baseline) bool { return b.Revision == at })
}

// Changed returns the net effect of Changes from one revision to a later one.
func (s *Store) Changed(ctx context.Context, name change.Target, from, to rules.Revision) (leaf.Diff, error) {
	if err := s.weighHistory(ctx, name, from, to); err != nil {
		return nil, err
	}
	return compose(s.Changes(ctx, name, from), to)
}

// Past is Leaves with all that has become baseline since beneath them.
func (s *Store) Past(ctx context.Context, name change.Target, under leaf.Path, at rules.Revision) ([]leaf.Leaf, error) {
	latest, back, err := s.rewind(ctx, name, at)
	if err != nil {
		return nil, err
	}
	leaves, err := s.Leaves(ctx, name, under, latest)
	if err != nil || len(back) == 0 {
		return leaves, err
	}
	return slices.DeleteFunc(back, func(e leaf.Edit) bool { return !under.Contains(e.Path) }).Apply(leaves), nil
}

// rewind returns the revision at which to read the past, and what leads from there back to it.
func (s *Store) rewind(ctx context.Context, name change.Target, at rules.Revision) (latest rules.Revision, back leaf.Diff, err error) {
	l, at, err := s.layers(ctx, name, at)
	latest = max(at, l.first)
	for _, b := range l.later {
		latest = b.Revision
	}
	if err != nil || latest == at {
		return latest, nil, err
	}
	since, err := s.Changed(ctx, name, at, latest)
	return latest, since.Invert(), err
}
