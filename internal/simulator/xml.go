package simulator

import (
	"encoding/xml"
	"errors"
	"maps"
	"regexp"
	"slices"
	"strings"
)

// element is parsed XML.
type element struct {
	space, name, text string
	attributes        map[string]string // those without a namespace
	operation         string
	prefixes          map[string]string
	children          []*element
}

func parseXML(text string) (*element, error) {
	const deepest = 200
	in, open := xml.NewDecoder(strings.NewReader(text)), []*element{{}}
	for len(open) < deepest {
		token, err := in.Token()
		if err != nil {
			return nil, err
		}
		switch current := open[len(open)-1]; t := token.(type) {
		case xml.StartElement:
			x := &element{space: t.Name.Space, name: t.Name.Local, prefixes: current.prefixes}
			for _, a := range t.Attr {
				x.take(a)
			}
			current.children, open = append(current.children, x), append(open, x)
		case xml.CharData:
			current.text += string(t)
		case xml.EndElement:
			if open = open[:len(open)-1]; len(open) == 1 {
				return current, nil
			}
		}
	}
	return nil, errors.New("it is nested too deep")
}

// take ignores an attribute "operation" that lacks its namespace, as real servers do.
func (x *element) take(a xml.Attr) {
	with := func(m map[string]string) map[string]string {
		own := map[string]string{}
		maps.Copy(own, m)
		own[a.Name.Local] = a.Value
		return own
	}
	switch {
	case a.Name.Space == "xmlns":
		x.prefixes = with(x.prefixes)
	case a.Name == xml.Name{Space: netconfSpace, Local: "operation"}:
		x.operation = a.Value
	case a.Name.Space == "":
		x.attributes = with(x.attributes)
	}
}

// child returns an element without a name if there is none.
func (x *element) child(name string) *element {
	if at := slices.IndexFunc(x.children, func(c *element) bool { return c.name == name }); at >= 0 {
		return x.children[at]
	}
	return &element{}
}

// only returns the name of the one child.
func (x *element) only() string {
	if len(x.children) != 1 {
		return ""
	}
	return x.children[0].name
}

func (x *element) removes() bool { return x.operation == "remove" || x.operation == "delete" }

// matches reports whether an element of a filter asks for a value, rather than for a node.
func (x *element) matches() bool { return len(x.children) == 0 && strings.TrimSpace(x.text) != "" }

// routes returns the paths that a filter selects.
func (x *element) routes(at route) (all []route) {
	for _, c := range x.children {
		if c.matches() {
			continue
		}
		s := step{name: c.name, keys: map[string]string{}}
		for _, key := range c.children {
			if key.matches() {
				s.keys[key.name] = key.text
			}
		}
		all = append(all, c.routes(append(slices.Clip(at), s))...)
	}
	if len(all) == 0 {
		return []route{at}
	}
	return all
}

func tag(name, content string) string {
	if content == "" {
		return "<" + name + "/>"
	}
	return "<" + name + ">" + content + "</" + name + ">"
}

var escape = strings.NewReplacer("&", "&amp;", "<", "&lt;", ">", "&gt;", `"`, "&quot;", "\r", "&#13;").Replace

func (e *edit) mergeAll(configs []*element) error {
	for _, config := range configs {
		if err := e.mergeXML(e.root, "", config); err != nil {
			return err
		}
	}
	return nil
}

var errMissing = rpcError{tag: "data-missing", text: "there is nothing to delete"}

// mergeXML carries out the children of an element of an edit-config, on the node with this path.
func (e *edit) mergeXML(parent *node, at string, x *element) error {
	count := map[string]int{}
	for _, c := range x.children {
		count[c.name]++
	}
	for _, c := range x.children {
		path, old := at+"/"+c.name, parent.children[c.name]
		e.namespaces[path] = c.space
		if prefix, _, _ := strings.Cut(c.text, ":"); c.prefixes[prefix] != "" {
			e.prefixes[prefix] = c.prefixes[prefix]
		}
		var err error
		switch keys := e.keysOf(old, path, c, count[c.name] > 1); {
		case parent.keys[c.name] != "":
		case keys != nil:
			err = e.mergeEntry(parent, path, c, keys)
		case len(c.children) == 0 && (count[c.name] > 1 || e.leafLists[path] || c.removes() && c.text != "" || old != nil && old.isLeafList()):
			e.leafLists[path] = true
			err = e.mergeItem(parent, c)
		case c.removes() && old == nil && c.operation == "delete":
			err = errMissing
		case c.removes():
			e.put(parent, c.name, nil)
		case len(c.children) == 0 && (old == nil || old.kind == leaf):
			err = e.setLeaf(parent, member{step{name: c.name}, guessValue(c.text)}, true)
		default:
			if old != nil && (old.text == `""` || c.operation == "replace") { // An empty element was taken for a leaf.
				e.put(parent, c.name, nil)
			}
			var n *node
			if n, err = e.child(parent, step{name: c.name}, container); err == nil {
				err = e.mergeXML(n, path, c)
			}
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func (n *node) isLeafList() bool { return strings.HasPrefix(n.text, "[") && n.text != emptyLeaf }

var plainJSON = regexp.MustCompile(`^(true|false|0|-?[1-9]\d{0,9})$`)

// guessValue gives text the type that it looks like.
func guessValue(text string) value {
	if plainJSON.MatchString(text) {
		return value{text: text}
	}
	return value{text: quote(text)}
}

// keysOf returns the keys of an element that is a list entry, or nil. Keys come first in XML.
func (e *edit) keysOf(old *node, path string, x *element, repeated bool) map[string]string {
	var leading []string
	for _, c := range x.children {
		if len(c.children) > 0 || c.operation != "" {
			break
		}
		leading = append(leading, c.name)
	}
	names := e.keys[path]
	if names == nil {
		names = e.keys[x.name]
	}
	switch {
	case len(leading) == 0 || old != nil && old.kind != list:
		return nil
	case old != nil:
		names = old.keyNames
	case names != nil:
	case x.child("config").name != "" || x.removes():
		names = leading
	case repeated || (leading[0] == "name" || leading[0] == "id") && x.name != "config":
		names = leading[:1]
	default:
		return nil
	}
	keys := map[string]string{}
	for _, name := range names {
		if !slices.Contains(leading, name) {
			return nil
		}
		keys[name] = e.quirks.normalize(x.child(name).text)
	}
	return keys
}

func (e *edit) mergeEntry(parent *node, path string, x *element, keys map[string]string) error {
	var old *node
	if l := parent.children[x.name]; l != nil {
		old = l.entryFor(keys)
	}
	switch {
	case old == nil && x.operation == "delete":
		return errMissing
	case old != nil && x.removes():
		e.put(old.parent, old.slot(), nil)
	case old != nil && x.operation == "replace":
		e.clear(old)
	}
	if x.removes() {
		return nil
	}
	l, err := e.keyedList(parent, step{name: x.name, keys: keys})
	if err != nil {
		return err
	}
	return e.mergeXML(e.entry(l, keys, false), path, x)
}

func (e *edit) mergeItem(parent *node, x *element) error {
	v := value{shape: array}
	if old := parent.children[x.name]; old != nil && old.isLeafList() {
		v = stored(old.text)
	} else if old != nil {
		v.items = []value{{text: old.text}}
	}
	switch at := slices.IndexFunc(v.items, func(item value) bool { return unquote(item.text) == x.text }); {
	case at < 0 && x.operation == "delete":
		return errMissing
	case at >= 0 && x.removes():
		v.items = slices.Delete(v.items, at, at+1)
	case at < 0 && !x.removes():
		v.items = append(v.items, guessValue(x.text))
	}
	return e.setLeaf(parent, member{step{name: x.name}, v}, true)
}
