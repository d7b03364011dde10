package device

import (
	"context"
	"maps"
	"slices"

	"github.com/lockstep-config/lockstep/internal/data/leaf"
)

// maxGets bounds the round trips of one look at a device. Past it, fewer and wider paths are read.
const maxGets = 16

func neighbourhood(edits []Edit) map[leaf.Path]Place {
	around := map[leaf.Path]Place{}
	for _, e := range edits {
		at := e.Place
		if at.Node.Depth > 1 {
			at = at.Parent()
		}
		around[at.Path] = at
	}
	return around
}

// holding is a device's leaves, sorted.
type holding []leaf.Leaf

func (h holding) at(p leaf.Path) leaf.Value { return leaf.ValueAt(h, p) }

// readAround returns the device's configuration at the places, and perhaps more.
func (c comparison) readAround(ctx context.Context, places map[leaf.Path]Place) (holding, error) {
	if len(places) == 0 {
		return nil, nil
	}
	r, err := c.conn.Read(ctx, cover(places)...)
	asked := leaf.NewPathSet(slices.Collect(maps.Keys(places)))
	if n := slices.IndexFunc(r.Unread, func(u Unread) bool { return asked.Overlaps(u.Path) }); n >= 0 {
		err = r.Unread[n].Refusal()
	}
	return r.Leaves, err
}

// cover returns disjoint places that contain all the given ones: at most maxGets, or top-level nodes only.
func cover(places map[leaf.Path]Place) []Place {
	depth := 0
	for _, at := range places {
		depth = max(depth, at.Node.Depth)
	}
	for ; len(places) > maxGets && depth > 0; depth-- {
		wider := map[leaf.Path]Place{}
		for _, at := range places {
			if at.Node.Depth >= depth && (depth > 1 || at.IsEntry()) {
				at = at.Parent().Addressable()
			}
			wider[at.Path] = at
		}
		places = wider
	}
	return outermost(places)
}

// outermost returns the places that lie in none of the others.
func outermost(places map[leaf.Path]Place) []Place {
	paths := slices.Sorted(maps.Keys(places))
	given := setOf(paths)
	var outer []Place
	for _, p := range paths {
		if !places[p].Parent().within(given) {
			outer = append(outer, places[p])
		}
	}
	return outer
}

func setOf[T comparable](items []T) map[T]bool {
	set := make(map[T]bool, len(items))
	for _, item := range items {
		set[item] = true
	}
	return set
}

// Cover returns a few disjoint places that contain all the given ones, and that every device can be asked about.
func Cover(places []Place) []Place {
	byPath := make(map[leaf.Path]Place, len(places))
	for _, at := range places {
		if at.IsRoot() {
			return []Place{at}
		}
		if at.IsLeaf() && at.Node.Depth > 1 {
			at = at.Parent()
		}
		byPath[at.Addressable().Path] = at.Addressable()
	}
	return cover(byPath)
}

// ReadAround returns a device's configuration at the places, and perhaps more, in a bounded number of round trips.
func ReadAround(ctx context.Context, conn Conn, places []Place) (Reading, error) {
	switch places = Cover(places); {
	case len(places) == 0:
		return Reading{}, nil
	case places[0].IsRoot():
		return conn.Read(ctx)
	}
	return conn.Read(ctx, places...)
}
