package schema

import (
	"slices"
	"strings"
)

// applicable leaves out what a refine or a deviation gives to a node that cannot have it.
func (l *loader) applicable(props statements, d *definition) statements {
	return props.without(func(s *statement) bool {
		_, allowed := grammar[d.keyword].subs[s.keyword]
		if !allowed && !s.isExtension() {
			l.flawf(s, costStatement, "%s does not apply to %s %s", s.keyword, d.keyword, d.name)
			return true
		}
		return false
	})
}

// override replaces the properties that have the keywords of the given ones.
func (d *definition) override(props statements) {
	d.props = append(d.props.without(func(old *statement) bool { return props.first(old.keyword) != nil }), props...)
}

func (l *loader) deviate(target *definition, s *statement) {
	switch s.arg {
	case "not-supported":
		target.removed = true
	case "replace":
		target.override(l.applicable(s.subs, target))
	case "add":
		// A property that a node has at most once is looked up from the front.
		props := l.applicable(s.subs, target)
		target.props = slices.Concat(props.without(func(s *statement) bool { return s.keyword == "default" }), target.props, props.all("default"))
	case "delete":
		for _, prop := range s.subs {
			old := l.toDelete(target, prop)
			target.props = target.props.without(func(s *statement) bool { return s == old })
		}
	}
}

// toDelete returns the property that a deviation means to delete, or nil.
func (l *loader) toDelete(target *definition, prop *statement) *statement {
	if old := target.props.named(prop.keyword, prop.arg); old != nil || prop.isExtension() {
		return old
	}
	candidates := target.props.all(prop.keyword)
	if i := slices.IndexFunc(candidates, func(old *statement) bool { return gist(old) == gist(prop) }); i >= 0 {
		return candidates[i]
	}
	if len(candidates) == 1 && prop.keyword != "must" && prop.keyword != "unique" {
		l.flawf(prop, "the one that it has is deleted", "%s has no %s %q to delete", target.name, prop.keyword, prop.arg)
		return candidates[0]
	}
	l.flawf(prop, "nothing is deleted", "%s has no %s %q to delete", target.name, prop.keyword, oneLine(prop.arg))
	return nil
}

// gist returns an argument without what differs when another file says the same: prefixes and layout.
func gist(s *statement) string {
	text := s.arg
	prefixes := sortedKeys(s.file.prefixes)
	slices.SortStableFunc(prefixes, func(a, b string) int { return len(b) - len(a) })
	for _, prefix := range prefixes {
		text = strings.ReplaceAll(text, prefix+":", "")
	}
	return strings.Join(strings.Fields(text), "")
}
