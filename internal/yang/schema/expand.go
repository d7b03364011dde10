package schema

import (
	"slices"
	"strings"
)

// maxNodes bounds what one grouping expands to. Groupings that use each other twice grow without other limit.
const maxNodes = 4_000_000

// definition is a schema node while groupings, augments and deviations are applied. Choices and cases are still nodes.
// Every use of a grouping shares its definitions, so one is changed only after it was copied, with all above it.
type definition struct {
	keyword  string
	name     string
	module   *module
	at       *statement
	props    statements // its substatements, as refined and deviated
	whens    statements // of the uses and augments that brought it here
	children []*definition
	size     int32 // the definitions beneath it, before any augment
	removed  bool  // by a feature or a deviation; it stays, so that paths to it still resolve
	doubtful bool  // only a device that lacks some feature has it
}

func (d *definition) copy() *definition {
	c := *d
	c.whens, c.children = slices.Clip(c.whens), slices.Clone(c.children)
	return &c
}

// operation reports whether d is an RPC, an action or a notification, none of which holds configuration.
func (d *definition) operation() bool {
	return d.keyword == "rpc" || d.keyword == "action" || d.keyword == "notification"
}

func (d *definition) isChoiceOrCase() bool { return d.keyword == "choice" || d.keyword == "case" }

func size(defs []*definition) (sum int) {
	for _, d := range defs {
		sum += 1 + int(d.size)
	}
	return sum
}

// expandModules builds the definitions of all loaded modules, since a leafref may lead into one that is not implemented.
func (l *loader) expandModules() *definition {
	root := &definition{keyword: "container"}
	var augments, deviations statements
	for _, m := range l.sortedModules() {
		root.children = append(root.children, l.expand(m.body, m, false)...)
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

// expand returns what body defines, in the namespace of m.
func (l *loader) expand(body statements, m *module, inChoice bool) (defs []*definition) {
	total := 0
	for _, s := range body {
		start := len(defs)
		switch s.keyword {
		case "uses":
			defs = append(defs, l.use(s, m, inChoice)...)
		case "container", "list", "leaf", "leaf-list", "anydata", "anyxml", "choice", "case", "rpc", "action", "notification":
			defs = append(defs, l.define(s, m, inChoice))
		}
		if total += size(defs[start:]); total > maxNodes {
			l.flawf(s, costStatement, "with %s %s there are more than %d nodes", s.keyword, s.arg, maxNodes)
			total, defs = total-size(defs[start:]), defs[:start]
		}
	}
	return defs
}

func (l *loader) define(s *statement, m *module, inChoice bool) *definition {
	d := &definition{keyword: s.keyword, name: s.arg, module: m, at: s, props: s.subs}
	if l.gate(d, s); !d.operation() {
		d.children = l.expand(s.subs, m, s.keyword == "choice")
		d.size = int32(size(d.children))
	}
	if inChoice && s.keyword != "case" {
		return &definition{keyword: "case", name: s.arg, module: m, at: s, children: []*definition{d}, size: d.size + 1}
	}
	return d
}

// gate puts d under the if-features of s.
func (l *loader) gate(d *definition, s *statement) {
	if !l.supported(s, possibly) {
		d.removed = true
	} else if l.dialect == SRLinux && !l.supported(s, asChosen) {
		d.doubtful = true
	}
}

// govern puts definitions under the when and the if-features of a uses or an augment.
func (l *loader) govern(defs []*definition, s *statement) {
	whens := s.subs.all("when")
	if whens == nil && s.subs.first("if-feature") == nil {
		return
	}
	for i, d := range defs {
		defs[i] = d.copy()
		defs[i].whens = append(defs[i].whens, whens...)
		l.gate(defs[i], s)
	}
}

// expansion is a grouping as one module uses it.
type expansion struct {
	grouping *statement
	module   *module
	inChoice bool
}

func (l *loader) use(s *statement, m *module, inChoice bool) []*definition {
	grouping := l.lookup(s, "grouping", s.arg)
	if grouping == nil {
		return nil
	}
	key := expansion{grouping, m, inChoice}
	defs, known := l.groupings[key]
	if !known {
		l.within(grouping, func() {
			defs = l.expand(grouping.subs, m, inChoice)
			l.groupings[key] = defs
		})
	}
	if len(s.subs) == 0 {
		return defs
	}
	defs = slices.Clone(defs)
	l.govern(defs, s)
	for _, augment := range s.subs.all("augment") {
		l.within(augment, func() { l.augment(defs, augment, m) })
	}
	for _, refine := range s.subs.all("refine") {
		if target := l.target(defs, refine, m); target != nil {
			l.gate(target, refine)
			props := l.applicable(refine.subs, target)
			target.override(props.without(func(s *statement) bool { return s.keyword == "must" }))
			target.props = append(target.props, props.all("must")...)
		}
	}
	return defs
}

func (l *loader) augment(among []*definition, s *statement, m *module) {
	switch target := l.target(among, s, m); {
	case target == nil:
	case target.keyword == "container" || target.keyword == "list" || target.isChoiceOrCase():
		added := l.expand(s.subs, m, target.keyword == "choice")
		l.govern(added, s)
		target.children = append(target.children, added...)
	default:
		l.flawf(s, "the augment is left out", "%s %s cannot be augmented", target.keyword, target.name)
	}
}

// target follows the path in the argument of s, and returns a copy of what it leads to, which has taken the
// original's place. It returns nil inside an operation, or after reporting a bad path.
func (l *loader) target(among []*definition, s *statement, home *module) (d *definition) {
	for _, step := range l.descend(among, s, s.arg, home) {
		d = step.copy()
		among[slices.Index(among, step)] = d
		among = d.children
	}
	return d
}

// descend returns the definitions along a path, or nil.
func (l *loader) descend(among []*definition, s *statement, route string, home *module) (line []*definition) {
	for step := range strings.SplitSeq(strings.TrimPrefix(strings.TrimSpace(route), "/"), "/") {
		prefix, name := splitName(strings.TrimSpace(step))
		m := s.file.prefixes[prefix]
		if m == s.file.module {
			m = home // A grouping's nodes take the namespace of the module that uses it.
		}
		i := slices.IndexFunc(among, func(d *definition) bool { return d.name == name && d.module == m })
		if i < 0 && prefix == "" {
			if i = slices.IndexFunc(among, func(d *definition) bool { return d.name == name }); i >= 0 {
				l.flawf(s, "it is taken for that of "+among[i].module.name, "%s %s: %q lacks its prefix", s.keyword, oneLine(route), name)
			}
		}
		if i < 0 {
			l.flawf(s, "the "+s.keyword+" is left out", "%s %s: there is no node %q", s.keyword, oneLine(route), step)
			return nil
		}
		if among[i].operation() {
			return nil
		}
		line, among = append(line, among[i]), among[i].children
	}
	return line
}
