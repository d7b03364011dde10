package tree

import (
	"strings"

	"github.com/lockstep-config/lockstep/internal/data/leaf"
	"github.com/lockstep-config/lockstep/internal/data/path"
	"github.com/lockstep-config/lockstep/internal/data/rawjson"
	"github.com/lockstep-config/lockstep/internal/yang/schema"
)

// Absorb merges what a device reported at a path, and never fails: nodes outside the model and values of the wrong shape
// are skipped and counted, and foreign values are kept.
// Config-false nodes are kept if state is true, and otherwise dropped uncounted. The value may
// be wrapped in the node's own name, and a list entry in an array.
func (t *Tree) Absorb(p path.Path, value []byte, state bool) (skipped int) {
	route, err := t.model.Extend(nil, p)
	if err != nil {
		return 1
	}
	if strings.TrimSpace(string(value)) == "" {
		return 0
	}
	v, err := rawjson.Parse(value)
	if err != nil {
		return 1
	}
	d := decoder{state: dropState, keepForeign: true, reject: func([]byte, error) { skipped++ }}
	if state {
		d.state = keepState
	}
	way := hops(route)
	if len(way) > 0 {
		v = t.unwrap(way, v)
	}
	if noData(v) && !t.model.End(route).Presence {
		return 0
	}
	// The key of an OpenConfig entry comes with its configuration. Alone, it may belong to an entry that only has state.
	if !state && t.model.End(route).Mirror() != nil {
		return 0
	}
	if f, ok := d.at(t.model.Root(), way, v); ok {
		e := &editor{tree: t}
		e.write(write{way: way, value: f})
		e.settleOrders()
	}
	return skipped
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

// reshape takes an entry out of an array, or puts a list's only entry into one.
func reshape(h hop, v rawjson.Value) rawjson.Value {
	if h.predicate != leaf.Absent && v.Kind() == rawjson.Array {
		return entryOf(h, v)
	}
	if len(h.schema.Keys) > 0 && h.predicate == leaf.Absent && v.Kind() == rawjson.Object && !v.Empty() {
		return "[" + v + "]"
	}
	return v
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
