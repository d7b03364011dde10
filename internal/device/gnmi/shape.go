package gnmi

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/openconfig/gnmi/proto/gnmi"

	"github.com/lockstep-config/lockstep/internal/data/leaf"
	"github.com/lockstep-config/lockstep/internal/data/path"
	"github.com/lockstep-config/lockstep/internal/device"
	"github.com/lockstep-config/lockstep/internal/inventory/profile"
	"github.com/lockstep-config/lockstep/internal/yang/schema"
	"github.com/lockstep-config/lockstep/internal/yang/tree"
)

// shape writes paths and values the way that one device wants them.
type shape struct {
	model    *schema.Model
	profile  profile.Profile
	encoding gnmi.Encoding
}

// newShape trusts an encoding that the user chose, because some devices advertise less than they take.
func newShape(e profile.Endpoint, model *schema.Model, advertised []gnmi.Encoding) (shape, error) {
	s := shape{model: model, profile: e.Profile}
	var ok bool
	switch e.Encoding {
	case profile.JSONIETF:
		s.encoding = gnmi.Encoding_JSON_IETF
	case profile.JSON:
		s.encoding = gnmi.Encoding_JSON
	case profile.Proto:
		s.encoding = gnmi.Encoding_PROTO
	default:
		if s.encoding, ok = bestEncoding(advertised); !ok {
			return s, fmt.Errorf("the device advertises only the encodings %v; set encoding to json_ietf, json or proto if it takes one of them", advertised)
		}
	}
	return s, nil
}

func bestEncoding(advertised []gnmi.Encoding) (gnmi.Encoding, bool) {
	for _, e := range []gnmi.Encoding{gnmi.Encoding_JSON_IETF, gnmi.Encoding_JSON, gnmi.Encoding_PROTO} {
		if len(advertised) == 0 || slices.Contains(advertised, e) {
			return e, true
		}
	}
	return 0, false
}

func (s shape) prefix() *gnmi.Path {
	if s.profile.PrefixTarget == "" {
		return nil
	}
	return &gnmi.Path{Target: s.profile.PrefixTarget}
}

// path spells names and keys as far as the model knows them, so it takes wildcards too.
func (s shape) path(p path.Path) *gnmi.Path {
	out := p.Proto()
	out.Origin = s.origin(p)
	node, module := s.model.Root(), ""
	for _, e := range out.Elem {
		if node = node.Child(e.Name); node == nil {
			break
		}
		if (s.profile.QualifyPaths && node.Module != module || contested(node)) && !strings.Contains(e.Name, ":") {
			e.Name = node.Module + ":" + e.Name
		}
		module = node.Module
		for _, key := range node.KeyLeaves() {
			if text, given := e.Key[key.Name]; given {
				e.Key[key.Name] = s.key(key, text)
			}
		}
	}
	return out
}

// contested reports whether another module configures a top-level node of the same name. The model may give the bare
// name to one of them, but the device may give it to the other.
func contested(n *schema.Node) bool {
	return n.Depth == 1 && slices.ContainsFunc(n.Parent.Children(), func(other *schema.Node) bool {
		return other.Name == n.Name && other != n && other.Config
	})
}

// key drops the module of an identity, if the name alone stands for the same value. With QualifyKeys it adds it.
func (s shape) key(n *schema.Node, text string) string {
	value, err := n.Key(text)
	if err != nil {
		return text
	}
	text = schema.Text(value)
	if _, name, qualified := strings.Cut(text, ":"); qualified && !s.profile.QualifyKeys {
		if same, err := n.Key(name); err == nil && same == value {
			return name
		}
	}
	return text
}

// origin returns that of a path's top-level node.
func (s shape) origin(p path.Path) string {
	if len(p) > 0 {
		if top := s.model.Root().Child(p[0].Name); top != nil {
			return s.profile.OriginOf(top.Module, top.Name)
		}
	}
	return s.profile.Origin
}

// origins returns each origin that a path reaches into. The root, or a wildcard at the top, may have several.
func (s shape) origins(p path.Path) (all []string) {
	if len(p) > 0 && s.model.Root().Child(p[0].Name) != nil {
		return []string{s.origin(p)}
	}
	for _, top := range device.TopLevel(s.model) {
		all = append(all, s.origin(top.Elems()))
	}
	slices.Sort(all)
	return slices.Compact(all)
}

func (s shape) json(text []byte) *gnmi.TypedValue {
	if s.encoding == gnmi.Encoding_JSON {
		return &gnmi.TypedValue{Value: &gnmi.TypedValue_JsonVal{JsonVal: text}}
	}
	return &gnmi.TypedValue{Value: &gnmi.TypedValue_JsonIetfVal{JsonIetfVal: text}}
}

// leaf returns the update of one leaf. It falls back to JSON where a scalar would lose something,
// as a double does of a long decimal64, and then reports false.
func (s shape) leaf(at device.Place, v leaf.Value) (u *gnmi.Update, asWanted bool) {
	u = &gnmi.Update{Path: s.path(at.Elems()), Val: s.json([]byte(v))}
	if !at.IsLeaf() || s.profile.Leaves == profile.JSONLeaves && s.encoding != gnmi.Encoding_PROTO {
		return u, true
	}
	typed := at.Node.Typed(v)
	if text, err := schema.JSONValue(typed); err == nil {
		if back, err := at.Node.Canonical(text); err == nil && back == v {
			u.Val = typed
			return u, true
		}
	}
	return u, false
}

// subtree returns the updates that put leaves beneath a place.
func (s shape) subtree(at device.Place, leaves []leaf.Leaf) ([]*gnmi.Update, error) {
	if s.encoding == gnmi.Encoding_PROTO {
		return s.leafByLeaf(leaves)
	}
	t, err := s.treeOf(leaves)
	if err != nil {
		return nil, err
	}
	text, err := t.JSONWith(at.Path, s.members(), nil)
	if err != nil {
		return nil, device.Unsendable(err)
	}
	if text == nil {
		return nil, nil
	}
	return []*gnmi.Update{{Path: s.path(at.Elems()), Val: s.json(text)}}, nil
}

func (s shape) treeOf(leaves []leaf.Leaf) (*tree.Tree, error) {
	t, misfits := tree.FromLeaves(s.model, leaves)
	for _, misfit := range misfits {
		if !errors.Is(misfit, tree.ErrForeign) {
			return nil, device.Unsendable(misfit)
		}
	}
	return t, nil
}

// members returns how the members of JSON objects are named.
func (s shape) members() tree.Encoding {
	switch {
	case s.profile.QualifyMembers:
		return tree.JSONQualified
	case s.encoding == gnmi.Encoding_JSON:
		return tree.JSON
	}
	return tree.JSONIETF
}
