package tree

import (
	"strings"

	"github.com/lockstep-config/lockstep/internal/data/leaf"
	"github.com/lockstep-config/lockstep/internal/data/path"
	"github.com/lockstep-config/lockstep/internal/data/rawjson"
	"github.com/lockstep-config/lockstep/internal/yang/schema"
)

// Absorb is Take for a caller that only wants to know how many gaps there were.
func (t *Tree) Absorb(p path.Path, value []byte, state bool) (skipped int) {
	g := t.Take(p, value, state)
	return len(g.Skipped) + len(g.Unread)
}

// Take merges what a device reported at a path, and never fails: it returns what it had to leave out. Foreign values are kept.
// Config-false nodes are kept if state is true, and otherwise dropped without a word. The value may be wrapped in the
// node's own name or in its whole path, and a list entry in an array. A list may be its only entry, or an object keyed by name.
func (t *Tree) Take(p path.Path, value []byte, state bool) (g Gaps) {
	route, ok := g.route(t.model, p, state)
	if !ok || strings.TrimSpace(string(value)) == "" {
		return t.widen(g)
	}
	v, err := rawjson.Parse(value)
	if err != nil {
		return t.Undecodable(p, state, err)
	}
	if name, _, ok := onlyMember(v); ok && len(route) > 1 && t.model.Root().Child(name) == route[0].Node && !names(t.model.End(route), name) {
		route = nil
	}
	way, end := hops(route), t.model.End(route)
	if len(way) > 0 {
		v = t.unwrap(way, v)
	}
	// The key of an OpenConfig entry comes with its configuration. Alone, it may belong to an entry that only has state.
	if noData(v) && !end.Presence || unset(end, v) || !state && end.Mirror() != nil {
		return g
	}
	d := decoder{state: dropState, keepForeign: true, reject: func(p []byte, err error) { g.unread(string(p), err) }}
	if state {
		d.state = keepState
	}
	f, ok := d.at(t.model.Root(), way, v)
	if len(g.Unread) > 0 { // Most reports need no tidying, so it is not paid for until one does.
		g.Unread = nil
		tidy := tidier{Gaps: &g, state: state}
		tidy.value(end, len(route) > 0 && route[len(route)-1].Keys != nil, strings.TrimSuffix(route.Path().String(), "/"), v)
		f, ok = d.at(t.model.Root(), way, rawjson.Value(tidy.out))
	}
	if ok {
		e := &editor{tree: t}
		e.write(write{way: way, value: f})
		e.settleOrders()
	}
	return t.widen(g)
}

// names reports whether a name is that of the node or of one of its children.
func names(s *schema.Node, name string) bool {
	return s.Child(name) != nil || s.Parent.Child(name) == s
}

func noData(v rawjson.Value) bool {
	return v.Kind() == rawjson.Null || v.Kind() >= rawjson.Array && v.Empty()
}

// unwrap brings a device's value into the shape that the specification asks for.
func (t *Tree) unwrap(way []hop, v rawjson.Value) rawjson.Value {
	h := way[len(way)-1]
	plain := reshape(h, v)
	name, inner, ok := wrapper(h.schema, v)
	if !ok {
		return plain
	}
	// A child may have its parent's name. Then only a better fit with the model shows a wrapper.
	if inner = reshape(h, inner); h.schema.Child(name) == nil || t.fitting(way, inner) > t.fitting(way, plain) {
		return inner
	}
	return plain
}

// wrapper takes apart an object whose only member has the name of the node itself.
func wrapper(s *schema.Node, v rawjson.Value) (name string, inner rawjson.Value, ok bool) {
	name, inner, ok = onlyMember(v)
	return name, inner, ok && s.Parent != nil && s.Parent.Child(name) == s
}

// fitting counts the leaves of a value that the model accepts.
func (t *Tree) fitting(way []hop, v rawjson.Value) int {
	d := decoder{state: keepState, reject: func([]byte, error) {}}
	f, _ := d.at(t.model.Root(), way, v)
	return f.leaves()
}

// reshape takes an entry out of the list around it, and makes an array of a list that is none.
func reshape(h hop, v rawjson.Value) rawjson.Value {
	if h.predicate != leaf.Absent && v.Kind() == rawjson.Array {
		return entryOf(h, v)
	}
	if len(h.schema.Keys) == 0 || v.Kind() != rawjson.Object || v.Empty() {
		return v
	}
	entries, _ := entriesOf(h.schema, v)
	if h.predicate != leaf.Absent && (entries[0] == v || !keyedByName(h, v)) {
		return v
	}
	texts := make([]string, len(entries))
	for i, entry := range entries {
		texts[i] = string(entry)
	}
	return reshape(h, rawjson.Value("["+strings.Join(texts, ",")+"]"))
}

// keyedByName tells a list that is keyed by name, given in place of one of its entries, from an entry that has only unknown members.
func keyedByName(h hop, v rawjson.Value) bool {
	for name, member := range v.Members() {
		if len(spelledKeys(h.schema, member)) == len(h.keys) || len(h.keys) == 1 && name == schema.Text(h.keys[0]) {
			return true
		}
	}
	return false
}

// entryOf picks the entry from an array, passing over those that have other keys.
func entryOf(h hop, array rawjson.Value) rawjson.Value {
	for element := range array.Elements() {
		if element.Kind() != rawjson.Object {
			return array
		}
		if step, err := entryKeys(h.schema, element); err != nil || step.Predicate() == string(h.predicate) {
			return element
		}
	}
	return "{}"
}

func onlyMember(v rawjson.Value) (name string, value rawjson.Value, ok bool) {
	if v.Kind() != rawjson.Object {
		return "", "", false
	}
	count := 0
	for name, value = range v.Members() {
		count++
	}
	return name, value, count == 1
}
