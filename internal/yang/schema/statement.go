package schema

import (
	"fmt"
	"slices"
	"strings"
)

// statement is a YANG statement that knows where it stands, which decides what its names mean.
type statement struct {
	keyword string // an extension's is "module:name" once its file's imports are known
	arg     string
	subs    statements
	parent  *statement
	file    *file
	line    int32
	bare    bool // it has no argument
}

type statements []*statement

// position returns file:line.
func (s *statement) position() string { return fmt.Sprintf("%s:%d", s.file.shown, s.line) }

func (s *statement) isExtension() bool { return strings.Contains(s.keyword, ":") }

func (list statements) first(keyword string) *statement {
	for _, s := range list {
		if s.keyword == keyword {
			return s
		}
	}
	return nil
}

func (list statements) all(keyword string) statements {
	var out statements
	for _, s := range list {
		if s.keyword == keyword {
			out = append(out, s)
		}
	}
	return out
}

// arg returns the argument of the first statement with the keyword, or nothing.
func (list statements) arg(keyword string) string {
	if s := list.first(keyword); s != nil {
		return s.arg
	}
	return ""
}

func (list statements) named(keyword, arg string) *statement {
	for _, s := range list {
		if s.keyword == keyword && s.arg == arg {
			return s
		}
	}
	return nil
}

func (list statements) without(drop func(*statement) bool) statements {
	return slices.DeleteFunc(slices.Clone(list), drop)
}

// splitName splits "prefix:name". The prefix may be absent.
func splitName(qualified string) (prefix, name string) {
	if prefix, name, ok := strings.Cut(qualified, ":"); ok {
		return prefix, name
	}
	return "", qualified
}

// lookup finds the typedef, grouping, identity or feature that a name means where s stands, or reports that
// there is none.
func (l *loader) lookup(s *statement, keyword, qualified string) *statement {
	cost := costStatement
	if keyword == "typedef" {
		cost = costType
	}
	prefix, name := splitName(strings.TrimSpace(qualified))
	m := s.file.prefixes[prefix]
	if m == nil {
		l.flawf(s, cost, "the prefix %q is not imported", prefix)
		return nil
	}
	for scope := s.parent; m == s.file.module && scope != nil; scope = scope.parent {
		if found := scope.subs.named(keyword, name); found != nil {
			return found
		}
	}
	if found := m.body.named(keyword, name); found != nil {
		return found
	}
	l.flawf(s, cost, "%s", m.lacks(keyword, name))
	return nil
}

// lacks says that the module has no such definition, with a near name.
func (m *module) lacks(keyword, name string) string {
	var names []string
	for _, other := range m.body.all(keyword) {
		names = append(names, other.arg)
	}
	return fmt.Sprintf("module %s has no %s %q%s", m.name, keyword, name, suggest(name, names))
}
