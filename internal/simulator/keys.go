package simulator

import (
	"maps"
	"slices"
)

// keyedList returns the list that a step with keys names. A path is the authority on a list's keys:
// they are remembered, and a list whose keys were guessed otherwise is filed again.
func (e *edit) keyedList(parent *node, s step) (*node, error) {
	l, err := e.child(parent, s, list)
	if err != nil {
		return nil, err
	}
	names := slices.Sorted(maps.Keys(s.keys))
	if slices.Equal(names, l.keyNames) {
		return l, nil
	}
	if known := e.knownKeys(l); known != nil && !slices.Equal(names, known) {
		return nil, invalid("%s has the keys %v, not %v", l.path(), known, names)
	}
	if len(l.children) > 0 {
		again, ok := refile(l, names)
		if !ok {
			return nil, invalid("%s has the keys %v, not %v", l.path(), l.keyNames, names)
		}
		l = e.put(parent, s.name, again)
	}
	l.keyNames, e.keys[l.schemaPath()] = names, names
	return l, nil
}

func (d *data) knownKeys(l *node) []string {
	if names := d.keys[l.schemaPath()]; names != nil {
		return names
	}
	return d.keys[l.name]
}

// refile copies a list under other keys, if they tell its entries apart.
func refile(l *node, names []string) (*node, bool) {
	again := &node{step: l.step, kind: list, identities: true}
	for _, old := range l.children {
		n := old.copyTo(again)
		n.keys = map[string]string{}
		for _, name := range names {
			key := n.children[name]
			if key == nil || key.kind != leaf {
				return nil, false
			}
			n.keys[name] = unquote(key.text)
		}
		again.setChild(n.slot(), n)
	}
	return again, len(again.children) == len(l.children)
}

func (n *node) copyTo(parent *node) *node {
	c := *n
	c.parent, c.children = parent, nil
	for slot, child := range n.children {
		c.setChild(slot, child.copyTo(&c))
	}
	return &c
}

func (e *edit) mergeList(parent *node, m member) error {
	l, err := e.child(parent, m.step, list)
	if err != nil {
		return err
	}
	if l.keyNames == nil {
		if l.keyNames = e.knownKeys(l); l.keyNames == nil {
			l.keyNames = guessKeys(m.items)
		}
	} else if e.knownKeys(l) == nil && !tellApart(m.items, l.keyNames) { // These entries show that the guess was wrong.
		names := guessKeys(m.items)
		if again, ok := refile(l, names); ok {
			l, again.keyNames = e.put(parent, m.name, again), names
		}
	}
	for _, item := range m.items {
		keys, ok := item.keysNamed(l.keyNames, e.quirks)
		if !ok {
			return invalid("an entry of %s lacks its keys %v", l.path(), l.keyNames)
		}
		if err := e.merge(e.entry(l, keys, false), item, false); err != nil {
			return err
		}
	}
	return nil
}

func (v value) keysNamed(names []string, b Behaviour) (map[string]string, bool) {
	keys := map[string]string{}
	for _, name := range names {
		key, ok := v.member(name)
		text := key.leafText(b.normalize)
		if !ok || key.shape != scalar && text != emptyLeaf {
			return nil, false
		}
		keys[name] = unquote(text)
	}
	return keys, len(keys) > 0
}

// guessKeys names the keys of a list that no path has named yet. In OpenConfig they are all the leaves
// beside "config". Elsewhere they are "name" or "id", or else the first leaves that tell the entries apart.
func guessKeys(entries []value) []string {
	var names []string
	for _, m := range entries[0].members {
		if m.shape == scalar {
			names = append(names, m.name)
		}
	}
	if _, openConfig := entries[0].member("config"); !openConfig {
		guesses := [][]string{{"name"}, {"id"}}
		for i := range names {
			guesses = append(guesses, names[:i+1])
		}
		if i := slices.IndexFunc(guesses, func(g []string) bool { return tellApart(entries, g) }); i >= 0 {
			names = guesses[i]
		}
	}
	return slices.Sorted(slices.Values(names))
}

func tellApart(entries []value, names []string) bool {
	seen := map[string]bool{}
	for _, e := range entries {
		if keys, ok := e.keysNamed(names, Conforming); ok {
			seen[predicate(keys)] = true
		}
	}
	return len(seen) == len(entries)
}
