package tree

import (
	"errors"

	"github.com/lockstep-config/lockstep/internal/data/leaf"
	"github.com/lockstep-config/lockstep/internal/data/path"
	"github.com/lockstep-config/lockstep/internal/data/rawjson"
	"github.com/lockstep-config/lockstep/internal/yang/schema"
)

// cursor resolves one path after another. Neighbours share most of their elements, which it resolves once.
type cursor struct {
	route schema.Route
	text  string // the canonical path of the route
	ends  []int  // where each step ends in text
}

// seek returns the route of a path, valid until the next call.
func (c *cursor) seek(model *schema.Model, p leaf.Path) (schema.Route, error) {
	text, shared := string(p), len(c.route)
	for ; shared > 0; shared-- {
		end, step := c.ends[shared-1], c.route[shared-1]
		if len(step.Keys) == len(step.Node.Keys) && len(text) > end && text[end] == '/' && text[:end] == c.text[:end] {
			break
		}
	}
	start := 0
	if shared > 0 {
		start = c.ends[shared-1]
	}
	rest, err := path.Parse(text[start:])
	if err != nil {
		_, err = path.Parse(text) // This error quotes the whole path.
		return nil, err
	}
	c.route, c.text, c.ends = c.route[:shared], c.text[:start], c.ends[:shared]
	route, err := model.Extend(c.route, rest)
	if err != nil {
		return nil, err
	}
	for _, step := range route[shared:] {
		c.text += "/" + step.Elem().String()
		c.ends = append(c.ends, len(c.text))
	}
	c.route = route
	return route, nil
}

// patcher writes leaves of the flat form exactly as they are given: no key, mark or order is added for them.
type patcher struct {
	*editor
	cursor  cursor
	misfits []error
}

func (e *editor) patch(diff leaf.Diff) (misfits []error) {
	p := patcher{editor: e}
	for _, edit := range diff {
		p.put(edit.Path, edit.New)
	}
	return p.misfits
}

var (
	errSpelling = errors.New("the model spells this path differently")
	errNotLeaf  = errors.New("the model has no such leaf")
)

func (p *patcher) put(at leaf.Path, v leaf.Value) {
	route, err := p.cursor.seek(p.tree.model, at)
	if err == nil && p.cursor.text != string(at) {
		err = schema.At(string(at), errSpelling)
	}
	if err != nil {
		// A leaf that never fitted is not in the tree, so removing it is no error.
		if v != leaf.Absent {
			p.misfits = append(p.misfits, err)
		}
		return
	}
	way := hops(route)
	if v != leaf.Absent {
		if v, err = storedValue(way, v); err != nil {
			p.misfits = append(p.misfits, schema.At(string(at), err))
		}
	}
	n, missing := p.tree.root.follow(way)
	if v != leaf.Absent {
		for _, h := range missing {
			n = newNode(h.schema, n, h.predicate)
			p.attach(n)
		}
	} else if len(missing) > 0 || n.isEntry() {
		return
	}
	for p.set(n, v); n.parent != nil && n.isEmpty(); n = n.parent {
		p.detach(n)
	}
}

// storedValue checks a value of the flat form against the model, which may have changed since it was stored.
func storedValue(way []hop, stored leaf.Value) (leaf.Value, error) {
	v, err := rawjson.Parse([]byte(stored))
	if err != nil || len(way) == 0 {
		return leaf.Absent, errors.Join(err, errNotLeaf)
	}
	switch last := way[len(way)-1]; {
	case !last.schema.Config:
		return leaf.Absent, errState
	case last.schema.IsKey():
		d := decoder{reject: func(_ []byte, refusal error) { err = refusal }}
		f, _ := d.key(way[len(way)-2], last.schema, v)
		return f.value, err
	case last.schema.HasValue():
		value, err := last.schema.Decode(v)
		if err == nil {
			return value, nil
		}
		if value = foreign(last.schema, v); value != leaf.Absent {
			err = foreignError{err}
		}
		return value, err
	case last.schema.Presence && stored == present:
		return present, nil
	case keepsOrder(last.schema) && last.keys == nil && v.Kind() == rawjson.Array:
		return stored, nil
	}
	return leaf.Absent, errNotLeaf
}
