package schema

import (
	"slices"
	"strings"

	"github.com/lockstep-config/lockstep/internal/yang/xpath"
)

// place is what choices and cases pass on to the nodes in them.
type place struct {
	parent *Node
	in     *Case
	config bool
	whens  []*Condition
}

// variant is all that the traits of a node follow from.
type variant struct {
	def                 *definition
	config, hidden, key bool
}

var kinds = map[string]Kind{
	"container": Container, "list": List, "leaf": Leaf, "leaf-list": LeafList, "anydata": Anydata, "anyxml": Anydata,
}

func (l *loader) buildTree(defs *definition) *Node {
	top := &top{partial: l.hasUnread(), dialect: l.dialect, absent: map[*Node][]xpath.Name{}}
	root := &Node{Traits: &Traits{Config: true, def: defs, top: top}, Constraints: unconstrained}
	l.buildChildren(root)
	return root
}

func (l *loader) buildChildren(n *Node) {
	n.children = make([]*Node, 0, len(n.def.children))
	for _, child := range n.def.children {
		l.build(child, place{parent: n, config: n.Config})
	}
	if !n.hidden {
		for _, child := range l.offstage[n] {
			top := n.root().top
			top.absent[n] = append(top.absent[n], xpath.Name{Module: child.Module, Local: child.Name})
		}
	}
	n.placeKeys()
	l.nameChildren(n)
}

func (l *loader) build(d *definition, at place) {
	if d.removed || d.operation() {
		return
	}
	key := at.in == nil && slices.Contains(at.parent.keyDefs, d)
	// Config true beneath config false is what a deviation to config false leaves behind, so it is no error.
	at.config = at.config && (key || d.props.arg("config") != "false" && !l.holdsCommands(d.module))
	if at.config && d.module.implemented {
		at.whens = append(slices.Clip(at.whens), l.whens(d)...)
	}
	switch d.keyword {
	case "choice":
		l.buildChoice(d, at)
	case "case":
		if at.in == nil {
			l.flawf(d.at, "its nodes stand by themselves", "case %s is not in a choice", d.name)
		}
		for _, child := range d.children {
			l.build(child, at)
		}
	default:
		l.buildNode(variant{d, at.config, at.parent.hidden || !d.module.implemented, key}, at)
	}
}

func (l *loader) buildChoice(d *definition, at place) {
	choice := &Choice{Name: d.name, Case: at.in, Mandatory: d.props.arg("mandatory") == "true", Whens: at.whens}
	if at.config && d.module.implemented {
		at.parent.add(Rule{Kind: ChoiceRule, Choice: choice})
	}
	_, defaultName := splitName(d.props.arg("default"))
	for _, child := range d.children {
		at.in = &Case{Name: child.name, Choice: choice}
		if child.name == defaultName {
			choice.Default = at.in
		}
		l.build(child, at)
	}
	if defaultName != "" && choice.Default == nil {
		l.flawf(d.props.first("default"), "the default is left out", "choice %s has no case %q", d.name, defaultName)
	}
}

func (l *loader) buildNode(v variant, at place) {
	n := &Node{Traits: l.traitsOf(v), Constraints: unconstrained, Parent: at.parent, Depth: at.parent.Depth + 1, Case: at.in}
	if len(at.whens) > 0 {
		n.ownConstraints().Whens = at.whens
	}
	if n.hidden {
		l.offstage[n.Parent] = append(l.offstage[n.Parent], n)
	} else {
		n.Parent.children = append(n.Parent.children, n)
	}
	if !n.HasValue() {
		l.buildChildren(n)
	}
}

// allChildren includes those of modules that are not implemented.
func (l *loader) allChildren(n *Node) []*Node {
	return append(slices.Clip(n.children), l.offstage[n]...)
}

func (l *loader) traitsOf(v variant) *Traits {
	if t := l.traits[v]; t != nil {
		return t
	}
	d := v.def
	t := &Traits{
		Name: d.name, PathName: d.name, Module: d.module.name, Kind: kinds[d.keyword], Config: v.config,
		Presence:      d.props.first("presence") != nil,
		OrderedByUser: d.props.arg("ordered-by") == "user",
		Mandatory:     d.props.arg("mandatory") == "true",
		Unlisted:      d.module.referenced,
		anyJSON:       d.keyword == "anyxml",
		def:           d, module: d.module, hidden: v.hidden, written: writtenAt(d.at),
	}
	if t.Kind == List && !t.hidden {
		l.setKeys(t)
	}
	l.traits[v] = t
	return t
}

func (l *loader) setKeys(list *Traits) {
	d, key := list.def, list.def.props.first("key")
	for _, qualified := range strings.Fields(d.props.arg("key")) {
		_, name := splitName(qualified)
		i := slices.IndexFunc(d.children, func(c *definition) bool {
			return c.name == name && c.module == d.module && c.keyword == "leaf" && !c.removed
		})
		if i < 0 || slices.Contains(list.Keys, name) {
			l.flawf(key, "that key is left out", "list %s has no leaf %q to be its key", d.name, name)
			continue
		}
		if list.Config && d.children[i].props.arg("config") == "false" {
			l.flawf(key, "it is taken for configuration", "the key %s of list %s is state", name, d.name)
		}
		list.Keys, list.keyDefs = append(list.Keys, name), append(list.keyDefs, d.children[i])
	}
	if list.Keys == nil && list.Config {
		// No path can name one of its entries.
		l.flawf(d.at, "it is set as a whole, and not validated", "list %s holds configuration, so it needs a key", d.name)
		list.Kind, list.anyJSON, list.OrderedByUser = Anydata, true, false
	}
}

// placeKeys moves the keys of a list to the front of its children.
func (n *Node) placeKeys() {
	for i, d := range n.keyDefs {
		at := slices.IndexFunc(n.children, func(c *Node) bool { return c.def == d && c.Case == nil })
		key := n.children[at]
		copy(n.children[i+1:], n.children[i:at])
		n.children[i] = key
	}
	if !slices.IsSorted(n.Keys) {
		n.ownConstraints().keyLeaves = slices.SortedFunc(slices.Values(n.children[:len(n.Keys)]),
			func(a, b *Node) int { return strings.Compare(a.Name, b.Name) })
	}
}
