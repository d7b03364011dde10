package schema

import (
	"strings"

	"github.com/lockstep-config/lockstep/internal/data/leaf"
	"github.com/lockstep-config/lockstep/internal/data/rawjson"
)

func (l *loader) setDefault(n *Node) {
	if n.defaulted || n.members == nil || n.IsKey() || n.Mandatory || !n.Config {
		return
	}
	n.defaulted = true
	props := n.def.props
	defaults := props.all("default")
	if inherited := l.typeOf(props.first("type")).defaultValue; defaults == nil && inherited != nil && l.count(props, "min-elements") == 0 {
		defaults = statements{inherited}
	}
	var items []leaf.Value
	for _, s := range defaults {
		if v := l.defaultOf(n, s); v != leaf.Absent {
			items = append(items, v)
		}
	}
	if n.Kind == Leaf && items != nil {
		n.Default = items[0]
		return
	}
	var err error
	if n.Default, err = n.join(items); err != nil {
		l.flawf(defaults[0], costStatement, "the default of %s: %v", n.Name, err)
	}
}

// defaultOf returns the value of a default statement, or leaf.Absent.
func (l *loader) defaultOf(n *Node, s *statement) leaf.Value {
	parse := func(text string) (leaf.Value, member, error) {
		return n.parse(scalar{text: text, kind: untyped, prefixes: s.file.moduleOf})
	}
	v, _, err := parse(s.arg)
	if err == nil {
		return v
	}
	text := strings.TrimSpace(s.arg)
	v, m, _ := parse(text)
	if v != leaf.Absent && (m.base == integerType || m.base == decimalType) {
		return v // XML Schema allows space around a number.
	}
	if _, name := splitName(text); v == leaf.Absent {
		if v, m, _ = parse(name); v != leaf.Absent && m.base != identityType && m.base != enumType {
			v = leaf.Absent
		}
	}
	cost := costStatement
	if v != leaf.Absent {
		cost = "it is taken for " + n.Show(v)
	}
	l.flawf(s, cost, "the default of %s: %v", n.Name, err)
	return v
}

func quote(text string) leaf.Value { return leaf.Value(rawjson.Quote(text)) }
