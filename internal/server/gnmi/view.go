package gnmi

import (
	"context"
	"iter"
	"math"
	"slices"
	"time"

	"github.com/openconfig/gnmi/proto/gnmi"
	"github.com/openconfig/gnmi/proto/gnmi_ext"

	"github.com/lockstep-config/lockstep/api"
	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/auth"
	"github.com/lockstep-config/lockstep/internal/data/leaf"
	"github.com/lockstep-config/lockstep/internal/data/path"
	"github.com/lockstep-config/lockstep/internal/failure"
	"github.com/lockstep-config/lockstep/internal/server/secret"
	"github.com/lockstep-config/lockstep/internal/yang/schema"
	"github.com/lockstep-config/lockstep/internal/yang/tree"
)

// view is how a request wants its data.
type view struct {
	encoding gnmi.Encoding
	depth    int
	// modules are those of use_models. None means all.
	modules []string
	// masked is set for a caller who never gets a secret.
	masked bool
}

// Encodings returns those that the server answers in.
func Encodings() []gnmi.Encoding {
	return []gnmi.Encoding{gnmi.Encoding_JSON, gnmi.Encoding_JSON_IETF, gnmi.Encoding_PROTO}
}

func (s *Server) newResolver(ctx context.Context, prefix *gnmi.Path, encoding gnmi.Encoding, models []*gnmi.ModelData, depth *gnmi_ext.Depth) (*resolver, error) {
	if !slices.Contains(Encodings(), encoding) {
		return nil, failure.Unimplemented.Errorf("the encoding %s is unsupported; use one of %v", encoding, Encodings())
	}
	v := view{encoding: encoding, depth: int(min(depth.GetLevel(), math.MaxInt32)), masked: auth.From(ctx).HidesSecrets()}
	for _, m := range models {
		if slices.Contains(v.modules, m.GetName()) {
			continue
		}
		if !s.hasModule(m.GetName()) {
			return nil, failure.Unimplemented.Errorf("use_models: there is no module %.100q; Capabilities lists them", m.GetName())
		}
		v.modules = append(v.modules, m.GetName())
	}
	l, err := s.newLocator(ctx, prefix)
	return &resolver{locator: l, view: v, selected: map[change.Target][]change.Target{}}, err
}

// json labels JSON with the view's encoding.
func (v view) json(text []byte) *gnmi.TypedValue {
	if v.encoding == gnmi.Encoding_JSON_IETF {
		return &gnmi.TypedValue{Value: &gnmi.TypedValue_JsonIetfVal{JsonIetfVal: text}}
	}
	return &gnmi.TypedValue{Value: &gnmi.TypedValue_JsonVal{JsonVal: text}}
}

// notification returns an empty one. Its prefix has no elements, since the request's may be wildcards.
// A request without a target gets none back, unless it stands for several that must be told apart.
func (q *query) notification(at time.Time) *gnmi.Notification {
	n := &gnmi.Notification{Timestamp: at.UnixNano()}
	if q.prefix.GetTarget() != "" || q.implied && q.target.IsSelector() {
		n.Prefix = &gnmi.Path{Target: string(q.device.Name), Origin: q.prefix.GetOrigin()}
	} else if q.prefix.GetOrigin() != "" {
		n.Prefix = &gnmi.Path{Origin: q.prefix.GetOrigin()}
	}
	return n
}

// path returns a path for the query's notifications.
func (q *query) path(p path.Path) *gnmi.Path {
	out := p.Proto()
	if out.Origin = q.asked.GetOrigin(); q.asked.GetTarget() != "" && q.prefix.GetTarget() == "" {
		out.Target = string(q.device.Name)
	}
	return out
}

// subtreeUpdate returns a match as one JSON value.
func (q *query) subtreeUpdate(m tree.Match) *gnmi.Update {
	encoding := tree.JSON
	if q.encoding == gnmi.Encoding_JSON_IETF {
		encoding = tree.JSONIETF
	}
	return &gnmi.Update{Path: q.path(m.Path()), Val: q.json(q.shown(m.Node(), m.JSON(encoding)))}
}

// shown returns what the caller may read of a node's JSON.
func (v view) shown(n *schema.Node, text []byte) []byte {
	if v.masked {
		return secret.MaskJSON(n, text)
	}
	return text
}

// datum is a leaf with its place in the model. Without a value, it is one that was deleted.
type datum struct {
	leaf.Leaf
	elems path.Path
	node  *schema.Node
}

// data yields the leaves that the query shows, which excludes the marks of presence containers and orders.
func (q *query) data(leaves []leaf.Leaf) iter.Seq[datum] {
	return func(yield func(datum) bool) {
		for _, l := range leaves {
			if d, ok := q.datum(l); ok && d.node.HasValue() && q.shows(d.node) && !yield(d) {
				return
			}
		}
	}
}

// stateData is data for what a device reports. It leaves out the keys that lead to the state, which are in its paths.
func (q *query) stateData(matches []tree.Match) iter.Seq[datum] {
	return func(yield func(datum) bool) {
		for d := range q.data(leavesOf(matches)) {
			if !d.node.Config && !yield(d) {
				return
			}
		}
	}
}

func (q *query) datum(l leaf.Leaf) (d datum, ok bool) {
	elems, err := path.Parse(string(l.Path))
	if err != nil {
		return d, false
	}
	node, err := q.device.Model.Find(elems)
	return datum{Leaf: l, elems: elems, node: node}, err == nil
}

func (q *query) leafUpdate(d datum) *gnmi.Update {
	u := &gnmi.Update{Path: q.path(d.elems)}
	switch {
	case q.encoding != gnmi.Encoding_PROTO:
		u.Val = q.json(q.shown(d.node, []byte(d.Value)))
	case q.masked && secret.In(d.node):
		u.Val = &gnmi.TypedValue{Value: &gnmi.TypedValue_StringVal{StringVal: api.Mask}}
	default:
		u.Val = d.node.Typed(d.Value)
	}
	return u
}

func leavesOf(matches []tree.Match) []leaf.Leaf {
	var leaves []leaf.Leaf
	for _, m := range matches {
		leaves = append(leaves, m.Leaves()...)
	}
	return leaves
}
