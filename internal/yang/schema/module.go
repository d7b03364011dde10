package schema

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"
)

// module is a module together with its submodules.
type module struct {
	name        string
	namespace   string
	prefix      string
	files       []*file    // its own first
	body        statements // the top-level statements of all its files
	linking     bool       // its imports are being read
	implemented bool
	referenced  bool   // implemented only because a rule of another module reads it
	reason      string // why it is implemented, if it is not listed

	// A module that is imported but missing has only its name, the cause, and the imports.
	missing bool
	cause   error
	imports statements
}

// within runs resolve for a definition, unless the definition depends on itself.
func (l *loader) within(s *statement, resolve func()) {
	if l.active[s] {
		l.flawf(s, "the circle is cut there", "%s %s depends on itself", s.keyword, s.arg)
		return
	}
	l.active[s] = true
	resolve()
	delete(l.active, s)
}

func (l *loader) open(keyword, name, revision string) (*file, error) {
	f := l.find(name, revision)
	if f == nil || f.top.arg != name {
		l.reindex()
		f = l.find(name, revision)
	}
	if f == nil {
		f = l.builtIn(name)
	}
	switch {
	case f == nil && len(l.files[name]) == 0:
		return nil, fmt.Errorf("%s %s is missing: no folder of the model has %[2]s.yang%s", keyword, name, suggest(name, sortedKeys(l.files)))
	case f == nil:
		return nil, fmt.Errorf("%s %s cannot be read: %w", keyword, name, l.files[name][0].err)
	case f.top.keyword != keyword || f.top.arg != name:
		return nil, fmt.Errorf("%s: expected %s %s, found %s %s", f.top.position(), keyword, name, f.top.keyword, f.top.arg)
	}
	return f, nil
}

// module loads a module with all that it imports and includes.
func (l *loader) module(name, revision string) (*module, error) {
	if m := l.modules[name]; m != nil {
		return m, nil
	}
	if l.listed(name) {
		revision = "" // What another module imports does not decide which revision is implemented.
	}
	f, err := l.open("module", name, revision)
	if err != nil {
		return nil, err
	}
	m := &module{name: name, namespace: f.top.subs.arg("namespace"), prefix: f.prefix(), linking: true}
	l.modules[name] = m
	if l.link(f, m); len(m.files) > 1 {
		m.body = l.distinct(m.body)
	}
	m.linking = false
	return m, nil
}

// link makes f part of m.
func (l *loader) link(f *file, m *module) {
	l.checkFile(f)
	f.module, f.prefixes = m, map[string]*module{"": m, f.prefix(): m}
	m.files, m.body = append(m.files, f), append(m.body, f.top.subs...)
	for _, s := range f.top.subs.all("import") {
		imported := l.imported(s)
		if prefix := s.subs.arg("prefix"); f.prefixes[prefix] != nil {
			l.flawf(s, costStatement, "import %s needs a prefix of its own", s.arg)
		} else {
			f.prefixes[prefix] = imported
		}
	}
	for _, s := range f.top.subs.all("include") {
		l.include(s, m)
	}
	f.extensions = slices.DeleteFunc(f.extensions, func(s *statement) bool {
		prefix, name := splitName(s.keyword)
		if f.prefixes[prefix] == nil {
			l.flawf(s, "the extension is left out", "the prefix %q is not imported", prefix)
			return true
		}
		s.keyword = f.prefixes[prefix].name + ":" + name
		return false
	})
}

// prefix returns the one by which a file calls its own module.
func (f *file) prefix() string {
	return cmp.Or(f.top.subs.first("belongs-to"), f.top).subs.arg("prefix")
}

// imported returns the module of an import, or a stand-in that defines nothing.
func (l *loader) imported(s *statement) *module {
	revision := s.subs.arg("revision-date")
	m, err := l.module(s.arg, revision)
	if err != nil {
		m = cmp.Or(l.missing[s.arg], &module{name: s.arg, missing: true, cause: err})
		l.missing[s.arg], m.imports = m, append(m.imports, s)
		return m
	}
	if m.linking && m != s.file.module {
		l.flawf(s, costNothing, "%s and %s import each other", s.file.module.name, s.arg)
	}
	if own := m.files[0]; revision != "" && own.revision != revision && own.fsys != wellKnown {
		l.warnf(s, "revision %s of %s is not enforced: the model uses %s", revision, s.arg, cmp.Or(own.revision, "one without a date"))
	}
	return m
}

// warnOfMissing names each missing module once, with the modules that import it.
func (l *loader) warnOfMissing() {
	const mostNamed = 5
	for _, m := range l.missing {
		var users []string
		for _, s := range m.imports {
			users = append(users, s.file.module.name)
		}
		slices.Sort(users)
		if users = slices.Compact(users); len(users) > mostNamed {
			users = append(users[:mostNamed], fmt.Sprintf("and %d more", len(users)-mostNamed))
		}
		l.note(importWarning, true, fmt.Sprintf("%s: %v; it is needed by %s", m.imports[0].position(), m.cause, strings.Join(users, ", ")),
			"its types accept any value, and its nodes are left out")
	}
}

func (l *loader) include(s *statement, m *module) {
	sub, err := l.open("submodule", s.arg, s.subs.arg("revision-date"))
	if err == nil && cmp.Or(sub.top.subs.arg("belongs-to"), m.name) != m.name {
		err = errors.New("submodule " + s.arg + " does not belong to " + m.name)
	}
	switch {
	case err != nil:
		l.flawf(s, costStatement, "%v", err)
	case sub.module == nil:
		l.link(sub, m)
	}
}

// warnOfExtensions names each extension once. OpenConfig's own only describe, or repeat a pattern in another syntax.
func (l *loader) warnOfExtensions() {
	seen := map[string]bool{srlinuxIfFeature: l.dialect == SRLinux}
	for _, m := range l.sortedModules() {
		for _, f := range m.files {
			for _, s := range f.extensions {
				if !seen[s.keyword] && !strings.HasPrefix(s.keyword, openConfigExtensions+":") {
					seen[s.keyword] = true
					l.warnf(s, "the extension %s is not enforced, here or elsewhere", s.keyword)
				}
			}
		}
	}
}

const openConfigExtensions = "openconfig-extensions"

func (l *loader) sortedModules() []*module {
	var out []*module
	for _, name := range sortedKeys(l.modules) {
		out = append(out, l.modules[name])
	}
	return out
}

// moduleOf returns the name of the module that a prefix stands for in the file.
func (f *file) moduleOf(prefix string) (string, bool) {
	if m := f.prefixes[prefix]; m != nil {
		return m.name, true
	}
	return "", false
}
