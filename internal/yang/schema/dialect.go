package schema

import (
	"cmp"
	"slices"
	"strings"

	"github.com/lockstep-config/lockstep/internal/yang/xpath"
)

// Dialect is the way in which a kind of device reads its models.
type Dialect string

// The dialects. Standard is RFC 7950.
const (
	Standard Dialect = "standard"
	SRLinux  Dialect = "srlinux"
)

// UnmarshalText accepts only the dialects that there are.
func (d *Dialect) UnmarshalText(text []byte) error { return pick(d, text, Standard, SRLinux) }

func (l *loader) chooseDialect() Dialect {
	if !l.source.Strict && slices.ContainsFunc(l.sortedModules(), func(m *module) bool { return m.implemented && m.fromSRLinux() }) {
		return cmp.Or(l.source.Dialect, SRLinux)
	}
	return cmp.Or(l.source.Dialect, Standard)
}

// fromSRLinux knows Nokia's namespaces, which changed their form in release 24.
func (m *module) fromSRLinux() bool {
	return strings.HasPrefix(m.namespace, "urn:srl_nokia") || strings.HasPrefix(m.namespace, "urn:nokia.com:srlinux:")
}

// holdsCommands reports whether a module describes the "tools" commands of SR Linux. They are written as
// configuration, with the same names, but no configuration holds them.
func (l *loader) holdsCommands(m *module) bool {
	return l.dialect == SRLinux && m.fromSRLinux() && strings.Contains(m.name, "-tools-")
}

// Remark reports whether a member of an object in JSON is no data, but something that a device adds when it saves
// its configuration: the header and the comments of SR Linux.
func (n *Node) Remark(name string) bool {
	return (name == "_preamble" && n.Parent == nil || strings.HasPrefix(name, "_annotate")) && n.root().top.dialect == SRLinux
}

// Child returns the child of n that a name in the expression means, or nil.
func (c *Condition) Child(n *Node, name xpath.Name) *Node {
	child := n.ChildIn(name.Module, name.Local)
	if child != nil || c.dialect != SRLinux {
		return child
	}
	// SR Linux does not look at a name's module. Its own nodes are kept apart from OpenConfig's, though.
	for _, other := range n.children {
		if other.Name == name.Local && (child == nil || likeness(other, c) > likeness(child, c)) {
			child = other
		}
	}
	return child
}

func likeness(n *Node, c *Condition) (score int) {
	if n.module.fromSRLinux() == c.at.file.module.fromSRLinux() {
		score += 2
	}
	if n.Config {
		score++
	}
	return score
}

// forSomePlatforms reports whether a must has SR Linux's own form of if-feature, and the device may lack the feature.
func (l *loader) forSomePlatforms(must *statement) bool {
	s := must.subs.first(srlinuxIfFeature)
	return s != nil && l.dialect == SRLinux && !l.featureHolds(s, certainly)
}

const srlinuxIfFeature = "srl_nokia-extensions:if-feature"

// sparesImplied reports whether a must of n only says where n may be set. Arista and Nokia put such rules on defaults
// and on containers without presence, which by the RFC exist in every entry, and would make most entries invalid.
func (l *loader) sparesImplied(must *Condition, n *Node) bool {
	if l.dialect == SRLinux && (n.Kind == Container || n.Parent.Implicit()) {
		return true
	}
	return !l.source.Strict && strings.HasPrefix(must.at.file.module.namespace, "http://arista.com/")
}

// intended returns the expression that the authors of a must or when mean.
func (l *loader) intended(s *statement) string {
	// As it is written, this must of OpenConfig's makes every policy statement set a MED.
	if !l.source.Strict && s.file.module.name == "openconfig-bgp-policy" && strings.HasPrefix(s.arg, "(set-med != 'IGP'") {
		return "not(set-med) or " + s.arg
	}
	return s.arg
}
