package schema

import (
	"cmp"
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"slices"
	"strings"

	"github.com/lockstep-config/lockstep/internal/yang/xpath"
)

// module is a module together with its submodules.
type module struct {
	name        string
	namespace   string
	files       []*file    // its own first
	body        statements // the top-level statements of all its files
	implemented bool
	referenced  bool // implemented only because a rule of another module reads it
}

// loader holds the state of one Load.
type loader struct {
	source    Source
	files     map[string][]*file
	reindexed bool
	modules   map[string]*module
	problems  Problems
	warnings  []string

	active     map[*statement]bool // definitions being resolved: meeting one again is a cycle
	features   map[*statement]bool
	identities map[*statement]*identity
	types      map[*statement]*valueType
	exprs      map[*statement]xpath.Expr
	drafts     map[*Node]*draft
	wanted     []*module // not implemented, though rules read them
}

func newLoader(source Source) *loader {
	return &loader{
		source: source, files: map[string][]*file{}, modules: map[string]*module{},
		active: map[*statement]bool{}, features: map[*statement]bool{}, identities: map[*statement]*identity{},
	}
}

func (l *loader) failf(s *statement, format string, args ...any) {
	l.problems.Add(fmt.Errorf("%s: %w", s.position(), fmt.Errorf(format, args...)))
}

func (l *loader) warnf(s *statement, format string, args ...any) {
	l.warnings = append(l.warnings, s.position()+": "+fmt.Sprintf(format, args...))
}

// within runs resolve for a definition, unless the definition depends on itself.
func (l *loader) within(s *statement, resolve func()) {
	if l.active[s] {
		l.failf(s, "%s %s depends on itself", s.keyword, s.arg)
		return
	}
	l.active[s] = true
	resolve()
	delete(l.active, s)
}

func (l *loader) readModules() {
	if l.index(); l.problems.Len() > 0 {
		return
	}
	names := slices.Sorted(slices.Values(l.source.Modules))
	if len(names) == 0 {
		l.reindex()
		names = slices.DeleteFunc(sortedKeys(l.files), func(name string) bool {
			f := l.find(name, "")
			return f == nil || f.top.keyword == "submodule"
		})
	}
	var listed []*module
	for _, name := range names {
		if m, err := l.module(name, ""); err != nil {
			l.problems.Add(err)
		} else {
			listed = append(listed, m)
		}
	}
	if l.problems.Len() > 0 {
		return
	}
	for _, m := range listed {
		l.implement(m)
	}
	l.checkFeatureChoice()
	l.warnOfExtensions()
}

func (l *loader) open(keyword, name, revision string) (*file, error) {
	f := l.find(name, revision)
	if f == nil || f.top.arg != name {
		l.reindex()
		f = l.find(name, revision)
	}
	switch {
	case len(l.files[name]) == 0:
		return nil, fmt.Errorf("%s %s is missing: no folder of the model has %[2]s.yang%s", keyword, name, suggest(name, sortedKeys(l.files)))
	case f == nil:
		return nil, fmt.Errorf("%s %s cannot be read", keyword, name)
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
	if len(l.source.Modules) == 0 || slices.Contains(l.source.Modules, name) {
		revision = "" // What another module imports does not decide which revision is implemented.
	}
	f, err := l.open("module", name, revision)
	if err != nil {
		return nil, err
	}
	m := &module{name: name, namespace: f.top.subs.arg("namespace")}
	l.modules[name] = m
	if l.link(f, m, f.top); len(m.files) > 1 {
		l.checkDistinct(m.body)
	}
	return m, nil
}

// link makes f part of m. The header is the statement that gives f's own prefix.
func (l *loader) link(f *file, m *module, header *statement) {
	f.module, f.prefixes = m, map[string]*module{"": m, header.subs.arg("prefix"): m}
	m.files, m.body = append(m.files, f), append(m.body, f.top.subs...)
	for _, s := range f.top.subs.all("import") {
		revision := s.subs.arg("revision-date")
		imported, err := l.module(s.arg, revision)
		if err != nil {
			l.failf(s, "%w", err)
			continue
		}
		if have := imported.files[0].revision; revision != "" && have != revision {
			l.warnf(s, "revision %s of %s is not enforced: the model uses %s", revision, s.arg, cmp.Or(have, "one without a date"))
		}
		if prefix := s.subs.arg("prefix"); f.prefixes[prefix] != nil {
			l.failf(s, "import %s needs a prefix of its own", s.arg)
		} else {
			f.prefixes[prefix] = imported
		}
	}
	for _, s := range f.top.subs.all("include") {
		l.include(s, m)
	}
	for _, s := range f.extensions {
		if prefix, name := splitName(s.keyword); f.prefixes[prefix] != nil {
			s.keyword = f.prefixes[prefix].name + ":" + name
		} else if l.problems.Len() == 0 { // An import that failed explains it.
			l.failf(s, "the prefix %q is not imported", prefix)
		}
	}
}

func (l *loader) include(s *statement, m *module) {
	sub, err := l.open("submodule", s.arg, s.subs.arg("revision-date"))
	switch {
	case err != nil:
		l.failf(s, "%w", err)
	case sub.top.subs.arg("belongs-to") != m.name:
		l.failf(s, "submodule %s does not belong to %s", s.arg, m.name)
	case sub.module == nil:
		l.link(sub, m, sub.top.subs.first("belongs-to"))
	}
}

// implement marks m, and as RFC 7950 5.6.5 asks, the modules that it augments or deviates.
func (l *loader) implement(m *module) {
	if m == nil || m.implemented {
		return
	}
	m.implemented = true
	for _, s := range append(m.body.all("augment"), m.body.all("deviation")...) {
		for step := range strings.SplitSeq(s.arg, "/") {
			prefix, _ := splitName(strings.TrimSpace(step))
			l.implement(s.file.prefixes[prefix])
		}
	}
}

// implementWanted implements the modules that rules read, as RFC 7950 5.6.5 also asks, and reports whether there
// were any. It is done once: following their rules in turn would put most of OpenConfig into every model.
func (l *loader) implementWanted() bool {
	before := slices.DeleteFunc(l.sortedModules(), func(m *module) bool { return m.implemented })
	for _, m := range l.wanted {
		l.implement(m)
	}
	for _, m := range before {
		m.referenced = m.implemented
	}
	return len(l.wanted) > 0
}

// warnOfExtensions names each extension once. OpenConfig's own only describe, or repeat a pattern in another syntax.
func (l *loader) warnOfExtensions() {
	seen := map[string]bool{}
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

func (l *loader) implemented() []Module {
	var out []Module
	for _, m := range l.sortedModules() {
		if own := m.files[0]; m.implemented {
			out = append(out, Module{
				Name:         m.name,
				Organization: strings.Join(strings.Fields(own.top.subs.arg("organization")), " "),
				Version:      cmp.Or(own.top.subs.arg(openConfigExtensions+":openconfig-version"), own.revision),
			})
		}
	}
	return out
}

func (l *loader) digest() string {
	h := sha256.New()
	for _, m := range l.sortedModules() {
		fmt.Fprintln(h, m.name, m.implemented)
		for _, f := range m.files {
			h.Write(f.sum[:])
		}
		for _, feature := range m.body.all("feature") {
			fmt.Fprintln(h, l.featureEnabled(feature))
		}
	}
	return hex.EncodeToString(h.Sum(nil))
}

// moduleOf returns the name of the module that a prefix stands for in the file.
func (f *file) moduleOf(prefix string) (string, bool) {
	if m := f.prefixes[prefix]; m != nil {
		return m.name, true
	}
	return "", false
}
