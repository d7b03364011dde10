package master

import (
	"context"
	"maps"
	"slices"

	"github.com/lockstep-config/lockstep/internal/data/leaf"
	"github.com/lockstep-config/lockstep/internal/data/path"
	"github.com/lockstep-config/lockstep/internal/device"
	"github.com/lockstep-config/lockstep/internal/protocol/rules"
	"github.com/lockstep-config/lockstep/internal/yang/schema"
)

// claimed is what a change writes explicitly, beside its diff.
type claimed struct {
	// named holds the leaves that it sets and the entries that it creates, and wholes what it deletes or replaces.
	named  map[leaf.Path]bool
	wholes map[leaf.Path][]schema.Pattern
	around leaf.PathSet
	places []device.Place
}

func (s *session) claimed(claims []rules.Claim, diff leaf.Diff) claimed {
	c, removed := claimed{named: map[leaf.Path]bool{}, wholes: map[leaf.Path][]schema.Pattern{}}, diff.Removed()
	for _, claim := range claims {
		at, err := device.Locate(s.target.Model, claim.Path)
		if _, edited := diff.At(claim.Path); err != nil || removed.Contains(claim.Path) || edited && at.IsLeaf() {
			continue
		}
		if claim.Whole == "" {
			if at.IsEntry() {
				at = at.FirstKey()
			}
			if _, edited := diff.At(at.Path); edited {
				continue
			}
			c.named[at.Path] = true
		} else if p, err := path.Parse(claim.Whole); err != nil {
			continue
		} else if pattern, err := s.target.Model.Pattern(p); err == nil {
			c.wholes[claim.Path] = append(c.wholes[claim.Path], pattern)
		}
		c.places = append(c.places, at)
	}
	c.around = leaf.NewPathSet(slices.Collect(maps.Keys(c.wholes)))
	return c
}

func (c claimed) has(p leaf.Path) bool {
	if c.named[p] || !c.around.Contains(p) {
		return c.named[p]
	}
	for end := 1; end <= len(p); end++ {
		if slices.ContainsFunc(c.wholes[p[:end]], func(pattern schema.Pattern) bool { return pattern.Matches(p) }) {
			return true
		}
	}
	return false
}

// repairs returns what a device needs, beside a change's diff, to hold all that the change writes. The store
// already has those values, but the device may have drifted, and a secret cannot be compared at all.
func (s *session) repairs(ctx context.Context, conn device.Conn, claims []rules.Claim, diff leaf.Diff) (leaf.Diff, error) {
	c, managed := s.claimed(claims, diff), s.target.Scope
	if len(c.places) == 0 {
		return nil, nil
	}
	var applied []leaf.Leaf
	for _, at := range device.Cover(c.places) {
		leaves, err := s.store.Applied(ctx, s.target.Name, at.Path)
		if err != nil {
			return nil, err
		}
		applied = append(applied, leaves...)
	}
	seen := &sight{target: s.target, stored: applied, known: func(leaf.Path) bool { return true }}
	var err error
	if seen.reading, err = device.ReadAround(ctx, conn, c.places); device.IsRefusal(err) {
		// With no way to tell, the device gets all that the change sets.
		return leaf.Compare(nil, managed.Only(applied, func(p leaf.Path) bool { return c.named[p] && managed.Has(p) })), nil
	} else if err != nil {
		return nil, err
	}
	seen.noteUnread()
	var secrets leaf.Diff
	for _, l := range applied {
		if !c.has(l.Path) || !managed.Has(l.Path) {
			continue
		}
		if at, err := device.Locate(s.target.Model, l.Path); err == nil && at.Node.Secret() {
			secrets = append(secrets, leaf.Edit{Path: l.Path, New: l.Value})
		}
	}
	// An edit of the diff may need repair too: it starts from what the store had, not from what the device has.
	wanted := seen.drift().Invert().Where(func(e leaf.Edit) bool { return c.has(e.Path) })
	lacking, err := device.Differences(ctx, conn, s.target.Model, wanted, s.managed(nil))
	if device.IsRefusal(err) {
		lacking, err = wanted, nil
	}
	for _, e := range secrets {
		if _, edited := diff.At(e.Path); !edited {
			lacking = append(lacking, e)
		}
	}
	lacking.Sort()
	return slices.CompactFunc(lacking, func(a, b leaf.Edit) bool { return a.Path == b.Path }), err
}
