package gnmi

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"slices"

	"github.com/openconfig/gnmi/proto/gnmi"

	"github.com/lockstep-config/lockstep/internal/data/leaf"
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
	needed := stillNeeded(edits, held)
	lost, err := c.lostEntries(ctx, needed, held)
	if err != nil {
		return nil, err
	}
	restoring, err := c.restore(ctx, lost, config)
	if err != nil {
		return nil, err
	}
	all := map[leaf.Path]leaf.Edit{}
	for _, e := range slices.Concat(needed, restoring) {
		all[e.path] = leaf.Edit{Path: e.path, Old: e.old, New: e.new}
	}
	return slices.SortedFunc(maps.Values(all), func(a, b leaf.Edit) int { return cmp.Compare(a.Path, b.Path) }), nil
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

// lostEntries returns the entries that the edits presume, and that neither they nor the device hold.
// Sent as they are, the edits would leave a husk of each. An entry of an ordered list stands for its list.
func (c *Conn) lostEntries(ctx context.Context, edits []edit, held map[leaf.Path]leaf.Value) (map[leaf.Path]place, error) {
	written, unseen := map[leaf.Path]bool{}, map[leaf.Path]place{}
	for _, e := range edits {
		written[e.path] = true
	}
	for _, e := range edits {
		entries, err := c.presumed(e)
		if err != nil {
			return nil, err
		}
		for _, entry := range entries {
			if key := entry.firstKey(); held[key.path] == leaf.Absent && !written[key.path] {
				unseen[key.path] = key
			}
		}
	}
	held, err := c.readAround(ctx, unseen)
	lost := map[leaf.Path]place{}
	for _, key := range unseen {
		if at := key.parent(); held[key.path] == leaf.Absent {
			if at.node.OrderedByUser {
				at = at.parent()
			}
			lost[at.path] = at
		}
	}
	return lost, err
}

// presumed returns the entries that must exist once an edit is made: those around it, and those that it puts in order.
func (c *Conn) presumed(e edit) (entries []place, err error) {
	if e.new == leaf.Absent {
		return nil, nil
	}
	if e.isList() {
		if entries, err = e.entries(c.model, e.new); err != nil {
			return nil, err
		}
	}
	for at := range e.upwards() {
		if at.isEntry() {
			entries = append(entries, at)
		}
	}
	return entries, nil
}

// restore returns the edits that give the device all that it is to hold at the places.
func (c *Conn) restore(ctx context.Context, places map[leaf.Path]place, config Config) ([]edit, error) {
	var wanted []leaf.Leaf
	for _, at := range outermost(places) {
		leaves, err := config(ctx, at.path)
		if err != nil {
			return nil, fmt.Errorf("reading a list entry from the store: %w", err)
		}
		wanted = append(wanted, leaves...)
	}
	edits, err := locateAll(c.model, leaf.Compare(nil, wanted))
	if err != nil {
		return nil, err
	}
	held, err := c.readAround(ctx, places)
	return stillNeeded(edits, held), err
}

// readAround returns the device's configuration at the places, and perhaps more.
func (c *Conn) readAround(ctx context.Context, places map[leaf.Path]place) (map[leaf.Path]leaf.Value, error) {
	r := c.newReading(false)
	for _, at := range cover(places) {
		if err := c.fetch(ctx, r, at.addressable().elems, gnmi.GetRequest_CONFIG); err != nil {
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
	return outermost(places)
}

// outermost returns the places that lie in none of the others.
func outermost(places map[leaf.Path]place) []place {
	paths := slices.Sorted(maps.Keys(places))
	given := setOf(paths)
	var outer []place
	for _, p := range paths {
		if !places[p].parent().within(given) {
			outer = append(outer, places[p])
		}
	}
	return outer
}
