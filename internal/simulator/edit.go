package simulator

import (
	"cmp"
	"maps"
	"slices"
	"strings"
)

// edit is one atomic change to a device's data. It writes in place and keeps an undo log,
// so that its cost follows the change and not the data.
type edit struct {
	*data
	quirks  Behaviour
	log     []write
	checked int               // how much of the log has been validated
	touched map[string]Change // nil when nobody asks
}

// data is what a device holds, and what it knows in place of a schema.
type data struct {
	root       *node
	lastRank   uint64
	keys       map[string][]string // by a list's name or its path without keys
	references map[string]string
	origins    map[string]string
	// XML has taught it these, by a node's path without keys, and the prefixes of identities.
	namespaces, prefixes map[string]string
	leafLists            map[string]bool
}

type write struct {
	parent   *node
	slot     string
	old, new *node
}

// put makes n, or nothing if it is nil, a child of parent.
func (e *edit) put(parent *node, slot string, n *node) *node {
	w := write{parent, slot, parent.children[slot], n}
	if n != nil {
		n.parent = parent
	}
	e.log = append(e.log, w)
	e.note(w.old, w.new)
	parent.setChild(slot, n)
	return n
}

func (e *edit) note(old, next *node) {
	if e.touched == nil {
		return
	}
	record := func(path, before, after string) {
		if earlier, ok := e.touched[path]; ok {
			before = earlier.Old
		}
		e.touched[path] = Change{Path: path, Old: before, New: after}
	}
	if old != nil && !old.inState() {
		old.eachConfigLeaf(old.path(), func(path, text string) { record(path, text, "") })
	}
	if next != nil && !next.inState() {
		next.eachConfigLeaf(next.path(), func(path, text string) { record(path, "", text) })
	}
}

func (e *edit) undo() {
	for _, w := range slices.Backward(e.log) {
		w.parent.setChild(w.slot, w.old)
	}
}

// changes returns the leaves whose value the edit changed, sorted.
func (e *edit) changes() []Change {
	all := slices.SortedFunc(maps.Values(e.touched), func(a, b Change) int { return cmp.Compare(a.Path, b.Path) })
	return slices.DeleteFunc(all, func(c Change) bool { return c.Old == c.New })
}

func (e *edit) delete(r route) error {
	for _, n := range e.root.find(r, ownChildren) {
		switch {
		case n.isKey():
			return invalid("%s is a key; delete its entry instead", n.path())
		case n == e.root:
			e.clear(n)
		default:
			e.put(n.parent, n.slot(), nil)
		}
	}
	return nil
}

// clear empties a node, but for its keys and the state that was put there.
func (e *edit) clear(n *node) {
	for slot, child := range n.children {
		if !child.isKey() && (child.name != "state" || child.kind != container) {
			e.put(n, slot, nil)
		}
	}
}

// set runs an update or a replace.
func (e *edit) set(r route, v value, replace bool) error {
	if slices.ContainsFunc(r, step.wild) {
		return invalid("%s has a wildcard", r)
	}
	if v.shape != object && (len(r) == 0 || len(r[len(r)-1].keys) > 0) {
		return invalid("%s takes an object", r)
	}
	spellKeys(r, v)
	if v.shape != object {
		parent, err := e.reach(r[:len(r)-1])
		if err != nil {
			return err
		}
		return e.setMember(parent, member{r[len(r)-1], v}, replace)
	}
	n, err := e.reach(r)
	if err != nil {
		return err
	}
	if replace && n.kind == entry && len(v.members) == 0 {
		return invalid("%s cannot be replaced with an empty object", r)
	}
	if replace {
		e.clear(n)
	}
	return e.merge(n, v, e.quirks.has(ShallowMerge))
}

// reach returns the container or entry at r, creating what is missing.
func (e *edit) reach(r route) (n *node, err error) {
	n = e.root
	for _, s := range r {
		if s = n.apart(s); len(s.keys) == 0 {
			if n, err = e.child(n, s, container); err != nil {
				return nil, err
			}
			continue
		}
		if n, err = e.keyedList(n, s); err != nil {
			return nil, err
		}
		n = e.entry(n, s.keys, e.quirks.has(OrdersOnlyWholeLists))
	}
	return n, nil
}

func (e *edit) child(parent *node, s step, k kind) (*node, error) {
	n := parent.children[s.name]
	switch {
	case n == nil:
		return e.put(parent, s.name, &node{step: step{module: s.module, name: s.name}, kind: k}), nil
	case n.kind == list && k != list:
		return nil, invalid("%s is a list; give its keys", n.path())
	case n.kind != k:
		return nil, invalid("%s is another kind of node", n.path())
	}
	return n, nil
}

func (e *edit) entry(l *node, keys map[string]string, byKey bool) *node {
	found := l.entryFor(keys)
	if l.identities = l.identities || hasIdentity(keys); found != nil {
		return e.respell(found, keys)
	}
	n := e.put(l, predicate(keys), &node{step: step{name: l.name, keys: keys}, kind: entry})
	if !byKey && !e.quirks.has(SortsLists) {
		e.lastRank++
		n.rank = e.lastRank
	}
	for name, key := range keys {
		e.put(n, name, &node{step: step{name: name}, kind: leaf, text: quote(key)})
	}
	return n
}

func (e *edit) merge(n *node, v value, replaceMembers bool) error {
	for _, m := range v.members {
		if err := e.setMember(n, m, replaceMembers); err != nil {
			return err
		}
	}
	return nil
}

func (e *edit) setMember(parent *node, m member, replace bool) error {
	if m.step = parent.apart(m.step); m.isLeaf() {
		return e.setLeaf(parent, m, replace)
	}
	if replace && parent.children[m.name] != nil {
		e.put(parent, m.name, nil)
	}
	if m.isList() {
		return e.mergeList(parent, m)
	}
	n, err := e.child(parent, m.step, container)
	if err != nil {
		return err
	}
	return e.merge(n, m.value, false)
}

func (e *edit) setLeaf(parent *node, m member, replace bool) error {
	old, at := parent.children[m.name], func() string { return parent.path() + "/" + m.name }
	if m.shape == array && !replace && old != nil && old.kind == leaf && e.quirks.has(AppendsToLeafLists) {
		items := stored(old.text).items
		for _, item := range m.items {
			if !slices.ContainsFunc(items, func(have value) bool { return have.text == item.text }) {
				items = append(items, item)
			}
		}
		m.items = items
	}
	text := m.leafText(e.quirks.normalize)
	key, isKey := parent.keys[m.name]
	switch {
	case text == "null" || slices.ContainsFunc(m.items, func(item value) bool { return item.shape != scalar }):
		return invalid("%s: not a value for a leaf or a leaf-list", at())
	case isKey && !sameKey(unquote(text), key) && (key != "" || text != "true"): // PROTO carries the type empty as true.
		return invalid("%s: %s contradicts the key in the path", at(), text)
	case text == "[]":
		if old != nil && (replace || old.kind == leaf) {
			e.put(parent, m.name, nil)
		}
		return nil
	case old != nil && old.kind != leaf:
		return invalid("%s is not a leaf", at())
	}
	e.put(parent, m.name, &node{step: m.step, kind: leaf, text: text})
	// A key that came in a path is text. Its twin in OpenConfig's config container shows its true type.
	if parent.name == "config" && !strings.HasPrefix(text, `"`) && parent.parent.keys[m.name] == text {
		e.put(parent.parent, m.name, &node{step: m.step, kind: leaf, text: text})
	}
	return nil
}
