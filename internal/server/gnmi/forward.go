package gnmi

import (
	"slices"
	"time"

	"github.com/openconfig/gnmi/proto/gnmi"

	"github.com/lockstep-config/lockstep/internal/data/leaf"
	"github.com/lockstep-config/lockstep/internal/data/path"
	"github.com/lockstep-config/lockstep/internal/yang/schema"
	"github.com/lockstep-config/lockstep/internal/yang/tree"
)

// forget removes leaves, and returns them as deletes.
func forget(told map[leaf.Path]report, isGone func(leaf.Path, report) bool) (gone []leaf.Leaf) {
	for p, last := range told {
		if isGone(p, last) {
			delete(told, p)
			gone = append(gone, leaf.Leaf{Path: p})
		}
	}
	return gone
}

// forward sends the state in a notification, in canonical form. What the model does not accept is skipped.
func (r *relay) forward(n *gnmi.Notification) error {
	model, stamp := r.sources[0].device.Model, time.Now()
	if n.GetTimestamp() != 0 {
		stamp = time.Unix(0, n.Timestamp)
	}
	held := tree.New(model)
	for _, u := range n.GetUpdate() {
		p, badPath := path.FromProto(n.Prefix, u.GetPath())
		if text, badValue := schema.JSONValue(u.GetVal()); badPath == nil && badValue == nil {
			held.Absorb(p, text, true)
		}
	}
	leaves, subtrees := deleted(model, n)
	for q := range r.told {
		state, fresh := slices.Collect(q.stateData(held.Find(q.pattern, tree.View{Depth: q.depth}))), map[leaf.Path]bool{}
		for _, d := range state {
			fresh[d.Path] = true
		}
		data := slices.Collect(q.data(r.remove(q, leaves, subtrees, fresh)))
		for _, d := range state {
			if r.note(q, d) {
				data = append(data, d)
			}
		}
		if r.list.UpdatesOnly && !r.isSynced() {
			continue
		}
		if err := r.send(q, stamp, slices.Values(data)); err != nil {
			return err
		}
	}
	return nil
}

// deleted returns the canonical paths that a notification deletes. An atomic one stands for all that is under its prefix.
// It is not passed on as atomic, since that would also delete the configuration there, which comes from the store.
func deleted(model *schema.Model, n *gnmi.Notification) (leaves, subtrees []leaf.Path) {
	all := slices.Clip(n.GetDelete())
	if n.GetAtomic() {
		all = append(all, nil)
	}
	for _, given := range all {
		p, err := path.FromProto(n.Prefix, given)
		if err != nil {
			continue
		}
		switch canonical, node, err := model.Resolve(p); {
		case err != nil:
		case node.HasValue():
			leaves = append(leaves, leaf.Path(canonical.String()))
		default:
			subtrees = append(subtrees, leaf.Path(canonical.String()))
		}
	}
	return leaves, subtrees
}

// remove returns the deletes that a query's client needs: none for the fresh leaves, which the same notification sets again.
// Only a subtree costs a pass over all that it has.
func (r *relay) remove(q *query, leaves, subtrees []leaf.Path, fresh map[leaf.Path]bool) (gone []leaf.Leaf) {
	for _, p := range leaves {
		if _, has := r.told[q][p]; has && !fresh[p] {
			delete(r.told[q], p)
			gone = append(gone, leaf.Leaf{Path: p})
		}
	}
	if len(subtrees) == 0 {
		return gone
	}
	set := leaf.NewPathSet(subtrees)
	return append(gone, forget(r.told[q], func(p leaf.Path, _ report) bool { return !fresh[p] && set.Overlaps(p) })...)
}

// note records a leaf, and reports whether it is to be sent.
func (r *relay) note(q *query, d datum) bool {
	t, last := r.timings[q], r.told[q][d.Path]
	due := !t.suppress || last.value != d.Value || t.heartbeat != 0 && time.Since(last.sent)+t.sample/2 >= t.heartbeat
	if due {
		last.sent = time.Now()
	}
	r.told[q][d.Path] = report{value: d.Value, sent: last.sent, attempt: r.attempt}
	return due
}
