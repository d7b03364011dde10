package gnmi

import (
	"context"
	"fmt"
	"slices"

	"github.com/openconfig/gnmi/proto/gnmi"

	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/data/leaf"
	"github.com/lockstep-config/lockstep/internal/data/path"
	"github.com/lockstep-config/lockstep/internal/failure"
	"github.com/lockstep-config/lockstep/internal/inventory"
	"github.com/lockstep-config/lockstep/internal/yang/schema"
)

// maxQueries bounds the paths of one Get or subscription, each counted once for every target that it stands for.
const maxQueries = 100_000

// query is one path of a Get or a subscription, on one target.
type query struct {
	address
	view
	reach
	device *inventory.Target
	// prefix and asked are as the client sent them. An answer has its target and its origin where they had.
	prefix, asked *gnmi.Path
}

// reach is what a path stands for in one model.
type reach struct {
	pattern schema.Pattern
	survey
	// scope holds all that is needed to answer, defaults included.
	scope leaf.Path
}

// resolver turns the paths of one request into queries.
type resolver struct {
	locator
	view    view
	queries int
	// selected is what each name and selector stands for.
	selected map[change.Target][]change.Target
}

// resolve returns a query for each target of a path. A selector passes over the targets whose model lacks the path.
func (r *resolver) resolve(ctx context.Context, p *gnmi.Path) ([]*query, error) {
	at, err := r.locate(p)
	if err != nil {
		return nil, err
	}
	names := r.selected[at.target]
	if names == nil {
		if names, err = r.server.core.Readable(ctx, at.target); err != nil {
			return nil, err
		}
		r.selected[at.target] = names
	}
	if r.queries += len(names); r.queries > maxQueries {
		return nil, failure.OverLimit.Errorf("the request has more than %d paths, counting each once for every target; split it", maxQueries)
	}
	var queries []*query
	var lacking error
	inv, reaches := r.server.core.Inventory.Current(), map[*schema.Model]reach{}
	for _, name := range names {
		q := &query{address: at, view: r.view, prefix: r.prefix, asked: p}
		if q.device, err = inv.Target(name); err != nil {
			return nil, err
		}
		var known bool
		if q.reach, known = reaches[q.device.Model]; !known {
			if q.reach, err = reachOf(q.device.Model, at.elems); err != nil {
				lacking = fmt.Errorf("%s: %w", name, err)
				continue
			}
			reaches[q.device.Model] = q.reach
		}
		queries = append(queries, q)
	}
	if len(queries) == 0 {
		return nil, lacking
	}
	return queries, ctx.Err()
}

func reachOf(model *schema.Model, p path.Path) (r reach, err error) {
	if r.pattern, err = model.Pattern(p); err != nil {
		return r, err
	}
	r.selector(r.pattern.Root(), map[*schema.Selector]bool{})
	r.scope = scopeOf(model, r.pattern.Prefix(), r.conditional)
	return r, nil
}

// survey says what sorts of node a part of a model has.
type survey struct {
	config, state bool
	// conditional means that a when or a choice can decide whether a default is in use.
	conditional bool
}

func (v *survey) selector(s *schema.Selector, seen map[*schema.Selector]bool) {
	if seen[s] {
		return
	}
	seen[s], v.conditional = true, v.conditional || isConditional(s.Node)
	if s.Final {
		v.subtree(s.Node)
	}
	for _, next := range s.Next {
		v.selector(next, seen)
	}
}

func (v *survey) subtree(n *schema.Node) {
	v.conditional = v.conditional || isConditional(n)
	if n.Parent != nil && !n.Config {
		v.state = true
		return
	}
	v.config = true
	for _, child := range n.Children() {
		if !v.state || !v.conditional {
			v.subtree(child)
		}
	}
}

func isConditional(n *schema.Node) bool { return n.Config && (len(n.Whens) > 0 || n.Case != nil) }

// scopeOf returns the subtree that decides which defaults are in use at a canonical path. That is the innermost
// list entry or presence container on the way. Where conditions have a say, it is the outermost one, or else
// the top-level node, or the root if that is itself conditional.
func scopeOf(model *schema.Model, at leaf.Path, conditional bool) leaf.Path {
	elems, _ := path.Parse(string(at)) // It was printed from a path.
	node, scope := model.Root(), elems
	if conditional {
		scope = elems[:min(1, len(elems))]
	}
	for n, e := range elems {
		if node = node.Child(e.Name); node == nil || n == 0 && isConditional(node) {
			return leaf.Root
		}
		if len(e.Keys) > 0 || node.Presence {
			if scope = elems[:n+1]; conditional {
				break
			}
		}
	}
	return leaf.Path(scope.String())
}

// shows reports whether a node lies within the modules that the request is limited to.
func (q *query) shows(n *schema.Node) bool {
	for ; n.Parent != nil; n = n.Parent {
		if len(q.modules) > 0 && !slices.Contains(q.modules, n.Module) || n.Depth == 1 && q.module != "" && n.Module != q.module {
			return false
		}
	}
	return true
}

// needsDevice reports whether the query fails with its device. Any other does without the state.
func (q *query) needsDevice() bool { return !q.config && inventory.Named(q.target) != nil }
