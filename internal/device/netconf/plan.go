package netconf

import (
	"context"
	"fmt"
	"maps"
	"slices"

	"github.com/lockstep-config/lockstep/internal/data/leaf"
	"github.com/lockstep-config/lockstep/internal/device"
	"github.com/lockstep-config/lockstep/internal/device/netconf/rpc"
	"github.com/lockstep-config/lockstep/internal/yang/schema"
	"github.com/lockstep-config/lockstep/internal/yang/xmldata"
)

// plan is the edits that carry out a diff.
//
// Servers ignore or mishandle YANG's attribute "insert", but all of them add a new entry at the end of its list.
// So what must move is taken out by one edit, and added again by the next.
type plan struct {
	shape
	clear, write *xmldata.Element

	diff    leaf.Diff
	config  device.Config
	removed leaf.PathSet
	// held returns what the device has in the place of an edit's Old.
	held func(device.Edit) leaf.Value
	// unordered leaves entries where they are.
	unordered bool
	// whole holds the entries and containers that are written whole, so that the diff's edits in them are done.
	whole device.Subtrees
}

// sensitive reports whether the XML for an edit depends on what the device has.
func (s shape) sensitive(e device.Edit) bool {
	return e.Node.Kind == schema.LeafList || e.IsList() || e.New == leaf.Absent && s.removal() == xmldata.Delete
}

func (s shape) removal() xmldata.Operation {
	if s.hello.Has(rpc.Base11) {
		return xmldata.Remove
	}
	return xmldata.Delete
}

func (s shape) newPlan(diff leaf.Diff, config device.Config) *plan {
	return &plan{
		shape: s, clear: s.codec.Root(), write: s.codec.Root(), diff: diff, config: config, removed: diff.Removed(),
		held: func(e device.Edit) leaf.Value { return e.Old }, whole: device.Subtrees{},
	}
}

// build returns the contents of each edit-config, in order.
func (p *plan) build(ctx context.Context, edits []device.Edit) ([]*xmldata.Element, error) {
	for _, e := range edits { // A list comes before what is in it.
		if e.IsList() && e.New != leaf.Absent && !p.whole.Contain(e.Path) {
			if err := p.order(ctx, e); err != nil {
				return nil, err
			}
		}
	}
	for _, e := range edits {
		if !e.IsList() && !p.whole.Contain(e.Path) {
			p.edit(e)
		}
	}
	return slices.DeleteFunc([]*xmldata.Element{p.clear, p.write}, (*xmldata.Element).Empty), nil
}

func (p *plan) edit(e device.Edit) {
	at, marks := e.Marks()
	if !marks {
		at = e.Place
	}
	switch {
	case p.removed.Contains(at.Parent().Path): // It goes with what is around it.
	case e.Node.Kind == schema.LeafList:
		p.items(e)
	case e.New != leaf.Absent:
		p.write.Set(e.Elems(), e.New)
	case p.removal() == xmldata.Remove || p.held(e) != leaf.Absent:
		p.write.At(at.Elems()).Operation = p.removal()
	}
}

// moving returns the end of a wanted order that is not already in that order on the device.
func moving[T comparable](held, wanted []T) []T {
	for len(wanted) > 0 {
		at := slices.Index(held, wanted[0])
		if at < 0 {
			break
		}
		held, wanted = held[at+1:], wanted[1:]
	}
	return wanted
}

func setOf[T comparable](items []T) map[T]bool {
	set := make(map[T]bool, len(items))
	for _, item := range items {
		set[item] = true
	}
	return set
}

// items gives a leaf-list its values one by one, since a replace of its parent would drop its siblings.
func (p *plan) items(e device.Edit) {
	itemsOf := func(v leaf.Value) []leaf.Value {
		if v == leaf.Absent {
			return nil
		}
		return e.Node.Items(v)
	}
	held, wanted := itemsOf(p.held(e)), itemsOf(e.New)
	stays, moves := setOf(wanted), map[leaf.Value]bool{}
	if e.Node.OrderedByUser && !p.unordered {
		moves = setOf(moving(held, wanted))
	}
	for _, item := range held {
		if moves[item] {
			p.clear.Item(e.Elems(), item).Operation = p.removal()
		} else if !stays[item] {
			p.write.Item(e.Elems(), item).Operation = p.removal()
		}
	}
	for _, item := range wanted {
		p.write.Item(e.Elems(), item)
	}
}

// order has the entries of a list written in their new order, and whole if they must move or the device has lost them.
func (p *plan) order(ctx context.Context, e device.Edit) error {
	held, again := leaf.OrderOf(p.held(e)), map[leaf.Path]bool{}
	onDevice, tail := setOf(held), moving(held, leaf.OrderOf(e.New))
	if len(tail) == 0 {
		return nil
	}
	var moved []device.Place
	for _, predicate := range tail {
		entry, err := device.Locate(p.model, e.Path+leaf.Path(predicate))
		if err != nil {
			return err
		}
		if onDevice[predicate] && !p.unordered {
			again[entry.Path], moved = true, append(moved, entry)
		} else if _, created := p.diff.At(entry.Marker()); !created && !onDevice[predicate] {
			again[entry.Path] = true
		}
	}
	// Without a candidate, two edits are two changes. A list that is alone in its container can do with one.
	if around := e.Parent(); len(moved) > 0 && p.target == running && !around.IsRoot() && !around.IsEntry() && len(around.Node.Children()) == 1 {
		again, moved = map[leaf.Path]bool{around.Path: true}, nil
		p.write.At(around.Elems()).Operation = xmldata.Replace
	}
	for _, entry := range moved {
		p.clear.At(entry.Elems()).Operation = p.removal()
	}
	p.write.Set(e.Elems(), e.New)
	return p.rewrite(ctx, e.Path, again)
}

// rewrite writes all that the device is to hold in some parts of a list.
func (p *plan) rewrite(ctx context.Context, list leaf.Path, parts map[leaf.Path]bool) error {
	if len(parts) == 0 {
		return nil
	}
	leaves, err := p.config(ctx, list)
	if err != nil {
		return fmt.Errorf("reading an ordered list from the store: %w", err)
	}
	edits, err := device.LocateAll(p.model, leaf.Compare(nil, leaves))
	maps.Copy(p.whole, parts)
	for _, e := range edits {
		if p.whole.Contain(e.Path) {
			p.write.Set(e.Elems(), e.New)
		}
	}
	return err
}
