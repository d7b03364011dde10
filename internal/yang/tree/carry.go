package tree

import (
	"slices"
	"strings"

	"github.com/lockstep-config/lockstep/internal/data/leaf"
	"github.com/lockstep-config/lockstep/internal/data/rawjson"
	"github.com/lockstep-config/lockstep/internal/yang/schema"
)

// JSONWith returns what is at a canonical path as Match.JSON does, or nil if there is nothing. Nodes that were
// skipped go back into their places as the device gave them. Each must have a Value, and lie beneath the path.
func (t *Tree) JSONWith(at leaf.Path, encoding Encoding, skipped []Skipped) ([]byte, error) {
	route, err := (&cursor{}).seek(t.model, at)
	if err != nil {
		return nil, err
	}
	way := hops(route)
	content := fragment{schema: t.model.End(route), entry: len(way) > 0 && way[len(way)-1].keys != nil}
	if n, missing := t.root.follow(way); len(missing) == 0 {
		content, _ = (&finder{}).copy(n, 0)
	}
	for _, s := range skipped {
		parent, err := (&cursor{}).seek(t.model, s.Parent)
		if err != nil {
			return nil, err
		}
		stranger := s.fragment(t.model.End(parent))
		content.graft(append(hops(parent)[len(way):], hop{schema: stranger.schema}), stranger)
	}
	if content.vacant() {
		return nil, nil
	}
	return encoding.value(nil, &content, ""), nil
}

// fragment returns the node as if the model had it, as anydata.
func (s Skipped) fragment(parent *schema.Node) fragment {
	quoted := string(rawjson.Quote(s.Name))
	name := quoted[1 : len(quoted)-1]
	module, local, qualified := strings.Cut(name, ":")
	if !qualified {
		module, local = parent.Module, name
	}
	traits := &schema.Traits{Kind: schema.Anydata, Module: module, Name: local, PathName: name}
	return fragment{schema: &schema.Node{Traits: traits}, value: leaf.Value(s.Value)}
}

// graft adds a fragment at the end of a way that starts at f.
func (f *fragment) graft(way []hop, kid fragment) {
	i := slices.IndexFunc(f.kids, func(k fragment) bool { return k.schema == way[0].schema && (!k.entry || k.value == way[0].predicate) })
	if i < 0 {
		f.kids = append(f.kids, beneath(way, kid))
		return
	}
	f.kids[i].graft(way[1:], kid)
}
