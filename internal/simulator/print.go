package simulator

import (
	"cmp"
	"slices"
	"strings"
)

// printer writes data as XML, through a subtree filter.
type printer struct {
	strings.Builder
	view
	device *Device
}

// inside writes the children of a container or an entry that the filters select, or all of them without any.
func (p *printer) inside(n *node, at, space string, filters []*element) {
	var keys, others []*node
	for _, c := range inOrder(p.children(n)) {
		if c.isKey() {
			keys = append(keys, c)
		} else {
			others = append(others, c)
		}
	}
	for _, c := range append(keys, others...) {
		path := at + "/" + c.name
		own := slices.DeleteFunc(slices.Clone(filters), func(f *element) bool { return f.name != c.name })
		inner := p.namespace(c, path, space, own)
		if own = slices.DeleteFunc(own, func(f *element) bool { return f.space != inner }); len(own) == 0 && len(filters) > 0 {
			continue
		}
		start := c.name
		if inner != space {
			start += ` xmlns="` + escape(inner) + `"`
		}
		switch c.kind {
		case leaf:
			v := stored(p.text(c))
			if !c.isLeafList() {
				v.items = []value{{text: p.text(c)}}
			}
			for _, item := range v.items {
				p.WriteString("<" + start + ">" + escape(unquote(item.text)) + "</" + c.name + ">")
			}
		case list:
			for _, e := range inOrder(c.children) {
				p.subtree(e, start, path, inner, own)
			}
		default:
			p.subtree(c, start, path, inner, own)
		}
	}
}

// namespace returns the one that a node was written with, or that of its module. Failing both, it is its parent's,
// and at the top the one that is asked for.
func (p *printer) namespace(n *node, path, around string, filters []*element) string {
	d := p.device
	if known := d.namespaces[path]; known != "" {
		return known
	}
	if at := slices.IndexFunc(d.modules, func(m module) bool { return m.name == n.module }); at >= 0 {
		return d.modules[at].namespace
	}
	if around == "" && len(filters) > 0 {
		d.namespaces[path] = filters[0].space
	}
	return cmp.Or(d.namespaces[path], around, "urn:lockstep:simulator")
}

func (p *printer) subtree(n *node, start, path, space string, filters []*element) {
	var inner []*element
	whole := len(filters) == 0
	for _, f := range filters {
		if slices.ContainsFunc(f.children, func(c *element) bool {
			return c.matches() && (n.children[c.name] == nil || !sameKey(unquote(n.children[c.name].text), c.text))
		}) {
			continue
		}
		whole = whole || !slices.ContainsFunc(f.children, func(c *element) bool { return !c.matches() })
		inner = append(inner, f.children...)
	}
	if whole {
		inner = nil
	} else if len(inner) == 0 {
		return
	}
	p.WriteString("<" + start + ">")
	p.inside(n, path, space, inner)
	p.WriteString("</" + n.name + ">")
}
