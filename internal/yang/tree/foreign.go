package tree

import (
	"errors"
	"strings"

	"github.com/lockstep-config/lockstep/internal/data/leaf"
	"github.com/lockstep-config/lockstep/internal/data/rawjson"
	"github.com/lockstep-config/lockstep/internal/yang/schema"
)

// A foreign value is one that its leaf's type does not accept: a device reported it, or an earlier model allowed it.
// No change can bring one in. But a tree keeps it as it is, or the undo of a change to that leaf would lose it.

// ErrForeign marks the report of a foreign value, which unlike other misfits is in the tree.
var ErrForeign = errors.New("foreign value")

type foreignError struct{ error }

func (e foreignError) Unwrap() []error { return []error{e.error, ErrForeign} }

// foreign returns a value that its node's type has refused, if it at least has the right shape, and otherwise leaf.Absent.
// An empty string does not count: it is how some devices report a leaf that is not set.
func foreign(s *schema.Node, v rawjson.Value) leaf.Value {
	switch {
	case s.Kind == schema.Leaf && !s.IsKey():
		return foreignScalar(v)
	case s.Kind != schema.LeafList || v.Kind() != rawjson.Array || v.Empty():
		return leaf.Absent
	}
	var items []string
	for element := range v.Elements() {
		item := foreignScalar(element)
		if item == leaf.Absent {
			return leaf.Absent
		}
		items = append(items, string(item))
	}
	return leaf.Value("[" + strings.Join(items, ",") + "]")
}

func foreignScalar(v rawjson.Value) leaf.Value {
	switch kind := v.Kind(); {
	case kind == rawjson.Bool, kind == rawjson.Number:
		return leaf.Value(strings.Clone(string(v)))
	case kind == rawjson.String && v != `""`:
		return leaf.Value(rawjson.Quote(v.Text()))
	}
	return leaf.Absent
}
