package gnmi

import (
	"context"
	"fmt"
	"maps"
	"slices"

	"github.com/openconfig/gnmi/proto/gnmi"
	"google.golang.org/grpc/codes"

	"github.com/lockstep-config/lockstep/internal/data/leaf"
	"github.com/lockstep-config/lockstep/internal/device"
	"github.com/lockstep-config/lockstep/internal/yang/schema"
	"github.com/lockstep-config/lockstep/internal/yang/tree"
)

// holdings returns all that a device has at a place: the leaves of the model, and the nodes that it lacks.
type holdings func(ctx context.Context, at device.Place) ([]leaf.Leaf, []tree.Skipped, error)

// holdings reads a place that is about to be rewritten. It refuses unless all that is there can be sent back.
func (c *Conn) holdings(ctx context.Context, at device.Place) ([]leaf.Leaf, []tree.Skipped, error) {
	r, a := c.newReading(false), c.fetch(ctx, at.Elems(), gnmi.GetRequest_CONFIG)
	if device.IsRefusal(a.err) {
		return nil, nil, c.cannotRewrite(at, "the device refuses to report it: %v", a.err)
	}
	r.absorbAll(a.notifications, at.Elems())
	for _, u := range r.gaps.Unread {
		if u.Path.Overlaps(at.Path) {
			return nil, nil, c.cannotRewrite(at, "%s cannot be read: %v", u.Path, u.Err)
		}
	}
	skipped := slices.DeleteFunc(r.gaps.Skipped, func(s tree.Skipped) bool { return !at.Path.Contains(s.Path()) })
	if c.getType(gnmi.GetRequest_CONFIG) == gnmi.GetRequest_ALL {
		for i := range skipped {
			skipped[i].Value = "" // It may be state, which cannot be written.
		}
	}
	return r.tree.Leaves(at.Path), skipped, a.err
}

func (s shape) tooMany(format string, args ...any) error {
	return &device.Refusal{Code: codes.FailedPrecondition, Text: fmt.Sprintf(
		"the change does not fit into one Set of at most %d operations (max_operations): %s; split it into smaller changes",
		s.profile.MaxOperations, fmt.Sprintf(format, args...))}
}

func (s shape) cannotRewrite(at device.Place, format string, args ...any) error {
	return s.tooMany("that takes writing %s whole, but %s", at.Path, fmt.Sprintf(format, args...))
}

// prepare works out the one update of a step that merges or rewrites others. A rewrite that leaves nothing has none.
func (s shape) prepare(ctx context.Context, st *step, config device.Config, held holdings) (err error) {
	for _, part := range st.parts {
		st.edits = append(st.edits, part.edits...)
	}
	content := content{}
	var skipped []tree.Skipped
	if st.action == merge {
		err = s.merged(ctx, st, content, config)
	} else {
		skipped, err = s.rewritten(ctx, st, content, config, held)
	}
	if err != nil {
		return err
	}
	t, err := s.treeOf(content.leaves())
	if err != nil {
		return err
	}
	text, err := t.JSONWith(st.Path, s.members(), skipped)
	if text != nil {
		u := &gnmi.Update{Path: s.path(st.Elems()), Val: s.json(text)}
		u.Path.Origin, st.prepared = s.origin(st.parts[0].Elems()), []*gnmi.Update{u}
	}
	return err
}

// content is the leaves of a subtree that is being put together.
type content map[leaf.Path]leaf.Value

func (c content) leaves() []leaf.Leaf {
	var leaves []leaf.Leaf
	for _, p := range slices.Sorted(maps.Keys(c)) {
		leaves = append(leaves, leaf.Leaf{Path: p, Value: c[p]})
	}
	return leaves
}

// addKeys adds the keys of the entries at and around a place, without which JSON cannot name them.
func (c content) addKeys(at device.Place) {
	for entry := range at.Upwards() {
		if !entry.IsEntry() {
			continue
		}
		for i, key := range entry.Node.KeyLeaves() {
			c[entry.Child(key).Path], _ = key.Key(entry.Elems()[entry.Node.Depth-1].Keys[i].Value) // The path is canonical.
		}
	}
}

// merged fills in what the parts write. An ordered list on the way to one names all of its entries, to keep their order.
func (s shape) merged(ctx context.Context, st *step, c content, config device.Config) error {
	ordered := map[leaf.Path]device.Place{}
	for _, part := range st.parts {
		leaves, err := part.leaves(ctx, config)
		if err != nil {
			return err
		}
		for _, l := range leaves {
			c[l.Path] = l.Value
		}
		c.addKeys(part.Place)
		for at := range part.Parent().Upwards() {
			if at.IsList() && at.Node.OrderedByUser && st.Path.Contains(at.Path) {
				ordered[at.Path] = at
			}
		}
	}
	for _, list := range ordered {
		leaves, err := config(ctx, list.Path)
		if err != nil {
			return fmt.Errorf("reading an ordered list from the store: %w", err)
		}
		if i := slices.IndexFunc(leaves, func(l leaf.Leaf) bool { return l.Path == list.Path }); i >= 0 {
			c[list.Path] = leaves[i].Value
		}
		entries, err := list.Entries(s.model, c[list.Path])
		if err != nil {
			return err
		}
		for _, entry := range entries {
			c.addKeys(entry)
		}
	}
	return nil
}

// rewritten fills in what the device has at a step's place, as the parts leave it, and returns what it has there beside the model.
func (s shape) rewritten(ctx context.Context, st *step, c content, config device.Config, held holdings) ([]tree.Skipped, error) {
	leaves, skipped, err := held(ctx, st.Place)
	if err != nil {
		return nil, err
	}
	wanted, err := config(ctx, st.Path)
	if err != nil {
		return nil, fmt.Errorf("reading a subtree from the store: %w", err)
	}
	gone := device.Subtrees{}
	for _, e := range st.edits {
		if at, marks := e.Marks(); e.New == leaf.Absent && marks {
			gone[at.Path] = true
		} else if e.New == leaf.Absent && e.Node.HasValue() {
			gone[e.Path] = true
		}
	}
	for _, l := range leaves {
		if !gone.Contain(l.Path) {
			c[l.Path] = l.Value
		}
	}
	for _, e := range st.edits {
		if e.New != leaf.Absent {
			c[e.Path] = e.New
			c.addKeys(e.Place)
		}
	}
	if len(leaves) == 0 && len(wanted) > len(c) {
		return nil, s.cannotRewrite(st.Place, "the device reports nothing there")
	}
	skipped = slices.DeleteFunc(skipped, func(s tree.Skipped) bool { return gone.Contain(s.Parent) })
	if i := slices.IndexFunc(skipped, func(s tree.Skipped) bool { return s.Value == "" }); i >= 0 {
		return nil, s.cannotRewrite(st.Place, "%s lies outside the model and would be lost", skipped[i].Path())
	}
	return skipped, s.mend(st.Place, c, wanted)
}

// mend corrects the leaves that a device does not report as they were set. A secret reads back changed or not at all,
// so it comes from the store. A default is reported without having been set, and stays so, unless it may be what selects a case.
func (s shape) mend(at device.Place, c content, wanted []leaf.Leaf) error {
	edits, err := device.LocateAll(s.model, leaf.Compare(c.leaves(), wanted))
	for _, e := range edits {
		switch {
		case e.IsList():
			// The order that the device reported must not outlive the list's last entry.
			entries, _ := e.Entries(s.model, e.Old) // They have just been read.
			if !slices.ContainsFunc(entries, c.hasEntriesAround) {
				delete(c, e.Path)
			}
		case e.New == leaf.Absent && e.Old == e.Node.Default && !inOtherCase(e.Place):
			delete(c, e.Path)
		case !e.Node.Secret():
		case e.New == leaf.Absent:
			return s.cannotRewrite(at, "%s is a secret that Lockstep does not have", e.Path)
		case c.hasEntriesAround(e.Place):
			c[e.Path] = e.New
		}
	}
	return err
}

// inOtherCase reports whether a place lies in a case that is not the default of its choice.
func inOtherCase(p device.Place) bool {
	return slices.ContainsFunc(p.Node.From(0), func(n *schema.Node) bool { return n.Case != nil && n.Case.Choice.Default != n.Case })
}

func (c content) hasEntriesAround(p device.Place) bool {
	for at := range p.Upwards() {
		if at.IsEntry() {
			return c[at.FirstKey().Path] != leaf.Absent
		}
	}
	return true
}
