package schema

import (
	"slices"
	"strings"

	"github.com/lockstep-config/lockstep/internal/data/leaf"
	"github.com/lockstep-config/lockstep/internal/data/rawjson"
	"github.com/lockstep-config/lockstep/internal/yang/xpath"
)

// draft is what Load knows of a node beyond what the model keeps.
type draft struct {
	*definition
	all    []*Node // the children, with those of modules that are not implemented
	hidden bool    // it or an ancestor belongs to such a module
	typed  bool
	typing bool
}

// place is what choices and cases pass on to the nodes in them.
type place struct {
	parent *Node
	in     *Case
	config bool
	whens  []*Condition
}

var kinds = map[string]Kind{
	"container": Container, "list": List, "leaf": Leaf, "leaf-list": LeafList, "anydata": Anydata, "anyxml": Anydata,
}

func (l *loader) buildTree(defs *definition) *Node {
	root := &Node{Config: true, partial: l.hasUnread()}
	l.drafts[root] = &draft{definition: defs}
	l.buildChildren(root, defs)
	for _, stage := range []func(*Node){l.typeNode, l.setDefault, l.addRules, l.indexRules} {
		if l.problems.Len() == 0 {
			root.walk(stage)
		}
	}
	return root
}

func (l *loader) buildChildren(n *Node, d *definition) {
	for _, child := range d.children {
		l.build(child, place{parent: n, config: n.Config})
	}
	for _, child := range l.drafts[n].all {
		if !l.drafts[child].hidden {
			n.children = append(n.children, child)
		} else if !l.drafts[n].hidden {
			n.absent = append(n.absent, xpath.Name{Module: child.Module, Local: child.Name})
		}
	}
	if n.Kind == List && !l.drafts[n].hidden {
		l.setKeys(n, d)
	}
	l.nameChildren(n)
}

func (l *loader) build(d *definition, at place) {
	if d.removed || d.operation() {
		return
	}
	l.checkProperties(d)
	// Config true beneath config false is what a deviation to config false leaves behind, so it is no error.
	at.config = at.config && d.props.arg("config") != "false"
	if at.config && d.module.implemented {
		at.whens = append(slices.Clip(at.whens), l.whens(d)...)
	}
	switch d.keyword {
	case "choice":
		l.buildChoice(d, at)
	case "case":
		if at.in == nil {
			l.failf(d.at, "case %s is not in a choice", d.name)
		}
		for _, child := range d.children {
			l.build(child, at)
		}
	default:
		l.buildNode(d, at)
	}
}

// checkProperties reports what a refine or a deviation has given to a node that cannot have it.
func (l *loader) checkProperties(d *definition) {
	rule := grammar[d.keyword]
	for _, s := range d.props {
		if _, known := grammar[s.keyword]; known && s.parent != d.at && !slices.Contains(rule.subs, s.keyword) && !rule.repeats(s.keyword) {
			l.failf(s, "%s does not apply to %s %s", s.keyword, d.keyword, d.name)
		}
	}
}

func (l *loader) buildChoice(d *definition, at place) {
	choice := &Choice{Name: d.name, Case: at.in, Mandatory: d.props.arg("mandatory") == "true", Whens: at.whens}
	if at.config && d.module.implemented {
		at.parent.choices = append(at.parent.choices, choice)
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
		l.failf(d.props.first("default"), "choice %s has no case %q", d.name, defaultName)
	}
}

func (l *loader) buildNode(d *definition, at place) {
	n := &Node{
		Name: d.name, PathName: d.name, Module: d.module.name, namespace: d.module.namespace, Kind: kinds[d.keyword],
		Parent: at.parent, Depth: at.parent.Depth + 1, Case: at.in, Config: at.config,
		Presence:      d.props.first("presence") != nil,
		OrderedByUser: d.props.arg("ordered-by") == "user",
		Mandatory:     d.props.arg("mandatory") == "true",
		Unlisted:      d.module.referenced,
		anyxml:        d.keyword == "anyxml",
		secret:        d.props.first(openConfigExtensions+":openconfig-hashed-value") != nil,
	}
	n.Whens = at.whens
	parent := l.drafts[at.parent]
	parent.all = append(parent.all, n)
	l.drafts[n] = &draft{definition: d, hidden: parent.hidden || !d.module.implemented}
	if !n.HasValue() {
		l.buildChildren(n, d)
	}
}

func (l *loader) setKeys(n *Node, d *definition) {
	key := d.props.first("key")
	if key == nil {
		if n.Config {
			l.failf(d.at, "list %s holds configuration, so it needs a key", n.Name)
		}
		return
	}
	for _, qualified := range strings.Fields(key.arg) {
		_, name := splitName(qualified)
		i := slices.IndexFunc(n.children, func(c *Node) bool { return c.Name == name && c.Module == n.Module && c.Kind == Leaf })
		if i < 0 {
			l.failf(key, "list %s has no leaf %q to be its key", n.Name, name)
			continue
		}
		if found := n.children[i]; found.Case != nil || found.Config != n.Config {
			l.failf(key, "the key %s of list %s is in a choice, or is state", name, n.Name)
		}
		n.Keys, n.keyLeaves = append(n.Keys, name), append(n.keyLeaves, n.children[i])
		n.children = slices.Delete(n.children, i, i+1)
	}
	n.children = slices.Concat(n.keyLeaves, n.children)
	slices.SortFunc(n.keyLeaves, func(a, b *Node) int { return strings.Compare(a.Name, b.Name) })
}

// nameChildren gives each child its index and its name in paths.
func (l *loader) nameChildren(n *Node) {
	n.byName = make(map[string]*Node, len(n.children))
	for i, child := range n.children {
		child.Index = i
		for _, other := range n.children {
			switch {
			case other == child || other.Name != child.Name:
			case other.Module == child.Module:
				l.failf(l.drafts[child].at, "%s has two nodes called %s", n, child.Name)
			case !child.ownsName() || other.ownsName():
				child.PathName = child.Module + ":" + child.Name
			}
		}
		n.byName[child.PathName] = child
	}
}

// ownsName reports whether the node keeps its bare name beside a namesake. At the top it is OpenConfig's, because
// that is what a gNMI path without an origin means.
func (n *Node) ownsName() bool {
	return n.Module == n.Parent.Module || n.Depth == 1 && strings.HasPrefix(n.Module, "openconfig-")
}

func (l *loader) setDefault(n *Node) {
	if n.members == nil || n.IsKey() || n.Mandatory || !n.Config {
		return
	}
	props := l.drafts[n].props
	defaults := props.all("default")
	if inherited := l.typeOf(props.first("type")).defaultValue; defaults == nil && inherited != nil && l.count(props, "min-elements") == 0 {
		defaults = statements{inherited}
	}
	var items []leaf.Value
	for _, s := range defaults {
		v, _, err := n.parse(scalar{text: s.arg, kind: untyped, prefixes: s.file.moduleOf})
		if err != nil {
			l.failf(s, "the default of %s: %w", n.Name, err)
			return
		}
		items = append(items, v)
	}
	if n.Kind == Leaf && items != nil {
		n.Default = items[0]
		return
	}
	var err error
	if n.Default, err = n.join(items); err != nil {
		l.failf(defaults[0], "the default of %s: %w", n.Name, err)
	}
}

func quote(text string) leaf.Value { return leaf.Value(rawjson.Quote(text)) }
