package store

import (
	"context"
	"database/sql"
	"slices"
	"strings"
	"unicode"

	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/data/convert"
	"github.com/lockstep-config/lockstep/internal/data/effort"
	"github.com/lockstep-config/lockstep/internal/data/leaf"
	"github.com/lockstep-config/lockstep/internal/protocol/rules"
	"github.com/lockstep-config/lockstep/internal/store/sieve"
)

// Span is a stretch of paths, in the order of their bytes.
type Span struct {
	// From is included, and Below is not.
	From, Below leaf.Path
}

// Configuration spans every path that is not internal.
var Configuration = Span{From: "/A", Below: "0"}

// Beneath spans what lies beneath a container or a list entry.
func Beneath(p leaf.Path) Span {
	if p == leaf.Root {
		return Configuration
	}
	return Span{From: p + "/", Below: p + "0"} // "0" is the byte after "/".
}

// Only spans one path.
func Only(p leaf.Path) Span { return Span{From: p, Below: p + "\x01"} }

// After returns what is left of the span after a path.
func (s Span) After(p leaf.Path) Span { return s.Since(Only(p).Below) }

// Since returns what is left of the span from a path on.
func (s Span) Since(p leaf.Path) Span { return Span{From: max(s.From, p), Below: s.Below} }

// Empty reports whether nothing is left of the span.
func (s Span) Empty() bool { return s.From >= s.Below }

func (s Span) has(e leaf.Edit) bool { return s.From <= e.Path && e.Path < s.Below }

// valueAt is the value of the row l of the table leaves at a revision, which it takes twice.
const valueAt = `CASE WHEN l.revision <= ? THEN l.value ELSE COALESCE((
	SELECT v.value FROM versions v WHERE v.target = l.target AND v.path = l.path AND v.revision <= ?
	ORDER BY v.revision DESC LIMIT 1), '') END`

// cheapLeaves is how many leaves that a view returns count as one row of effort. A page of the tree reads a few thousand at most.
const cheapLeaves = 8

// View is a target's configuration at one moment, to be read a stretch at a time. It is not safe for concurrent use.
type View struct {
	store  *Store
	target Subject
	at     rules.Revision
	// back leads from that revision to the moment, if that lies before a baseline.
	back  leaf.Diff
	sieve *sieve.Sieve
}

// View returns what Past would read or, given Latest, Leaves.
func (s *Store) View(ctx context.Context, of Subject, at rules.Revision) (v View, err error) {
	if v = (View{store: s, target: of, at: at}); at != Latest {
		v.at, v.back, err = s.rewind(ctx, of.Name, at)
	}
	if err == nil {
		v.at, err = s.settle(ctx, of.Name, v.at)
	}
	return v, err
}

// Check fails if pruning has passed the view, so that what was read of it may be incomplete.
func (v *View) Check(ctx context.Context) error { return v.store.checkHorizon(ctx, v.at) }

// Read returns about limit leaves from the start of a span, and what is left of that. Of their blame they have only
// the index, and that holds only for the present. Given a text, it may pass over leaves whose path lacks that, in either case,
// if their value lacks it too or is a secret.
func (v *View) Read(ctx context.Context, span Span, limit int, text string) (found []Blame, rest Span, err error) {
	where, filter := " WHERE value <> ''", row{}
	if like := " LIKE ?"; text != "" {
		if v.store.dialect.shared {
			like = ` COLLATE "C" ILIKE ?`
		}
		where, filter = where+" AND (path"+like+" OR value"+like+")", row{likeOf(text), likeOf(text)}
	}
	leaves := &scan{Subject: v.target, at: v.at, sieve: v.sieve, wanted: sieve.Holds(v.at, text), limit: limit, read: func(source string, args row) (int, error) {
		query := "SELECT path, value, idx FROM (SELECT l.path, l.idx, " + valueAt + " AS value" + source + ") x" + where + " ORDER BY path LIMIT ?"
		err := v.store.read(ctx, query, slices.Concat(row{int64(v.at), int64(v.at)}, args, filter, row{limit - len(found)}), func(rows *sql.Rows) error {
			var path, value string
			var index int64
			err := rows.Scan(&path, &value, &index)
			found = append(found, Blame{Leaf: leaf.Leaf{Path: leaf.Path(path), Value: leaf.Value(value)}, Index: rules.Index(index)})
			return err
		})
		return len(found), err
	}}
	err = v.store.scan(ctx, leaves, span)
	v.sieve = leaves.sieve
	if rest = span.Since(span.Below); len(found) == limit {
		rest = span.After(found[limit-1].Path)
	}
	if err == nil {
		err = effort.Spend(ctx, len(found)/cheapLeaves)
	}
	if back := v.back.Where(Span{From: span.From, Below: rest.From}.has); len(back) > 0 {
		leaves := leaf.Compare(nil, convert.Each(found, func(b Blame) leaf.Leaf { return b.Leaf })).Overlay(back).Apply(nil)
		found = convert.Each(leaves, func(l leaf.Leaf) Blame { return Blame{Leaf: l} })
	}
	return found, rest, err
}

// likeOf returns a pattern that matches at least the texts which contain text. Both databases fold only the case of ASCII.
func likeOf(text string) string {
	return "%" + strings.Map(func(r rune) rune {
		if r > unicode.MaxASCII || r == '%' || r == '\\' || r == 0 {
			return '_'
		}
		return r
	}, text) + "%"
}

// The most that is composed from commits, rather than read from the leaves.
const fewCommits, fewCommitBytes = 128, 32 << 10

// ChangedIn returns the first edits of Changed within a span, and what is left of that. It gives about limit
// of them, or all if that costs no more.
func (s *Store) ChangedIn(ctx context.Context, of Subject, from, to rules.Revision, span Span, limit int) (diff leaf.Diff, rest Span, err error) {
	// The versions say nothing of what lies beneath them, so up to the latest baseline the commits are read.
	begin, back, err := s.rewind(ctx, of.Name, from)
	if rest = span.Since(span.Below); err == nil && to < begin {
		diff, err = s.Changed(ctx, of.Name, from, to)
		return diff.Where(span.has), rest, err
	}
	var few bool
	if err == nil {
		diff, few, err = s.composeFew(ctx, of.Name, begin, to)
	}
	if err == nil && !few {
		if diff, err = s.compareVersions(ctx, of, begin, to, span, limit); len(diff) == limit {
			rest = span.After(diff[limit-1].Path)
		}
	}
	if err != nil {
		return nil, rest, err
	}
	return back.Invert().Then(diff).Where(Span{From: span.From, Below: rest.From}.has), rest, s.checkHorizon(ctx, begin)
}

// composeFew returns the net effect of the commits between two revisions, if those are few and small.
func (s *Store) composeFew(ctx context.Context, name change.Target, from, to rules.Revision) (diff leaf.Diff, few bool, err error) {
	const between = " FROM commits WHERE target = ? AND revision > ? AND revision <= ? ORDER BY revision LIMIT ?"
	var count, bytes int
	args := row{string(name), int64(from), int64(to), fewCommits + 1}
	err = s.read(ctx, "SELECT count(*), COALESCE(sum(size), 0) FROM (SELECT length(diff) AS size"+between+") x", args, into(&count, &bytes))
	if err != nil || count > fewCommits || bytes > fewCommitBytes {
		return nil, false, err
	}
	var diffs []leaf.Diff
	err = s.read(ctx, "SELECT diff"+between, args, func(rows *sql.Rows) error {
		diffs = append(diffs, nil)
		return rows.Scan(packedDiff{&diffs[len(diffs)-1]})
	})
	return leaf.Compose(diffs), true, err
}

func (s *Store) compareVersions(ctx context.Context, of Subject, from, to rules.Revision, span Span, limit int) (diff leaf.Diff, err error) {
	if to, err = s.settle(ctx, of.Name, to); err != nil {
		return nil, err
	}
	err = s.scan(ctx, &scan{Subject: of, at: to, wanted: sieve.Differs(from, to), limit: limit, read: func(source string, args row) (int, error) {
		query := "SELECT path, was, became FROM (SELECT l.path, " + valueAt + " AS was, " + valueAt + " AS became" + source +
			" WHERE l.revision > ?) x WHERE was <> became ORDER BY path LIMIT ?"
		err := s.read(ctx, query, slices.Concat(row{int64(from), int64(from), int64(to), int64(to)}, args, row{int64(from), limit - len(diff)}), func(rows *sql.Rows) error {
			var e leaf.Edit
			err := rows.Scan(&e.Path, &e.Old, &e.New)
			diff = append(diff, e)
			return err
		})
		return len(diff), err
	}}, span)
	return diff, err
}
