package store

import (
	"cmp"
	"context"
	"database/sql"
	"encoding/binary"
	"slices"
	"strconv"

	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/data/effort"
	"github.com/lockstep-config/lockstep/internal/data/leaf"
	"github.com/lockstep-config/lockstep/internal/protocol/rules"
)

// largeDiff is the number of edits above which a proposal's record has their gist, so that nobody need read them for it.
const largeDiff = 64

func gistFor(diff leaf.Diff) leaf.Gist {
	if len(diff) <= largeDiff {
		return leaf.Gist{}
	}
	return diff.Gist()
}

// partHead is how much of a diff is read until more is needed. It fills the first pages.
const partHead = 64 << 10

// bytesPerRow is how much of a diff can be read for one row of effort.
const bytesPerRow = 512

// Part is a proposal with its diff, which is read and decoded only as far as it is asked for. Its Gist is always set.
type Part struct {
	rules.Proposal
	// Size is that of the diff as it is stored, and Packed holds its first bytes. Both are the same for equal diffs, and zero once those are pruned.
	Size   int
	Packed []byte

	store *Store
	marks []byte
}

const selectPart = " FROM proposals p LEFT JOIN diffs d ON d.idx = p.idx AND d.target = p.target WHERE p.idx = ? AND p.target = ?"

// partsAtOnce is how many targets one query names. A shorter list is filled up, so that the query is prepared once.
const partsAtOnce = 10

// selectParts looks each up by itself. Given a list of names, PostgreSQL may read all of a wide transaction.
var selectParts = unionOf("SELECT p.record, COALESCE(length(d.diff), 0), substr(d.diff, 1, "+strconv.Itoa(partHead)+"), d.marks"+selectPart, partsAtOnce)

// Parts returns a transaction's parts on those of some targets that it has, sorted.
func (s *Store) Parts(ctx context.Context, i rules.Index, targets []change.Target) (parts []*Part, err error) {
	for some := range slices.Chunk(targets, partsAtOnce) {
		args, bytes := slices.Repeat(row{int64(i), ""}, partsAtOnce), 0
		for n, target := range some {
			args[2*n+1] = string(target)
		}
		if err := s.read(ctx, selectParts, args, func(rows *sql.Rows) error {
			p := &Part{store: s}
			err := rows.Scan(record[rules.Proposal]{&p.Proposal}, &p.Size, &p.Packed, &p.marks)
			parts, bytes = append(parts, p), bytes+len(p.Packed)
			return err
		}); err != nil {
			return nil, err
		}
		if err := effort.Spend(ctx, bytes/bytesPerRow); err != nil {
			return nil, err
		}
	}
	slices.SortFunc(parts, func(a, b *Part) int { return cmp.Compare(a.Target, b.Target) })
	for n := 0; n < len(parts) && err == nil; n++ {
		err = parts[n].findGist(ctx)
	}
	return parts, err
}

func (p *Part) findGist(ctx context.Context) error {
	if p.Gist.Edits > 0 && p.Size > 0 {
		return nil
	}
	var diff leaf.Diff
	err := p.Complete(ctx)
	if err == nil {
		err = packedDiff{&diff}.Scan(p.Packed)
	}
	p.Gist = diff.Gist()
	return err
}

// Complete reads all of Packed.
func (p *Part) Complete(ctx context.Context) error {
	if len(p.Packed) == p.Size {
		return nil
	}
	if err := effort.Spend(ctx, p.Size/bytesPerRow); err != nil {
		return err
	}
	err := p.store.read(ctx, "SELECT d.diff"+selectPart, row{int64(p.Index), string(p.Target)}, into(&p.Packed))
	p.Size = len(p.Packed)
	return err
}

// Gist returns that of a target's part of a transaction.
func (s *Store) Gist(ctx context.Context, i rules.Index, target change.Target) (leaf.Gist, error) {
	var p rules.Proposal
	var diff leaf.Diff
	err := s.read(ctx, `SELECT p.record, CASE WHEN p.record NOT LIKE '%"gist":%' THEN d.diff END`+selectPart, row{int64(i), string(target)},
		into(record[rules.Proposal]{&p}, packedDiff{&diff}))
	if p.Gist.Edits == 0 {
		p.Gist = diff.Gist()
	}
	return p.Gist, err
}

// Records returns the internal edits, which come before all others.
func (p *Part) Records(ctx context.Context) (leaf.Diff, error) {
	return p.choose(ctx, func(internal bool) (take, more bool) { return internal, internal })
}

// Edits returns those that are not internal, from one place among them up to another.
func (p *Part) Edits(ctx context.Context, from, to int) (leaf.Diff, error) {
	if len(p.marks) > 0 && p.place(markAfter(to)) > len(p.Packed) {
		first := min(from/markEvery, len(p.marks)/4)
		stretch := &Part{}
		if err := p.store.read(ctx, "SELECT substr(d.diff, ?, ?)"+selectPart,
			row{p.place(first) + 1, max(0, p.place(markAfter(to))-p.place(first)), int64(p.Index), string(p.Target)}, into(&stretch.Packed)); err != nil {
			return nil, err
		}
		stretch.Size = len(stretch.Packed)
		return stretch.Edits(ctx, from-first*markEvery, to-first*markEvery)
	}
	return p.choose(ctx, func(internal bool) (take, more bool) {
		if internal {
			return false, true
		}
		from, to = from-1, to-1
		return from < 0 && to >= 0, to > 0
	})
}

// markAfter returns the first mark that so many edits do not reach beyond.
func markAfter(edits int) int { return (edits + markEvery - 1) / markEvery }

// place returns where in the packed diff a mark is. Mark 0 is its start, and any beyond the last is its end.
func (p *Part) place(mark int) int {
	switch {
	case mark == 0:
		return 0
	case mark > len(p.marks)/4:
		return p.Size
	}
	return int(binary.BigEndian.Uint32(p.marks[4*(mark-1):]))
}

// choose decodes the edits that are wanted. Passing over one copies next to nothing.
func (p *Part) choose(ctx context.Context, wanted func(internal bool) (take, more bool)) (diff leaf.Diff, err error) {
	var path []byte
	for at, more := 0, true; more && at < p.Size; {
		shared, texts, rest, ok := cutEdit(p.Packed[at:], len(path))
		if !ok && len(p.Packed) == p.Size {
			return nil, errCorrupt
		} else if !ok {
			if err := p.Complete(ctx); err != nil {
				return nil, err
			}
			continue
		}
		var take bool
		at, path = len(p.Packed)-len(rest), append(path[:shared], texts[0]...)
		if take, more = wanted(leaf.Path(path[:min(len(path), 2)]).Internal()); take {
			diff = append(diff, leaf.Edit{Path: leaf.Path(path), Old: leaf.Value(texts[1]), New: leaf.Value(texts[2])})
		}
	}
	return diff, nil
}

// TargetsOf returns, sorted, up to limit of a transaction's targets, from a name on.
func (s *Store) TargetsOf(ctx context.Context, i rules.Index, from change.Target, limit int) (names []change.Target, err error) {
	err = s.read(ctx, "SELECT target FROM proposals WHERE idx = ? AND target >= ? ORDER BY target LIMIT ?", row{int64(i), string(from), limit}, column(&names))
	return names, err
}
