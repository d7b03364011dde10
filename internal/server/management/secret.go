package management

import (
	"bytes"
	"slices"
	"strings"

	"github.com/openconfig/gnmi/proto/gnmi"
	"google.golang.org/protobuf/proto"

	"github.com/lockstep-config/lockstep/api"
	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/data/convert"
	"github.com/lockstep-config/lockstep/internal/data/leaf"
	"github.com/lockstep-config/lockstep/internal/data/path"
	"github.com/lockstep-config/lockstep/internal/data/rawjson"
	"github.com/lockstep-config/lockstep/internal/inventory"
	"github.com/lockstep-config/lockstep/internal/yang/schema"
)

// values makes every message that holds a target's configuration, and marks the secrets in it.
type values struct {
	inventory *inventory.Inventory
	target    change.Target
	// model is nil for a target that was removed.
	model *schema.Model
}

func (s *Server) valuesOf(name change.Target) values {
	v := values{inventory: s.core.Inventory.Current(), target: name}
	if target, err := v.inventory.Target(name); err == nil {
		v.model = target.Model
	}
	return v
}

func (v values) leaf(l leaf.Leaf) *api.Leaf {
	return &api.Leaf{Target: string(v.target), Path: valid(l.Path), Value: valid(l.Value), Secret: v.secret(l.Path)}
}

func (v values) edits(d leaf.Diff) []*api.Edit {
	return convert.Each(d, func(e leaf.Edit) *api.Edit {
		return &api.Edit{Path: valid(e.Path), Old: valid(e.Old), New: valid(e.New), Secret: v.secret(e.Path)}
	})
}

func (v values) diff(d leaf.Diff) *api.TargetDiff {
	return &api.TargetDiff{Target: string(v.target), Edits: v.edits(d)}
}

// secret asks the target's model. History can outlive that, and then the other models are asked:
// the leaf counts as a secret if one of them says so, or if none has it.
func (v values) secret(at leaf.Path) bool {
	p, err := path.Parse(string(at))
	if err != nil {
		return true
	}
	if n := find(v.model, p); n != nil {
		return n.Secret()
	}
	known := false
	for _, model := range v.inventory.Models() {
		if n := find(model, p); n != nil && n.Secret() {
			return true
		} else if n != nil {
			known = true
		}
	}
	return !known
}

// find is Model.Find without the cost of explaining a miss.
func find(model *schema.Model, p path.Path) *schema.Node {
	if model == nil {
		return nil
	}
	n := model.Root()
	for ; n != nil && len(p) > 0; p = p[1:] {
		n = n.Child(p[0].Name)
	}
	return n
}

// masked returns a copy of a Set without its secrets, or nil if it has none.
// It goes by the model and not by the diff, since a Set can repeat leaves that do not change.
func (v values) masked(set *gnmi.SetRequest) *gnmi.SetRequest {
	masked := proto.CloneOf(set)
	for _, u := range slices.Concat(masked.GetReplace(), masked.GetUpdate(), masked.GetUnionReplace()) {
		n := v.written(masked.GetPrefix(), u.GetPath())
		switch value := u.GetVal().GetValue().(type) {
		case *gnmi.TypedValue_JsonIetfVal:
			value.JsonIetfVal = maskJSON(n, value.JsonIetfVal)
		case *gnmi.TypedValue_JsonVal:
			value.JsonVal = maskJSON(n, value.JsonVal)
		default:
			if n == nil || n.Secret() {
				u.Val = &gnmi.TypedValue{Value: &gnmi.TypedValue_StringVal{StringVal: api.Mask}}
			}
		}
	}
	if proto.Equal(masked, set) {
		return nil
	}
	return masked
}

// written returns the node at a path of a Set, whose origin may be its module, or nil.
func (v values) written(prefix, tail *gnmi.Path) *schema.Node {
	p, err := path.FromProto(prefix, tail)
	if err != nil {
		return nil
	}
	if qualified, err := path.Parse(prefix.GetOrigin() + tail.GetOrigin() + ":" + p.String()); err == nil {
		if n := find(v.model, qualified); n != nil {
			return n
		}
	}
	return find(v.model, p)
}

func maskJSON(n *schema.Node, data []byte) []byte {
	value, err := rawjson.Parse(data)
	if err != nil {
		n = nil
	}
	return appendMasked(nil, n, value)
}

// appendMasked appends the value of a node. What has no node cannot be judged, and is masked too.
func appendMasked(out []byte, n *schema.Node, value rawjson.Value) []byte {
	switch {
	case n == nil || n.Secret():
		return rawjson.AppendString(out, api.Mask)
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
