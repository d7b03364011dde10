package simulator

import (
	"maps"
	"regexp"
	"slices"
	"strings"
)

// With no schema, a device cannot know which texts are identities. It takes "module:NAME" and "NAME" for the same key.
var qualified = regexp.MustCompile(`^[A-Za-z_][\w.-]*:([A-Za-z_][\w.-]*)$`)

func bare(key string) string {
	if !strings.Contains(key, ":") {
		return key
	}
	return qualified.ReplaceAllString(key, "$1")
}

func sameKey(a, b string) bool { return a == b || bare(a) == b || a == bare(b) }

func hasIdentity(keys map[string]string) bool {
	for _, key := range keys {
		if bare(key) != key {
			return true
		}
	}
	return false
}

// entryFor returns the entry of a list that has these keys, with or without their modules.
func (n *node) entryFor(keys map[string]string) *node {
	if e := n.children[predicate(keys)]; e != nil || !n.identities && !hasIdentity(keys) {
		return e
	}
	for _, e := range inOrder(n.children) {
		if maps.EqualFunc(e.keys, keys, sameKey) {
			return e
		}
	}
	return nil
}

// spellKeys gives the keys of a path's last entry the modules that they have in the value written there,
// so that an entry is filed under the same keys however it came.
func spellKeys(r route, v value) {
	for i, s := range slices.Backward(r) {
		if len(s.keys) == 0 {
			continue
		}
		if i < len(r)-1 {
			v = value{shape: object, members: []member{{r[len(r)-1], v}}}
		}
		config, _ := v.member("config")
		for _, m := range slices.Concat(v.members, config.members) {
			if key, isKey := s.keys[m.name]; isKey && m.shape == scalar && bare(unquote(m.text)) == key {
				s.keys[m.name] = unquote(m.text)
			}
		}
		return
	}
}

// respell files an entry again if these keys name a module that its own lack.
func (e *edit) respell(n *node, keys map[string]string) *node {
	for name, key := range keys {
		if len(key) > len(n.keys[name]) {
			l := n.parent
			e.put(l, n.slot(), nil)
			n = n.copyTo(l)
			n.keys = maps.Clone(n.keys)
			n.keys[name], n.children[name].text = key, quote(key)
			e.put(l, n.slot(), n)
		}
	}
	return n
}

// misspelled reports whether a path has an identity in a key that this kind of device would not find.
func (e *edit) misspelled(r route) bool {
	for i, s := range r {
		for name, key := range s.keys {
			if e.quirks.has(BareKeys) && identity.MatchString(key) {
				return true
			}
			if e.quirks.has(QualifiedKeys) && slices.ContainsFunc(e.root.find(r[:i+1], ownChildren), func(n *node) bool { return n.keys[name] != key }) {
				return true
			}
		}
	}
	return false
}

// apart keeps a top-level node from being taken for another module's node of the same name.
// The later of the two is filed under its module and its name.
func (n *node) apart(s step) step {
	if n.parent != nil || s.module == "" {
		return s
	}
	whole := s.module + ":" + s.name
	if first := n.children[s.name]; n.children[whole] != nil || first != nil && first.module != "" && first.module != s.module {
		return step{name: whole, keys: s.keys}
	}
	return s
}
