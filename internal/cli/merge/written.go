package merge

import (
	"slices"
	"strings"

	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/data/path"
	"github.com/lockstep-config/lockstep/internal/data/rawjson"
	"github.com/lockstep-config/lockstep/internal/failure"
)

// verb is what an operation does, in the word that errors use.
type verb string

const (
	deletes  verb = "deletes"
	replaces verb = "replaces"
	updates  verb = "updates"
	adds     verb = "adds to"
	removes  verb = "removes from"
)

// operation is one of a file's operations.
type operation struct {
	file  string
	verb  verb
	path  path.Path
	value rawjson.Value
}

func operationsOf(file string, c change.Change) (operations []operation, err error) {
	for _, text := range c.Delete {
		p, err := path.Parse(text)
		if err != nil {
			return nil, err
		}
		operations = append(operations, operation{file: file, verb: deletes, path: p})
	}
	verbs := slices.Concat(slices.Repeat([]verb{replaces}, len(c.Replace)), slices.Repeat([]verb{updates}, len(c.Update)),
		slices.Repeat([]verb{adds}, len(c.Add)), slices.Repeat([]verb{removes}, len(c.Remove)))
	for n, a := range c.Assignments() {
		o := operation{file: file, verb: verbs[n]}
		if o.path, err = path.Parse(a.Path); err != nil {
			return nil, err
		}
		if o.value, err = rawjson.Parse(a.Value); err != nil {
			return nil, err
		}
		operations = append(operations, o)
	}
	return operations, nil
}

// eachLeaf visits the leaves and leaf-lists of a value. A path is valid only during its visit.
// Only a model knows the keys of a list that is written as an array, so every scalar of an entry passes for one.
func eachLeaf(p path.Path, value rawjson.Value, visit func(p path.Path, text string)) {
	switch value.Kind() {
	case rawjson.Object:
		for name, member := range value.Members() {
			eachLeaf(append(p, path.Elem{Name: name}), member, visit)
		}
	case rawjson.Array:
		var items []string
		for item := range value.Elements() {
			if item.Kind() != rawjson.Object {
				items = append(items, scalar(item))
			} else if last := len(p) - 1; last >= 0 {
				eachLeaf(append(p[:last:last], entry(p[last].Name, item)), item, visit)
			}
		}
		if items != nil {
			visit(p, strings.Join(items, "\x00"))
		}
	default:
		visit(p, scalar(value))
	}
}

func entry(list string, members rawjson.Value) path.Elem {
	e := path.Elem{Name: list}
	for name, member := range members.Members() {
		if member.Kind() != rawjson.Object && member.Kind() != rawjson.Array {
			e.Keys = append(e.Keys, path.Key{Name: name, Value: scalar(member)})
		}
	}
	return e
}

// scalar drops the quotes, since "9000" and 9000 are the same MTU.
func scalar(value rawjson.Value) string {
	if value.Kind() == rawjson.String {
		return value.Text()
	}
	return string(value)
}

// node is a place at or beneath which a file has written.
type node struct {
	elem path.Elem
	// file is the first that wrote here or beneath. The others are set if a file replaced the node, or gave it this value.
	file, replacedBy, setBy string
	value                   string
	children                map[string]*siblings
	// members holds the operations that add to a leaf-list here, or remove from it.
	members []operation
}

// siblings are the nodes of one name: a container, a leaf, or the entries of a list.
type siblings struct {
	all     []*node
	byElem  map[string]*node
	byKey   map[path.Key][]*node
	withKey map[string]int
}

// bare drops a name's module, which a file may or may not spell out.
func bare(name string) string { return name[strings.Index(name, ":")+1:] }

// record adds what an operation writes.
func (n *node) record(o operation) {
	if o.verb == deletes {
		return
	}
	if at := n.reach(o.path, o.file); o.verb == replaces {
		at.replacedBy = o.file
	} else if o.onMembers() {
		at.members = append(at.members, o)
		return
	}
	eachLeaf(slices.Clip(o.path), o.value, func(p path.Path, text string) {
		at := n.reach(p, o.file)
		at.setBy, at.value = o.file, text
	})
}

// reach returns the node at a path, and makes it if it is new.
func (n *node) reach(p path.Path, file string) *node {
	if n.file == "" {
		n.file = file
	}
	if len(p) == 0 {
		return n
	}
	e := path.Elem{Name: bare(p[0].Name), Keys: p[0].Keys}
	if n.children == nil {
		n.children = map[string]*siblings{}
	}
	s := n.children[e.Name]
	if s == nil {
		s = &siblings{byElem: map[string]*node{}, byKey: map[path.Key][]*node{}, withKey: map[string]int{}}
		n.children[e.Name] = s
	}
	child := s.byElem[e.String()]
	if child == nil {
		child = &node{elem: e}
		s.all, s.byElem[e.String()] = append(s.all, child), child
		for _, k := range e.Keys {
			s.byKey[k] = append(s.byKey[k], child)
			s.withKey[k.Name]++
		}
	}
	return child.reach(p[1:], file)
}

// find returns a node that a path may stand for, and that is wanted, or nil. The path may have wildcards.
func (n *node) find(p path.Path, wanted func(*node) bool) *node {
	if len(p) == 0 {
		if n.file != "" && wanted(n) {
			return n
		}
		return nil
	}
	rest := p[1:]
	if p[0].Name == "..." {
		if found := n.find(rest, wanted); found != nil {
			return found
		}
		rest = p
	}
	for _, child := range n.candidates(p[0]) {
		if child.fits(p[0]) {
			if found := child.find(rest, wanted); found != nil {
				return found
			}
		}
	}
	return nil
}

// candidates returns a short list that has every child which fits.
func (n *node) candidates(e path.Elem) (list []*node) {
	if e.Name == "*" || e.Name == "..." {
		for _, s := range n.children {
			list = append(list, s.all...)
		}
	} else if s := n.children[bare(e.Name)]; s != nil {
		list = s.all
		for _, k := range e.Keys {
			if k.Value != "*" && s.withKey[k.Name] == len(s.all) && len(s.byKey[k]) < len(list) {
				list = s.byKey[k]
			}
		}
	}
	return list
}

func (n *node) fits(e path.Elem) bool {
	return !slices.ContainsFunc(e.Keys, func(k path.Key) bool {
		value, has := n.elem.Key(k.Name)
		return has && k.Value != "*" && value != k.Value
	})
}

// admit checks an operation of a later file, under the name or selector later, against what was written under earlier.
// No error quotes a value, since that may be a secret.
func (n *node) admit(o operation, earlier, later change.Target) (err error) {
	if o.onMembers() {
		return n.admitMembers(o)
	}
	if o.verb != updates {
		if found := n.find(o.path, func(*node) bool { return true }); found != nil {
			return failure.Invalid.Errorf("it %s %s, where %s writes before it; give this file first, or apply the two one after the other",
				o.verb, o.path, found.file)
		}
	}
	if o.verb == replaces && runsAfter(earlier, later) {
		for depth := range o.path {
			if found := n.find(o.path[:depth], func(at *node) bool { return at.replacedBy != "" }); found != nil {
				return failure.Invalid.Errorf("it replaces %s, which would be lost when %s replaces %s for %s; use update here",
					o.path, found.replacedBy, o.path[:depth], earlier)
			}
		}
	}
	if o.verb == updates {
		eachLeaf(slices.Clip(o.path), o.value, func(p path.Path, _ string) {
			if found := n.find(p, func(at *node) bool { return len(at.members) > 0 }); found != nil && err == nil {
				err = failure.Invalid.Errorf("it sets all of %s, which %s %s before it; give this file first", shown(p, o.path), found.members[0].file, found.members[0].verb)
			}
		})
	}
	if err != nil {
		return err
	}
	if o.verb == deletes || earlier.IsSelector() && !later.IsSelector() {
		return nil // As within one file, a target's own value overrides a selector's.
	}
	eachLeaf(slices.Clip(o.path), o.value, func(p path.Path, text string) {
		if found := n.find(p, func(at *node) bool { return at.setBy != "" && at.value != text }); found != nil && err == nil {
			err = failure.Invalid.Errorf("%s has another value in %s; keep one of them", shown(p, o.path), found.setBy)
		}
	})
	return err
}

func (o operation) onMembers() bool { return o.verb == adds || o.verb == removes }

// items returns the members that an operation adds or removes.
func (o operation) items() (items []string) {
	eachLeaf(nil, o.value, func(_ path.Path, text string) { items = strings.Split(text, "\x00") })
	return items
}

// admitMembers refuses to add a member that an earlier file removes, or to remove one that it adds.
func (n *node) admitMembers(o operation) (err error) {
	items := o.items()
	n.find(o.path, func(at *node) bool {
		for _, earlier := range at.members {
			if earlier.verb != o.verb && slices.ContainsFunc(earlier.items(), func(item string) bool { return slices.Contains(items, item) }) {
				err = failure.Invalid.Errorf("it %s %s a member that %s %s it; keep one of them", o.verb, o.path, earlier.file, earlier.verb)
			}
		}
		return err != nil
	})
	return err
}

// shown prints a leaf's path without the scalars that passed for keys, which are values.
func shown(leaf, written path.Path) string {
	p := slices.Clone(written)
	for _, e := range leaf[len(written):] {
		p = append(p, path.Elem{Name: e.Name})
	}
	return p.String()
}

// runsAfter reports whether a request runs the operations under a after those under b.
func runsAfter(a, b change.Target) bool { return b.IsSelector() && (!a.IsSelector() || a > b) }
