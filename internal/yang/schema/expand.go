package schema

import (
	"slices"
	"strings"
)

// definition is a schema node while groupings, augments and deviations are applied. Choices and cases are still nodes.
type definition struct {
	keyword  string
	name     string
	module   *module
	at       *statement
	props    statements // its substatements, as refined and deviated; shared, so never changed in place
	whens    statements // of the uses and augments that brought it here
	removed  bool       // by a feature or a deviation; it stays, so that paths to it still resolve
	children []*definition
}

// operation reports whether d is an RPC, an action or a notification, none of which holds configuration.
func (d *definition) operation() bool {
	return d.keyword == "rpc" || d.keyword == "action" || d.keyword == "notification"
}

// expandModules builds the definitions of all loaded modules, since a leafref may lead into one that is not implemented.
func (l *loader) expandModules() *definition {
	root := &definition{keyword: "container"}
	var augments, deviations statements
	for _, m := range l.sortedModules() {
		l.expand(root, m.body, m)
		augments = append(augments, m.body.all("augment")...)
		if m.implemented {
			deviations = append(deviations, m.body.all("deviation")...)
		}
	}
	// What an augment adds lies deeper than its target, so by depth every target exists in time.
	slices.SortStableFunc(augments, func(a, b *statement) int { return strings.Count(a.arg, "/") - strings.Count(b.arg, "/") })
	for _, s := range augments {
		l.augment(root.children, s, s.file.module)
	}
	for _, s := range deviations {
		if target := l.target(root.children, s, s.file.module); target != nil {
			for _, deviate := range s.subs.all("deviate") {
				l.deviate(target, deviate)
			}
		}
	}
	return root
}

// expand adds what body defines to parent, in the namespace of m.
func (l *loader) expand(parent *definition, body statements, m *module) {
	for _, s := range body {
		switch s.keyword {
		case "uses":
			l.use(parent, s, m)
		case "container", "list", "leaf", "leaf-list", "anydata", "anyxml", "choice", "case", "rpc", "action", "notification":
			d := &definition{keyword: s.keyword, name: s.arg, module: m, at: s, props: s.subs, removed: !l.supported(s)}
			if !d.operation() {
				l.expand(d, s.subs, m)
			}
			if parent.keyword == "choice" && s.keyword != "case" {
				d = &definition{keyword: "case", name: s.arg, module: m, at: s, children: []*definition{d}}
			}
			parent.children = append(parent.children, d)
		}
	}
}

// insert expands body into parent under the when and if-feature of s, and returns what it added.
func (l *loader) insert(parent *definition, s *statement, body statements, m *module) []*definition {
	start := len(parent.children)
	l.expand(parent, body, m)
	added, supported := parent.children[start:], l.supported(s)
	for _, d := range added {
		d.whens, d.removed = append(d.whens, s.subs.all("when")...), d.removed || !supported
	}
	return added
}

func (l *loader) use(parent *definition, s *statement, m *module) {
	grouping := l.lookup(s, "grouping", s.arg)
	if grouping == nil {
		return
	}
	var added []*definition
	l.within(grouping, func() { added = l.insert(parent, s, grouping.subs, m) })
	for _, augment := range s.subs.all("augment") {
		l.within(augment, func() { l.augment(added, augment, m) })
	}
	for _, refine := range s.subs.all("refine") {
		if target := l.target(added, refine, m); target != nil {
			target.removed = target.removed || !l.supported(refine)
			target.override(refine.subs.without(func(s *statement) bool { return s.keyword == "must" }))
			target.props = append(target.props, refine.subs.all("must")...)
		}
	}
}

// override replaces the properties that have the keywords of the given ones.
func (d *definition) override(props statements) {
	d.props = append(d.props.without(func(old *statement) bool { return props.first(old.keyword) != nil }), props...)
}

func (l *loader) augment(among []*definition, s *statement, m *module) {
	switch target := l.target(among, s, m); {
	case target == nil:
	case slices.Contains([]string{"container", "list", "choice", "case"}, target.keyword):
		l.insert(target, s, s.subs, m)
	default:
		l.failf(s, "%s %s cannot be augmented", target.keyword, target.name)
	}
}

func (l *loader) deviate(target *definition, s *statement) {
	switch s.arg {
	case "not-supported":
		target.removed = true
	case "replace":
		target.override(s.subs)
	case "add":
		// A property that a node has at most once is looked up from the front.
		target.props = slices.Concat(s.subs.without(isDefault), target.props, s.subs.all("default"))
	case "delete":
		for _, prop := range s.subs {
			old := target.props.named(prop.keyword, prop.arg)
			if old == nil && !strings.Contains(prop.keyword, ":") {
				l.failf(prop, "%s has no %s %q to delete", target.name, prop.keyword, prop.arg)
			}
			target.props = target.props.without(func(s *statement) bool { return s == old })
		}
	}
}

func isDefault(s *statement) bool { return s.keyword == "default" }

// target follows the path in the argument of s. It returns nil inside an operation, or after reporting a bad path.
func (l *loader) target(among []*definition, s *statement, home *module) *definition {
	return l.descend(among, s, s.arg, home)
}

func (l *loader) descend(among []*definition, s *statement, route string, home *module) *definition {
	var d *definition
	for step := range strings.SplitSeq(strings.TrimPrefix(strings.TrimSpace(route), "/"), "/") {
		prefix, name := splitName(strings.TrimSpace(step))
		m := s.file.prefixes[prefix]
		if m == s.file.module {
			m = home // A grouping's nodes take the namespace of the module that uses it.
		}
		i := slices.IndexFunc(among, func(d *definition) bool { return d.name == name && d.module == m })
		if i < 0 {
			l.failf(s, "%s %s: there is no node %q", s.keyword, route, step)
			return nil
		}
		if d = among[i]; d.operation() {
			return nil
		}
		among = d.children
	}
	return d
}
