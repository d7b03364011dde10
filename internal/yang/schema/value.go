package schema

import (
	"cmp"
	"slices"
	"strings"

	"github.com/lockstep-config/lockstep/internal/data/leaf"
	"github.com/lockstep-config/lockstep/internal/data/rawjson"
	"github.com/lockstep-config/lockstep/internal/failure"
)

// Canonical checks the JSON value of a leaf, leaf-list or anydata, and returns its canonical form. Any scalar that
// converts to the type without loss is accepted, and one scalar for a leaf-list. An empty leaf-list is leaf.Absent.
func (n *Node) Canonical(json []byte) (leaf.Value, error) {
	v, err := rawjson.Parse(json)
	if err != nil {
		return leaf.Absent, err
	}
	return n.Decode(v)
}

// Decode is Canonical for JSON that is known to be well-formed.
func (n *Node) Decode(v rawjson.Value) (leaf.Value, error) {
	switch {
	case !n.HasValue():
		return leaf.Absent, failure.Invalid.Errorf("a %s has no value of its own", n.Kind)
	case n.Kind == Anydata && !n.anyJSON && v.Kind() != rawjson.Object && v.Kind() != rawjson.Null:
		return leaf.Absent, failure.Invalid.Errorf("expected an object, found %s", v.Kind())
	case n.Kind == Anydata && v.Kind() != rawjson.Null:
		return leaf.Value(compact(v)), nil
	case n.Kind != LeafList:
		return n.decodeScalar(v)
	case v.Kind() != rawjson.Array:
		v = "[" + v + "]"
	}
	var items []leaf.Value
	for element := range v.Elements() {
		item, err := n.decodeScalar(element)
		if err != nil {
			return leaf.Absent, err
		}
		items = append(items, item)
	}
	return n.join(items)
}

func (n *Node) decodeScalar(v rawjson.Value) (leaf.Value, error) {
	switch kind := v.Kind(); {
	case kind == rawjson.Null:
		return leaf.Absent, failure.Invalid.Errorf("null is not a value; to remove the %s, delete it", n.Kind)
	case kind == rawjson.Object || kind == rawjson.Array && leaf.Value(compact(v)) != emptyValue:
		return leaf.Absent, failure.Invalid.Errorf("expected a value of type %s, found %s", n.typeName, kind)
	}
	value, _, err := n.parse(scalarOf(leaf.Value(v)))
	return value, err
}

func scalarOf(v leaf.Value) scalar { return scalar{text: Text(v), kind: rawjson.Value(v).Kind()} }

// join makes the value of a leaf-list.
func (n *Node) join(items []leaf.Value) (leaf.Value, error) {
	if len(items) == 0 {
		return leaf.Absent, nil
	}
	if n.Config {
		sorted := items
		if n.OrderedByUser {
			sorted = slices.Clone(items)
		}
		slices.SortFunc(sorted, compareValues)
		for i := 1; i < len(sorted); i++ {
			if sorted[i] == sorted[i-1] {
				return leaf.Absent, failure.Invalid.Errorf("%s is in the leaf-list twice", n.Show(sorted[i]))
			}
		}
	}
	return Array(items), nil
}

// compareValues puts JSON numbers first, by size, and the rest by their bytes.
func compareValues(a, b leaf.Value) int {
	x, errX := parseNumber(string(a), 0)
	y, errY := parseNumber(string(b), 0)
	switch {
	case errX == nil && errY == nil:
		return x.compare(y)
	case errX == nil:
		return -1
	case errY == nil:
		return 1
	}
	return cmp.Compare(a, b)
}

// Array returns the JSON array of the items.
func Array(items []leaf.Value) leaf.Value {
	var b strings.Builder
	b.WriteByte('[')
	for i, item := range items {
		if i > 0 {
			b.WriteByte(',')
		}
		b.WriteString(string(item))
	}
	b.WriteByte(']')
	return leaf.Value(b.String())
}

// Items returns the scalars in a canonical value of the node: those of a leaf-list, or the one of a leaf.
func (n *Node) Items(v leaf.Value) []leaf.Value {
	if v == leaf.Absent {
		return nil
	}
	if n.Kind != LeafList {
		return []leaf.Value{v}
	}
	var items []leaf.Value
	for element := range rawjson.Value(v).Elements() {
		items = append(items, leaf.Value(element))
	}
	return items
}

// Text returns a canonical scalar without its JSON quoting, as it stands in a key.
func Text(v leaf.Value) string {
	if v == leaf.Absent || v[0] == '[' {
		return ""
	}
	return rawjson.Value(v).Text()
}

// Show prints a canonical scalar of the node for an error: briefly, and never a secret.
func (n *Node) Show(v leaf.Value) string { return n.show(scalarOf(v)) }

// compact prints JSON without space and with the members of objects sorted.
func compact(v rawjson.Value) string {
	var parts []string
	switch v.Kind() {
	case rawjson.String:
		return string(rawjson.Quote(v.Text()))
	case rawjson.Array:
		for element := range v.Elements() {
			parts = append(parts, compact(element))
		}
		return "[" + strings.Join(parts, ",") + "]"
	case rawjson.Object:
		for name, value := range v.Members() {
			parts = append(parts, string(rawjson.Quote(name))+":"+compact(value))
		}
		slices.Sort(parts)
		return "{" + strings.Join(parts, ",") + "}"
	}
	return strings.Clone(string(v))
}

// memberOf returns the member that a canonical scalar belongs to.
func (n *Node) memberOf(v leaf.Value) (member, bool) {
	if len(n.members) == 1 {
		return n.members[0], true
	}
	_, m, err := n.parse(scalarOf(v))
	return m, err == nil
}
