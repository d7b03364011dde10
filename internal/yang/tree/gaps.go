package tree

import (
	"slices"

	"github.com/lockstep-config/lockstep/internal/data/leaf"
	"github.com/lockstep-config/lockstep/internal/data/path"
	"github.com/lockstep-config/lockstep/internal/data/rawjson"
	"github.com/lockstep-config/lockstep/internal/yang/schema"
)

// Gaps is what a tree could not take of a device's report.
type Gaps struct {
	Skipped []Skipped
	// Unread may repeat a path, or hold one beneath another. The tree may have leaves there, which are not the whole truth.
	Unread []Unread
}

// Skipped is a node that the model lacks.
type Skipped struct {
	// Parent is the canonical path of the container or entry around it, and empty at the top.
	Parent leaf.Path
	// Name is as the device spelled it. Where it came in a path, it is the rest of that path.
	Name string
	// Value is set if the node came as a member of a JSON object.
	Value rawjson.Value
}

// Path returns the node's whole path.
func (s Skipped) Path() leaf.Path { return s.Parent + "/" + leaf.Path(s.Name) }

// Unread is a subtree of the model that could not be decoded.
type Unread struct {
	Path leaf.Path
	Err  error
}

func (g *Gaps) unread(at string, err error) {
	g.Unread = append(g.Unread, Unread{leaf.Path(shown([]byte(at))), err})
}

// Undecodable returns the gaps that a device leaves by reporting, at a path, a value that cannot be made sense of.
func (t *Tree) Undecodable(p path.Path, state bool, err error) (g Gaps) {
	if route, ok := g.route(t.model, p, state); ok {
		g.unread(route.Path().String(), err)
	}
	return t.widen(g)
}

// route resolves the path of a report. If it fails, the gaps say what is lost, unless that is state and unwanted.
func (g *Gaps) route(model *schema.Model, p path.Path, state bool) (schema.Route, bool) {
	route, err := model.Extend(nil, p)
	if err == nil {
		return route, state || len(route) == 0 || model.End(route).Config
	}
	at := ""
	for i, e := range p {
		parent := model.End(route)
		s := parent.Child(e.Name)
		if s == nil {
			g.Skipped = append(g.Skipped, Skipped{Parent: leaf.Path(at), Name: p[i:].String()[1:]})
			for _, child := range namesakes(parent, e.Name) {
				if child.Name == e.Name && (child.Config || state) {
					g.unread(at+"/"+child.PathName, misnamed(e.Name))
				}
			}
			break
		}
		if !s.Config && !state {
			break
		}
		if len(e.Keys) == 0 && len(s.Keys) > 0 {
			g.unread(at+"/"+s.PathName, errNoKeys)
			break
		}
		if route, err = model.Extend(route, p[i:i+1]); err != nil {
			g.badEntry(s, at+"/"+s.PathName, e.Keys, err)
			break
		}
		at = route.Path().String()
	}
	return nil, false
}

// widen moves each unread path up to a subtree that can be unknown by itself. A key cannot without its entry, nor an
// entry without the order of its list, nor a part of an entry that nothing else shows to exist.
func (t *Tree) widen(g Gaps) Gaps {
	for i, u := range g.Unread {
		p, _ := path.Parse(string(u.Path)) // It was printed from a path.
		route, err := t.model.Extend(nil, p)
		for err != nil || len(p.String()) > leaf.MaxPathLength {
			p = withoutLast(p)
			route, err = t.model.Extend(nil, p)
		}
		if t.model.End(route).IsKey() {
			route = route[:len(route)-1]
		}
		for depth, step := range route {
			if step.Keys == nil {
				continue
			}
			if _, missing := t.root.follow(hops(route[:depth+1])); len(missing) > 0 {
				route = route[:depth+1]
				break
			}
		}
		if p = route.Path(); len(route) > 0 && keepsOrder(t.model.End(route)) {
			p[len(p)-1].Keys = nil
		}
		g.Unread[i].Path = leaf.Path(p.String())
	}
	return g
}

// withoutLast returns the list of an entry, or else the parent.
func withoutLast(p path.Path) path.Path {
	last := len(p) - 1
	if len(p[last].Keys) == 0 {
		return p[:last]
	}
	return append(slices.Clone(p[:last]), path.Elem{Name: p[last].Name})
}
