package management

import (
	"slices"

	"github.com/openconfig/gnmi/proto/gnmi"
	"google.golang.org/protobuf/proto"

	"github.com/lockstep-config/lockstep/api"
	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/data/convert"
	"github.com/lockstep-config/lockstep/internal/data/leaf"
	"github.com/lockstep-config/lockstep/internal/data/path"
	"github.com/lockstep-config/lockstep/internal/server/secret"
	"github.com/lockstep-config/lockstep/internal/service/history"
	"github.com/lockstep-config/lockstep/internal/yang/schema"
)

// values makes every message that holds a target's configuration, and marks the secrets in it.
type values struct {
	secret.Judge
	target change.Target
}

func (s *Server) valuesOf(name change.Target) values {
	return values{Judge: secret.JudgeOf(s.core.Inventory.Current(), name), target: name}
}

func (v values) leaf(l leaf.Leaf) *api.Leaf {
	return &api.Leaf{Target: string(v.target), Path: valid(l.Path), Value: valid(l.Value), Secret: v.Secret(l.Path)}
}

func (v values) blame(b history.Blame) *api.Blame {
	return &api.Blame{Leaf: v.leaf(b.Leaf), Index: uint64(b.Index), Caller: valid(b.Caller), Time: timeMessage(b.Time), Intents: b.Intents}
}

func (v values) edits(d leaf.Diff) []*api.Edit {
	return convert.Each(d, func(e leaf.Edit) *api.Edit {
		return &api.Edit{Path: valid(e.Path), Old: valid(e.Old), New: valid(e.New), Secret: v.Secret(e.Path)}
	})
}

func (v values) diff(d leaf.Diff) *api.TargetDiff {
	return &api.TargetDiff{Target: string(v.target), Edits: v.edits(d)}
}

// masked returns a copy of a Set without its secrets, or nil if it has none.
// It goes by the model and not by the diff, since a Set can repeat leaves that do not change.
func (v values) masked(set *gnmi.SetRequest) *gnmi.SetRequest {
	masked := proto.CloneOf(set)
	for _, u := range slices.Concat(masked.GetReplace(), masked.GetUpdate(), masked.GetUnionReplace()) {
		n := v.written(masked.GetPrefix(), u.GetPath())
		switch value := u.GetVal().GetValue().(type) {
		case *gnmi.TypedValue_JsonIetfVal:
			value.JsonIetfVal = secret.MaskJSON(n, value.JsonIetfVal)
		case *gnmi.TypedValue_JsonVal:
			value.JsonVal = secret.MaskJSON(n, value.JsonVal)
		default:
			if n == nil || secret.In(n) {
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
		if n := secret.Find(v.Model, qualified); n != nil {
			return n
		}
	}
	return secret.Find(v.Model, p)
}
