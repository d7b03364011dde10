package gnmi

import (
	"context"
	"fmt"
	"slices"

	"github.com/openconfig/gnmi/proto/gnmi"
	"google.golang.org/grpc/codes"

	"github.com/lockstep-config/lockstep/internal/data/leaf"
	"github.com/lockstep-config/lockstep/internal/device"
	"github.com/lockstep-config/lockstep/internal/inventory/profile"
	"github.com/lockstep-config/lockstep/internal/yang/schema"
)

// action is what a Set does at one place.
type action uint8

const (
	remove  action = iota // delete a leaf, or an entry or presence container with all that it holds
	assign                // give a leaf or a leaf-list a value
	create                // add an entry or a presence container, whole
	extend                // send an ordered list whole, because it has new entries at its end
	reorder               // send an ordered list whole, in place of the old one
	merge                 // carry out other steps with one update of their common ancestor
	rewrite               // carry out other steps by sending all that their common ancestor is to hold, in place of what it holds
)

// step is an action and the edits that it carries out.
type step struct {
	device.Place
	action action
	edits  []device.Edit
	order  device.Edit // of a list that is extended or reordered
	// clearFirst splits the step into a delete and an update. A replace runs after all deletes and before
	// all updates, which is too late or too early for a reference to something that they change.
	clearFirst bool

	parts    []*step        // that a merge or a rewrite stands for
	prepared []*gnmi.Update // of a merge or a rewrite
	above    []device.Place // see ancestors
}

// fill adds the operations that carry out a diff to a Set.
func (s shape) fill(ctx context.Context, req *gnmi.SetRequest, diff leaf.Diff, config device.Config, held holdings) error {
	edits, err := device.LocateAll(s.model, diff)
	if err != nil {
		return err
	}
	steps := plan(edits)
	if s.profile.MaxOperations == 0 {
		return s.addSteps(ctx, req, steps, config)
	}
	if err := s.addSteps(ctx, req, steps, config); err != nil || operations(req) <= int(s.profile.MaxOperations) {
		return err
	}
	if s.encoding == gnmi.Encoding_PROTO {
		return s.tooMany("it takes %d in the encoding proto, which has one for each leaf", operations(req))
	}
	if steps = s.compact(steps); s.total(steps) > int(s.profile.MaxOperations) {
		return s.tooMany("it takes at least %d", s.total(steps))
	}
	for _, st := range steps {
		if len(st.parts) == 0 {
			continue
		}
		if err := s.prepare(ctx, st, config, held); err != nil {
			return err
		}
	}
	return s.addSteps(ctx, req, steps, config)
}

func operations(req *gnmi.SetRequest) int {
	return len(req.Delete) + len(req.Replace) + len(req.Update)
}

// addSteps gives a Set the operations of some steps, in place of any that it had.
func (s shape) addSteps(ctx context.Context, req *gnmi.SetRequest, steps []*step, config device.Config) error {
	req.Delete, req.Replace, req.Update = nil, nil, nil
	deleting, writing := sequence(steps)
	for _, st := range deleting {
		if err := s.addDeletes(req, st); err != nil {
			return err
		}
	}
	for n, st := range writing {
		if err := s.addWrites(ctx, req, st, config); err != nil {
			return err
		}
		writing[n] = nil // A large Set grows into the memory of its steps.
	}
	return checkLiteral(req)
}

// plan groups edits into steps. Each belongs to the outermost node that goes whole, or stands alone.
func plan(edits []device.Edit) []*step {
	wholes := map[leaf.Path]*step{}
	for _, e := range edits {
		if st := wholeStep(e); st != nil {
			wholes[st.Path] = st
		}
	}
	var steps []*step
	for _, e := range edits {
		st := owner(wholes, e)
		if st == nil && e.IsList() {
			continue // deleting entries leaves the others in order
		}
		if st == nil {
			st = &step{Place: e.Place, action: assign}
			if e.New == leaf.Absent {
				st.action = remove
			}
		}
		if st.edits = append(st.edits, e); len(st.edits) == 1 {
			steps = append(steps, st)
		}
	}
	return steps
}

// wholeStep returns the step that an edit calls for above the level of one leaf, or nil.
func wholeStep(e device.Edit) *step {
	if at, ok := e.Marks(); ok && e.New == leaf.Absent {
		return &step{Place: at, action: remove}
	} else if ok {
		return &step{Place: at, action: create}
	}
	if !e.IsList() {
		return nil
	}
	next := device.EntryOrder(e.New)
	stays := setOf(next)
	kept := slices.DeleteFunc(device.EntryOrder(e.Old), func(p string) bool { return !stays[p] })
	switch {
	case slices.Equal(kept, next):
		return nil
	case slices.Equal(kept, next[:len(kept)]):
		return &step{Place: e.Place, action: extend, order: e}
	}
	return &step{Place: e.Place, action: reorder, order: e}
}

// owner returns the outermost step around an edit that carries it out. Extending a list is a merge:
// it adds entries, but cannot delete, or be trusted with a change in the old ones.
func owner(wholes map[leaf.Path]*step, e device.Edit) (outermost *step) {
	if len(wholes) == 0 {
		return nil
	}
	for at := range e.Upwards() {
		st := wholes[at.Path]
		if st == nil {
			continue
		}
		if st.action != extend || at.Path == e.Path || outermost != nil && outermost.action == create && outermost.Parent().Path == at.Path {
			outermost = st
		}
	}
	return outermost
}

func (s shape) addDeletes(req *gnmi.SetRequest, st *step) error {
	switch {
	case st.action == remove || st.action == assign && st.clearFirst,
		st.action == rewrite && (!s.replaces(st) || len(st.prepared) == 0):
		req.Delete = append(req.Delete, s.path(st.Elems()))
	case st.action == reorder && !s.replaces(st):
		entries, err := st.Entries(s.model, st.order.Old)
		for _, entry := range entries {
			req.Delete = append(req.Delete, s.path(entry.Elems()))
		}
		return err
	}
	return nil
}

// replaces reports whether a step is a replace. Only a replace is sure to set a leaf-list, not add to it.
// Only a rewrite replaces an entry: that fails on some devices if it is new, and takes what is outside the model with it.
func (s shape) replaces(st *step) bool {
	switch {
	case st.clearFirst:
		return false
	case st.action == rewrite:
		return s.profile.OrderedLists == profile.Replace
	case st.action == assign:
		return st.Node.Kind != schema.Leaf
	}
	around := st.Node.Parent
	return st.action == reorder && s.profile.OrderedLists == profile.Replace && s.encoding != gnmi.Encoding_PROTO &&
		st.Node.Depth > 1 && around.Kind == schema.Container && len(around.Children()) == 1
}

func (s shape) addWrites(ctx context.Context, req *gnmi.SetRequest, st *step, config device.Config) error {
	updates, err := s.updates(ctx, st, config)
	if s.replaces(st) {
		req.Replace = append(req.Replace, updates...)
	} else {
		req.Update = append(req.Update, updates...)
	}
	return err
}

func (s shape) updates(ctx context.Context, st *step, config device.Config) ([]*gnmi.Update, error) {
	if len(st.parts) > 0 {
		return st.prepared, nil
	}
	if st.action == assign {
		u, asWanted := s.leaf(st.Place, st.edits[0].New)
		if asWanted || st.Node.Kind != schema.Leaf || st.Node.Depth == 1 {
			return []*gnmi.Update{u}, nil
		}
		// A device that wants its leaves as scalars still takes JSON for the container around one.
		return s.subtree(st.Parent(), []leaf.Leaf{{Path: st.Path, Value: st.edits[0].New}})
	}
	leaves, err := st.leaves(ctx, config)
	if err != nil {
		return nil, err
	}
	return s.subtree(st.Addressable(), leaves)
}

// leaves returns all that a step writes.
func (st *step) leaves(ctx context.Context, config device.Config) (leaves []leaf.Leaf, err error) {
	if st.order.Old != leaf.Absent {
		if leaves, err = config(ctx, st.Path); err != nil {
			return nil, fmt.Errorf("reading an ordered list from the store: %w", err)
		}
		return leaves, nil
	}
	for _, e := range st.edits { // All of it is new, so the diff holds all of it.
		if e.New != leaf.Absent {
			leaves = append(leaves, leaf.Leaf{Path: e.Path, Value: e.New})
		}
	}
	return leaves, nil
}

// checkLiteral refuses a key that the device would read as a wildcard: deleting that entry would delete them all.
func checkLiteral(req *gnmi.SetRequest) error {
	paths := slices.Clone(req.Delete)
	for _, u := range slices.Concat(req.Replace, req.Update) {
		paths = append(paths, u.Path)
	}
	for _, p := range paths {
		for _, e := range p.Elem {
			for name, value := range e.Key {
				if value == "*" {
					return &device.Refusal{Code: codes.InvalidArgument, Text: fmt.Sprintf("%s[%s=*] cannot be addressed: in gNMI that key is a wildcard", e.Name, name)}
				}
			}
		}
	}
	return nil
}

func setOf[T comparable](items []T) map[T]bool {
	set := make(map[T]bool, len(items))
	for _, item := range items {
		set[item] = true
	}
	return set
}
