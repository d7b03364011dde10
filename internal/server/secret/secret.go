// Package secret knows which values are secrets, and keeps them from the callers whose role says hide_secrets.
// A Judge serves code that holds configuration, and Intercept stands before every answer of the gRPC server.
package secret

import (
	"bytes"
	"slices"
	"strings"

	"github.com/lockstep-config/lockstep/api"
	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/data/leaf"
	"github.com/lockstep-config/lockstep/internal/data/path"
	"github.com/lockstep-config/lockstep/internal/data/rawjson"
	"github.com/lockstep-config/lockstep/internal/inventory"
	"github.com/lockstep-config/lockstep/internal/yang/schema"
)

// Masked is api.Mask as a value.
const Masked leaf.Value = `"` + api.Mask + `"`

// In reports whether a node's value gives a secret away: it is one, refers to one, or mirrors one as state.
func In(n *schema.Node) bool {
	if !n.HasValue() || n.IsKey() {
		return n.Secret()
	}
	return n.Secret() || slices.ContainsFunc(n.References(), In) || mirrors(n)
}

// mirrors reports whether n lies in a container "state", and has a secret at the same place in the "config" beside that.
func mirrors(n *schema.Node) bool {
	for state := n.Parent; state.Parent != nil && !state.Config; state = state.Parent {
		if state.Name != "state" {
			continue
		}
		twin := state.Parent.Child("config")
		for _, step := range n.From(state.Depth) {
			if twin != nil {
				twin = twin.Child(step.Name)
			}
		}
		if twin != nil && twin.Secret() {
			return true
		}
	}
	return false
}

// Judge tells the secrets among one target's leaves.
type Judge struct {
	inventory *inventory.Inventory
	// Model is nil for a target that was removed.
	Model *schema.Model
}

// JudgeOf returns the judge of a target, which need not exist.
func JudgeOf(inv *inventory.Inventory, name change.Target) Judge {
	j := Judge{inventory: inv}
	if target, err := inv.Target(name); err == nil {
		j.Model = target.Model
	}
	return j
}

// Secret asks the target's model. History can outlive that, and then the other models are asked:
// the leaf counts as a secret if one of them says so, or if none has it.
func (j Judge) Secret(at leaf.Path) bool {
	p, err := path.Parse(string(at))
	if err != nil {
		return true
	}
	if n := Find(j.Model, p); n != nil {
		return In(n)
	}
	known := false
	for _, model := range j.inventory.Models() {
		if n := Find(model, p); n != nil && In(n) {
			return true
		} else if n != nil {
			known = true
		}
	}
	return !known
}

// Find is Model.Find without the cost of explaining a miss. The model may be nil.
func Find(model *schema.Model, p path.Path) *schema.Node {
	if model == nil {
		return nil
	}
	n := model.Root()
	for ; n != nil && len(p) > 0; p = p[1:] {
		n = n.Child(p[0].Name)
	}
	return n
}

// MaskJSON returns the JSON of a node without its secrets. What has no node cannot be judged, and is masked too.
func MaskJSON(n *schema.Node, data []byte) []byte {
	value, err := rawjson.Parse(data)
	if err != nil {
		n = nil
	}
	return appendMasked(nil, n, value)
}

func appendMasked(out []byte, n *schema.Node, value rawjson.Value) []byte {
	switch {
	case n == nil || In(n):
		return append(out, Masked...)
	case !n.HasValue() && value.Kind() == rawjson.Array:
		out = append(out, '[')
		for entry := range value.Elements() {
			out = append(appendMasked(out, n, entry), ',')
		}
		return append(bytes.TrimSuffix(out, []byte(",")), ']')
	case !n.HasValue() && value.Kind() == rawjson.Object:
		out = append(out, '{')
		for name, member := range value.Members() {
			child := n.Child(name)
			if child == nil && name[strings.Index(name, ":")+1:] == n.Name {
				child = n // A list can be wrapped in its own name.
			}
			out = append(appendMasked(append(rawjson.AppendString(out, name), ':'), child, member), ',')
		}
		return append(bytes.TrimSuffix(out, []byte(",")), '}')
	}
	return append(out, value...)
}
