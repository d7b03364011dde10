package schema

import (
	"slices"
	"strings"

	"github.com/openconfig/goyang/pkg/yang"
)

// statement is a YANG statement that knows where it stands, which decides what its names mean.
type statement struct {
	keyword string // an extension's is "module:name" once its file's imports are known
	arg     string
	subs    statements
	parent  *statement
	file    *file
	source  *yang.Statement
}

type statements []*statement

// position returns file:line.
func (s *statement) position() string {
	location := s.source.Location()
	return location[:strings.LastIndexByte(location, ':')]
}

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

// convert copies goyang's statement, leaving out prose.
func (l *loader) convert(source *yang.Statement, parent *statement, f *file) *statement {
	s := &statement{keyword: source.Keyword, arg: source.Argument, parent: parent, file: f, source: source}
	if strings.Contains(s.keyword, ":") {
		f.extensions = append(f.extensions, s)
		return s
	}
	for _, sub := range source.SubStatements() {
		if sub.Keyword != "description" && sub.Keyword != "reference" {
			s.subs = append(s.subs, l.convert(sub, s, f))
		}
	}
	l.checkSyntax(s)
	return s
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
	prefix, name := splitName(qualified)
	m := s.file.prefixes[prefix]
	if m == nil {
		l.failf(s, "the prefix %q is not imported", prefix)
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
	var names []string
	for _, other := range m.body.all(keyword) {
		names = append(names, other.arg)
	}
	l.failf(s, "module %s has no %s %q%s", m.name, keyword, name, suggest(name, names))
	return nil
}
