package xmldata

import (
	"fmt"
	"regexp"
	"strings"

	"github.com/lockstep-config/lockstep/internal/data/rawjson"
)

// Anydata has no schema, so its form has to do: an element is a member, several of one name are an array, and
// text is a string. A member whose namespace is not its parent's is named "module:name", or else "{namespace}name".

// anydata returns the JSON of the current element, or blank if it holds nothing.
func (d decoder) anydata(namespace, blank string) []byte {
	var o object
	var text []byte
	byName := map[string]*member{}
	for p := range d.content() {
		if text = append(text, p.text...); p.name.Local == "" {
			continue
		}
		name := p.name.Local
		if module, known := d.namespaces().Module[p.name.Space]; p.name.Space != namespace && known {
			name = module + ":" + name
		} else if p.name.Space != namespace {
			name = "{" + p.name.Space + "}" + name
		}
		value := d.anydata(p.name.Space, `""`)
		if m := byName[name]; m != nil {
			m.array, m.value = true, append(append(m.value, ','), value...)
		} else {
			o.add(name, value)
			byName[name] = o.members[len(o.members)-1]
		}
	}
	switch {
	case len(o.members) > 0:
		return o.appendTo(nil)
	case len(text) == 0 || blank != `""` && strings.Trim(string(text), space) == "":
		return []byte(blank)
	}
	return rawjson.AppendString(nil, string(text))
}

var memberName = regexp.MustCompile(`^(?:\{([^}]*)\}|([^:{]+):)?([A-Za-z_][\w.-]*)$`)

// anydata writes what an element holds.
func (w *writer) anydata(v rawjson.Value, namespace string) {
	if v.Kind() != rawjson.Object {
		if v.Kind() != rawjson.Null && v.Kind() != rawjson.Array {
			w.text(v.Text())
		}
		return
	}
	for name, member := range v.Members() {
		parts := memberName.FindStringSubmatch(name)
		own, known := namespace, parts != nil
		if known && parts[2] != "" {
			own, known = w.namespaces().OfModule[parts[2]]
		} else if known && name[0] == '{' {
			own = parts[1]
		}
		if !known {
			w.err = fmt.Errorf("anydata has the member %.100q, which is no XML name, or names a module that the model lacks", name)
			return
		}
		if member.Kind() != rawjson.Array {
			member = "[" + member + "]"
		}
		for item := range member.Elements() {
			w.begin(parts[3], own, namespace)
			w.WriteByte('>')
			w.anydata(item, own)
			w.end(parts[3])
		}
	}
}
