package xmldata

import (
	"encoding/xml"
	"strings"
	"sync"

	"github.com/lockstep-config/lockstep/internal/data/rawjson"
	"github.com/lockstep-config/lockstep/internal/yang/schema"
)

// Base is the namespace of NETCONF itself, which also holds the attribute "operation".
const Base = "urn:ietf:params:xml:ns:netconf:base:1.0"

// Codec reads and writes the data of one model. It is safe for concurrent use.
type Codec struct {
	model      *schema.Model
	namespaces func() schema.Namespaces
}

// NewCodec returns the codec of a model.
func NewCodec(model *schema.Model) *Codec { return &Codec{model, sync.OnceValue(model.Namespaces)} }

// Decode reads the children of the scanner's current element as top-level nodes, and returns them as JSON for
// tree.Take, which judges the values. A node that the model lacks has the digest of its content as its value.
func (c *Codec) Decode(s *Scanner) []byte {
	d := decoder{c, s}
	var root object
	d.fill(&root, c.model.Root())
	return root.appendTo(nil)
}

type decoder struct {
	*Codec
	*Scanner
}

// object gathers the members of a container or an entry. XML may give a list's entries between its siblings,
// and some devices give a container in several parts.
type object struct {
	members []*member
	byNode  map[*schema.Node]*member
}

type member struct {
	name      string
	value     []byte
	array     bool // value lacks its brackets
	container *object
}

func (o *object) add(name string, value []byte) {
	o.members = append(o.members, &member{name: name, value: value})
}

// shared returns the one member that all the elements of a node go into.
func (o *object) shared(n *schema.Node) *member {
	if o.byNode == nil {
		o.byNode = map[*schema.Node]*member{}
	}
	m := o.byNode[n]
	switch {
	case m == nil && n.Kind == schema.Container:
		m = &member{name: n.PathName, container: &object{}}
	case m == nil:
		m = &member{name: n.PathName, array: true}
	case m.array:
		m.value = append(m.value, ',')
		return m
	default:
		return m
	}
	o.byNode[n], o.members = m, append(o.members, m)
	return m
}

func (o *object) appendTo(out []byte) []byte {
	out = append(out, '{')
	for i, m := range o.members {
		if i > 0 {
			out = append(out, ',')
		}
		switch out = append(rawjson.AppendString(out, m.name), ':'); {
		case m.container != nil:
			out = m.container.appendTo(out)
		case m.array:
			out = append(append(append(out, '['), m.value...), ']')
		default:
			out = append(out, m.value...)
		}
	}
	return append(out, '}')
}

func (d decoder) fill(o *object, parent *schema.Node) {
	for name := range d.Children() {
		n := parent.ChildAt(name.Space, name.Local)
		if n == nil && (name.Space == "" || name.Space == Base) { // The device has named no module at all.
			n = parent.Child(name.Local)
		}
		switch {
		case n == nil:
			o.add(strangerName(parent, name), []byte(rawjson.Quote(d.Digest())))
		case n.Kind == schema.Container:
			d.fill(o.shared(n).container, n)
		case n.Kind == schema.List:
			var entry object
			d.fill(&entry, n)
			m := o.shared(n)
			m.value = entry.appendTo(m.value)
		case n.Kind == schema.LeafList:
			m := o.shared(n)
			m.value = append(m.value, d.scalar(n)...)
		case n.Kind == schema.Anydata:
			o.add(n.PathName, d.anydata(n.Namespace(), `{}`))
		default:
			o.add(n.PathName, d.scalar(n))
		}
	}
}

// strangerName names an element that the model lacks, in a way that cannot be taken for one of its nodes.
func strangerName(parent *schema.Node, name xml.Name) string {
	for _, child := range parent.Children() {
		if child.Name == name.Local {
			return "{" + name.Space + "}" + name.Local
		}
	}
	return name.Local
}

// Namesake reports whether a node that the model lacks is n but for its namespace.
func Namesake(stranger string, n *schema.Node) bool { return strings.HasSuffix(stranger, "}"+n.Name) }

func (d decoder) scalar(n *schema.Node) []byte {
	plain := true
	text := d.Text(func(xml.Name) { plain = false })
	if !plain {
		return []byte(`{"":""}`) // No type accepts it.
	}
	return []byte(n.FromXML(text, d.module))
}

// module says which module a prefix stands for. Some devices use a module's name or its own prefix without declaring it.
func (d decoder) module(prefix string) (string, bool) {
	namespace, declared := d.Namespace(prefix)
	if !declared {
		return prefix, prefix != ""
	}
	if module, known := d.namespaces().Module[namespace]; known {
		return module, true
	}
	return "{" + namespace + "}", prefix != ""
}
