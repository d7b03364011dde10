package device

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"slices"

	"github.com/lockstep-config/lockstep/internal/data/leaf"
	"github.com/lockstep-config/lockstep/internal/yang/schema"
)

// Differences reads the neighbourhood of a diff's paths, and returns the edits that the device still needs
// for them to hold their New values; Old is what it has. An entry that the device has lost is needed whole.
// A leaf that should be absent and reads as its default needs nothing. A secret that reads back changed
// cannot be compared: a Set is atomic, so it is needed if anything else is, or if nothing else can tell.
func Differences(ctx context.Context, conn Conn, model *schema.Model, diff leaf.Diff, config Config) (leaf.Diff, error) {
	c := comparison{conn, model}
	edits, err := LocateAll(c.model, diff)
	if err != nil {
		return nil, err
	}
	held, err := c.readAround(ctx, neighbourhood(edits))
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
		all[e.Path] = leaf.Edit{Path: e.Path, Old: e.Old, New: e.New}
	}
	return slices.SortedFunc(maps.Values(all), func(a, b leaf.Edit) int { return cmp.Compare(a.Path, b.Path) }), nil
}

// Missing reads a device back after it has acknowledged a diff, and returns the edits that it does not show; Old is what it has.
// A secret that was set is taken on trust, since it reads back changed or not at all.
func Missing(ctx context.Context, conn Conn, model *schema.Model, diff leaf.Diff) (missing leaf.Diff, err error) {
	edits, err := LocateAll(model, diff)
	if err != nil {
		return nil, err
	}
	held, err := comparison{conn, model}.readAround(ctx, neighbourhood(edits))
	if err != nil {
		return nil, err
	}
	for _, e := range edits {
		has := held.at(e.Path)
		if e.IsList() {
			// An entry that somebody else has added is drift, and no fault of this diff.
			ours := setOf(slices.Concat(leaf.OrderOf(e.Old), leaf.OrderOf(e.New)))
			has = slices.DeleteFunc(leaf.OrderOf(has), func(predicate string) bool { return !ours[predicate] }).Value()
		}
		if _, marks := e.Marks(); marks && (has == leaf.Absent) == (e.New == leaf.Absent) || !marks && e.Same(has, e.New) ||
			e.Node.Secret() && e.New != leaf.Absent {
			continue
		}
		missing = append(missing, leaf.Edit{Path: e.Path, Old: has, New: e.New})
	}
	return missing, nil
}

// comparison is one look at a device.
type comparison struct {
	conn  Conn
	model *schema.Model
}

func stillNeeded(edits []Edit, held holding) []Edit {
	var needed, unsure []Edit
	witnessed := false
	for _, e := range edits {
		telling := e.effective(e.Old) != e.effective(e.New)
		switch e.Old = held.at(e.Path); {
		case e.Old == e.New, e.Node.Equal(e.Old, e.effective(e.New)):
			witnessed = witnessed || telling
		case e.Node.Secret() && e.Old != leaf.Absent && e.New != leaf.Absent:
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
func (c comparison) lostEntries(ctx context.Context, edits []Edit, held holding) (map[leaf.Path]Place, error) {
	written, unseen := map[leaf.Path]bool{}, map[leaf.Path]Place{}
	for _, e := range edits {
		written[e.Path] = true
	}
	for _, e := range edits {
		entries, err := c.presumed(e)
		if err != nil {
			return nil, err
		}
		for _, entry := range entries {
			if key := entry.FirstKey(); held.at(key.Path) == leaf.Absent && !written[key.Path] {
				unseen[key.Path] = key
			}
		}
	}
	held, err := c.readAround(ctx, unseen)
	lost := map[leaf.Path]Place{}
	for _, key := range unseen {
		if at := key.Parent(); held.at(key.Path) == leaf.Absent {
			if at.Node.OrderedByUser {
				at = at.Parent()
			}
			lost[at.Path] = at
		}
	}
	return lost, err
}

// presumed returns the entries that must exist once an edit is made: those around it, and those that it puts in order.
func (c comparison) presumed(e Edit) (entries []Place, err error) {
	if e.New == leaf.Absent {
		return nil, nil
	}
	if e.IsList() {
		if entries, err = e.Entries(c.model, e.New); err != nil {
			return nil, err
		}
	}
	for at := range e.Upwards() {
		if at.IsEntry() {
			entries = append(entries, at)
		}
	}
	return entries, nil
}

// restore returns the edits that give the device all that it is to hold at the places.
func (c comparison) restore(ctx context.Context, places map[leaf.Path]Place, config Config) ([]Edit, error) {
	var wanted []leaf.Leaf
	for _, at := range outermost(places) {
		leaves, err := config(ctx, at.Path)
		if err != nil {
			return nil, fmt.Errorf("reading a list entry from the store: %w", err)
		}
		wanted = append(wanted, leaves...)
	}
	edits, err := LocateAll(c.model, leaf.Compare(nil, wanted))
	if err != nil {
		return nil, err
	}
	held, err := c.readAround(ctx, places)
	return stillNeeded(edits, held), err
}
