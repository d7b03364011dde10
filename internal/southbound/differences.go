package southbound

import (
	"context"
	"fmt"
	"maps"
	"slices"

	"github.com/openconfig/gnmi/proto/gnmi"

	"github.com/lockstep-config/lockstep/internal/leaf"
)

// maxGets bounds the round trips of one look at a device. Past it, fewer and wider paths are read.
const maxGets = 16

// Differences reads the neighbourhood of a diff's paths, and returns the edits that the device still needs
// for them to hold their New values; Old is what it has. An entry that the device has lost is needed whole.
// A leaf that should be absent and reads as its default needs nothing. A secret that reads back changed
// cannot be compared: a Set is atomic, so it is needed if anything else is, or if nothing else can tell.
func (c *Conn) Differences(ctx context.Context, diff leaf.Diff, config Config) (leaf.Diff, error) {
	edits, err := locateAll(c.model, diff)
	if err != nil {
		return nil, err
	}
	around := map[leaf.Path]place{}
	for _, e := range edits {
		at := e.place
		if len(at.elems) > 1 {
			at = at.parent()
		}
		around[at.path] = at
	}
	held, err := c.readAround(ctx, around)
	if err != nil {
		return nil, err
	}
	return c.withLostEntries(ctx, stillNeeded(edits, held), held, config)
}

func stillNeeded(edits []edit, held map[leaf.Path]leaf.Value) []edit {
	var needed, unsure []edit
	witnessed := false
	for _, e := range edits {
		telling := e.effective(e.old) != e.effective(e.new)
		switch e.old = held[e.path]; {
		case e.old == e.new || e.old == e.effective(e.new):
			witnessed = witnessed || telling
		case e.node.Secret() && e.old != leaf.Absent && e.new != leaf.Absent:
			unsure = append(unsure, e)
		default:
			needed = append(needed, e)
		}
	}
	if witnessed && len(needed) == 0 {
		return nil
	}
	return append(needed, unsure...)
}

// withLostEntries keeps an edit from leaving a husk where the entry around it is gone from the device.
func (c *Conn) withLostEntries(ctx context.Context, needed []edit, held map[leaf.Path]leaf.Value, config Config) (leaf.Diff, error) {
	out := map[leaf.Path]leaf.Edit{}
	for _, e := range needed {
		out[e.path] = leaf.Edit{Path: e.path, Old: e.old, New: e.new}
	}
	unseen := map[leaf.Path]place{} // key leaves
	for _, e := range needed {
		for at := range e.upwards() {
			if e.new != leaf.Absent && at.isEntry() {
				if key := at.firstKey(); held[key.path] == leaf.Absent && out[key.path].New == leaf.Absent {
					unseen[key.path] = key
				}
			}
		}
	}
	held, err := c.readAround(ctx, unseen)
	if err != nil {
		return nil, err
	}
	for _, key := range unseen {
		if held[key.path] != leaf.Absent {
			continue
		}
		leaves, err := config(ctx, key.parent().path)
		if err != nil {
			return nil, fmt.Errorf("reading a list entry from the store: %w", err)
		}
		for _, l := range leaves {
			out[l.Path] = leaf.Edit{Path: l.Path, New: l.Value}
		}
	}
	diff := leaf.Diff(slices.Collect(maps.Values(out)))
	diff.Sort()
	return diff, nil
}

// readAround returns the device's configuration at the places, and perhaps more.
func (c *Conn) readAround(ctx context.Context, places map[leaf.Path]place) (map[leaf.Path]leaf.Value, error) {
	r := c.newReading(false)
	for _, at := range cover(places) {
		if err := c.fetch(ctx, r, at.elems, gnmi.GetRequest_CONFIG); err != nil {
			return nil, err
		}
	}
	held := map[leaf.Path]leaf.Value{}
	for _, l := range r.tree.Leaves(leaf.Root) {
		held[l.Path] = l.Value
	}
	return held, nil
}

// cover returns disjoint places that contain all the given ones: at most maxGets, or top-level nodes only.
func cover(places map[leaf.Path]place) []place {
	depth := 0
	for _, at := range places {
		depth = max(depth, len(at.elems))
	}
	for ; len(places) > maxGets && depth > 0; depth-- {
		wider := map[leaf.Path]place{}
		for _, at := range places {
			if len(at.elems) >= depth && (depth > 1 || at.isEntry()) {
				at = at.parent().addressable()
			}
			wider[at.path] = at
		}
		places = wider
	}
	paths := slices.Sorted(maps.Keys(places))
	given := setOf(paths)
	var outermost []place
	for _, p := range paths {
		if !places[p].parent().within(given) {
			outermost = append(outermost, places[p])
		}
	}
	return outermost
}
