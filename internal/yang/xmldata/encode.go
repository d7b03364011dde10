package xmldata

import (
	"bytes"
	"encoding/xml"
	"fmt"
	"strings"

	"github.com/lockstep-config/lockstep/internal/data/leaf"
	"github.com/lockstep-config/lockstep/internal/data/rawjson"
	"github.com/lockstep-config/lockstep/internal/yang/schema"
)

// Style says how XML is written. The zero Style is for a device.
type Style struct {
	// Indent, if set, starts each line of the outermost elements. Every element then has its own line.
	Indent string
	// Mask, if set, stands in for secrets.
	Mask string
}

// Encode returns the children of a root element.
func (c *Codec) Encode(root *Element, style Style) (string, error) {
	w := &writer{Codec: c, mask: style.Mask}
	if style.Indent != "" {
		style.Indent = "\n" + style.Indent
	}
	for _, child := range root.arranged() {
		w.element(child, "", style.Indent)
	}
	return w.String(), w.err
}

// Escape returns text as it must be written in an element or an attribute.
func Escape(text string) string {
	var w writer
	w.text(text)
	return w.String()
}

type writer struct {
	bytes.Buffer
	*Codec
	mask string
	err  error
}

func (w *writer) text(text string) {
	_ = xml.EscapeText(w, []byte(text)) // A buffer takes everything.
}

func (w *writer) attribute(name, value string) {
	w.WriteString(" " + name + `="`)
	w.text(value)
	w.WriteByte('"')
}

func (w *writer) begin(name, namespace, around string) {
	if w.WriteString("<" + name); namespace != around {
		w.attribute("xmlns", namespace)
	}
}

// end closes an element that holds nothing as <name/>, which is the only form that some devices take.
func (w *writer) end(name string) {
	written := w.Bytes()
	if tag := written[bytes.LastIndexByte(written, '<'):]; bytes.HasSuffix(tag, []byte(">")) && tag[1] != '/' && !bytes.HasSuffix(tag, []byte("/>")) {
		w.Truncate(w.Len() - 1)
		w.WriteString("/>")
		return
	}
	w.WriteString("</" + name + ">")
}

func (w *writer) element(e *Element, around, indent string) {
	n := e.node
	w.WriteString(indent)
	if w.begin(n.Name, n.Namespace(), around); e.Operation != "" {
		w.attribute("xmlns:nc", Base)
		w.attribute("nc:operation", string(e.Operation))
	}
	switch {
	case e.value != leaf.Absent && n.Secret() && w.mask != "":
		w.WriteString(">" + w.mask)
	case e.value != leaf.Absent && n.Kind == schema.Anydata:
		w.WriteByte('>')
		w.anydata(rawjson.Value(e.value), n.Namespace())
	case e.value != leaf.Absent:
		w.scalar(n, e.value)
	default:
		w.WriteByte('>')
		children, inner := e.arranged(), indent
		if indent != "" {
			inner += "  "
		}
		for _, child := range children {
			w.element(child, n.Namespace(), inner)
		}
		if len(children) > 0 {
			w.WriteString(indent)
		}
	}
	w.end(n.Name)
}

// scalar declares the prefixes that a value needs, and writes it. A module's prefix is its name.
func (w *writer) scalar(n *schema.Node, v leaf.Value) {
	declared := map[string]bool{}
	text := n.ToXML(v, func(module string) string {
		prefix := module
		if prefix == "nc" || strings.HasPrefix(strings.ToLower(prefix), "xml") {
			prefix = "_" + prefix
		}
		if namespace, known := w.namespaces().OfModule[module]; !known {
			w.err = fmt.Errorf("%s names the module %.100q, which the model lacks", n, module)
		} else if !declared[module] {
			declared[module] = true
			w.attribute("xmlns:"+prefix, namespace)
		}
		return prefix
	})
	w.WriteByte('>')
	w.text(text)
}

// matchable reports whether every server finds an entry by this key in a filter.
func matchable(key *schema.Node, text string) bool {
	v, err := key.Key(text)
	prefixed := false
	key.ToXML(v, func(string) string { prefixed = true; return "" })
	return err == nil && !prefixed && text != "" && text == strings.Trim(text, space)
}
