package schema

import (
	"cmp"
	"errors"
	"fmt"
	"path"
	"slices"
	"strings"
)

// readModules loads the modules that the source asks for. Only one that it names in full must be readable.
func (l *loader) readModules() {
	l.checkWildcards("modules", l.source.Modules)
	l.checkWildcards("exclude", l.source.Exclude)
	if l.index(); l.problems.Len() > 0 {
		return
	}
	var listed []*module
	for _, name := range l.moduleNames() {
		if m, err := l.module(name, ""); err != nil {
			l.problems.Add(err)
		} else {
			listed = append(listed, m)
		}
	}
	if len(listed) == 0 && l.problems.Len() == 0 {
		l.refuseFlaws()
		l.problems.Add(errors.New("no module is left to load"))
	}
	for _, m := range listed {
		l.implement(m, "")
	}
	l.warnOfMissing()
	l.warnOfLeftovers()
}

func (l *loader) checkWildcards(setting string, patterns []string) {
	for _, pattern := range patterns {
		if _, err := path.Match(pattern, ""); err != nil {
			l.problems.Add(fmt.Errorf("%s: %q is not a name, nor one with the wildcards * and ?", setting, pattern))
		}
	}
}

func hasWildcard(name string) bool { return strings.ContainsAny(name, "*?[") }

func matchesAny(name string, patterns ...string) bool {
	return slices.ContainsFunc(patterns, func(pattern string) bool {
		matches, _ := path.Match(pattern, name) // checkWildcards reports the error.
		return matches
	})
}

func (l *loader) excluded(name string) bool { return matchesAny(name, l.source.Exclude...) }

func (l *loader) listed(name string) bool {
	return (len(l.source.Modules) == 0 || matchesAny(name, l.source.Modules...)) && !l.excluded(name)
}

// matching returns the names that a pattern matches among those that the files declare.
func (l *loader) matching(pattern string) []string {
	l.reindex()
	return slices.DeleteFunc(sortedKeys(l.files), func(name string) bool { return !matchesAny(name, pattern) })
}

func (l *loader) moduleNames() (names []string) {
	patterns := l.source.Modules
	if len(patterns) == 0 {
		patterns = []string{"*"}
	}
	for _, pattern := range patterns {
		if !hasWildcard(pattern) {
			names = append(names, pattern)
			continue
		}
		found := l.matching(pattern)
		if len(found) == 0 {
			l.problems.Add(fmt.Errorf("no module in the folders of the model matches %q", pattern))
		}
		for _, name := range slices.DeleteFunc(found, l.excluded) {
			if f := l.find(name, ""); f != nil && f.top.keyword == "module" {
				names = append(names, name)
			}
		}
	}
	slices.Sort(names)
	return slices.DeleteFunc(names, l.excluded)
}

// warnOfLeftovers names the exclusions that exclude nothing, and the submodules that no module has taken.
func (l *loader) warnOfLeftovers() {
	for _, pattern := range l.source.Exclude {
		if len(l.matching(pattern)) == 0 {
			l.note(settingWarning, false, fmt.Sprintf("exclude: no module matches %q%s", pattern, suggest(pattern, sortedKeys(l.files))), costNothing)
		}
	}
	for name, files := range l.files {
		f := files[0]
		if f.top == nil || f.top.keyword != "submodule" || slices.ContainsFunc(files, func(f *file) bool { return f.module != nil }) {
			continue
		}
		if owner := f.top.subs.arg("belongs-to"); l.listed(name) && l.listed(owner) {
			l.warnf(f.top, "submodule %s is left out: it belongs to %s, which is missing or does not include it", name, owner)
		}
	}
}

// implement marks m, and as RFC 7950 5.6.5 asks, the modules that it augments or deviates.
func (l *loader) implement(m *module, reason string) {
	if m == nil || m.implemented || m.missing || l.excluded(m.name) {
		return
	}
	m.implemented, m.reason = true, reason
	for _, s := range append(m.body.all("augment"), m.body.all("deviation")...) {
		reason := m.name + " augments it"
		if s.keyword == "deviation" {
			reason = m.name + " deviates it"
		}
		for step := range strings.SplitSeq(s.arg, "/") {
			prefix, _ := splitName(strings.TrimSpace(step))
			l.implement(s.file.prefixes[prefix], reason)
		}
	}
}

// need is a module that is not implemented, though a rule reads it.
type need struct {
	module *module
	rule   *statement
}

// want notes the modules that hide the nodes from a rule of n.
func (l *loader) want(n *Node, rule *statement, nodes ...*Node) {
	for _, m := range hiders(nodes) {
		if !l.excluded(m.name) && !slices.ContainsFunc(n.From(0), func(n *Node) bool { return n.def.doubtful }) {
			l.wanted = append(l.wanted, need{m, rule})
		}
	}
}

func hiders(nodes []*Node) (modules []*module) {
	for _, n := range nodes {
		for _, step := range n.From(0) {
			if m := step.module; !m.implemented && !slices.Contains(modules, m) {
				modules = append(modules, m)
			}
		}
	}
	return modules
}

// unlistedModules names the modules that hide the nodes.
func unlistedModules(nodes ...*Node) string {
	var names []string
	for _, m := range hiders(nodes) {
		names = append(names, m.name)
	}
	return strings.Join(names, " and ") + ", which the model does not list"
}

// implementWanted implements the modules that rules read, as RFC 7950 5.6.5 also asks, and reports whether there
// were any. It is done once: following their rules in turn would put most of OpenConfig into every model.
func (l *loader) implementWanted() bool {
	before := slices.DeleteFunc(l.sortedModules(), func(m *module) bool { return m.implemented })
	for _, n := range l.wanted {
		l.implement(n.module, fmt.Sprintf("the %s at %s reads it", strings.Replace(n.rule.keyword, "path", "leafref", 1), n.rule.position()))
	}
	for _, m := range before {
		m.referenced = m.implemented
	}
	return len(l.wanted) > 0
}

func (l *loader) implemented() []Module {
	var out []Module
	for _, m := range l.sortedModules() {
		if own := m.files[0]; m.implemented {
			out = append(out, Module{
				Name:         m.name,
				Organization: oneLine(own.top.subs.arg("organization")),
				Version:      cmp.Or(own.top.subs.arg(openConfigExtensions+":openconfig-version"), own.revision),
			})
		}
	}
	return out
}

func (l *loader) reasons() map[string]string {
	reasons := map[string]string{}
	for name, m := range l.modules {
		if m.implemented && !l.listed(name) {
			reasons[name] = m.reason
		}
	}
	return reasons
}
