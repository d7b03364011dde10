package tree

import (
	"errors"

	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/data/leaf"
	"github.com/lockstep-config/lockstep/internal/yang/schema"
)

// membership is what a write does with the members of a leaf-list that it does not name.
type membership uint8

const (
	whole membership = iota
	adding
	removing
)

var errNoLeafList = errors.New("add and remove are for the members of a leaf-list, and this is none; use update or delete")

func (b *compiler) members(a change.Assignment, how membership) error {
	route, err := b.cursor.seek(b.plan.model, leaf.Path(a.Path))
	if err != nil {
		return err
	}
	if b.plan.model.End(route).Kind != schema.LeafList {
		return schema.At(a.Path, errNoLeafList)
	}
	known := len(b.plan.writes)
	if err = b.write(a, false); len(b.plan.writes) > known {
		b.plan.writes[known].members = how
	}
	return err
}

// of returns the value of a leaf-list once the given members have joined or left it.
func (m membership) of(n *node, given leaf.Value) leaf.Value {
	if m == removing {
		return n.schema.Members(n.schema.Items(given), n.schema.Items(n.value))
	}
	return n.schema.Members(nil, n.schema.Items(n.value), n.schema.Items(given))
}
