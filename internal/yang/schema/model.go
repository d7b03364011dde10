// Package schema loads YANG modules at run time and answers what the model says: which paths exist, what a value
// means, which rules hold and which nodes each rule reads. It holds no configuration; package tree does.
package schema

import (
	"io/fs"
	"slices"

	"github.com/lockstep-config/lockstep/internal/yang/xpath"
)

// Source says where a model's files are and which of them count.
type Source struct {
	// Dirs are searched recursively for .yang files.
	Dirs []string
	// FS is searched instead of the disk when it is set; without Dirs, all of it.
	FS fs.FS
	// Modules are the implemented modules, the only ones that contribute data nodes. A module that one of them
	// augments, deviates or reads in a rule is implemented too. Empty means every module found.
	Modules []string
	// Features gives the enabled features of a module. A module that is not named has all of its features.
	Features map[string][]string
}

// Module describes an implemented module, as gNMI Capabilities does.
type Module struct {
	Name         string
	Organization string
	Version      string // the OpenConfig version, or else the latest revision
}

// Model is a set of loaded modules. It is immutable and safe for concurrent use.
type Model struct {
	root     *Node
	digest   string
	modules  []Module
	warnings []string
}

// Load reads and resolves a model. Errors are failure.Invalid and carry file:line.
func Load(source Source) (*Model, error) {
	l := newLoader(source)
	if !l.run(l.readModules, l.linkIdentities) {
		return nil, l.problems.Err()
	}
	early := len(l.warnings)
	m := &Model{root: l.compile()}
	if l.problems.Len() == 0 && l.implementWanted() {
		l.warnings = l.warnings[:early]
		m.root = l.compile()
	}
	if l.problems.Len() > 0 {
		return nil, l.problems.Err()
	}
	m.digest, m.modules = l.digest(), l.implemented()
	slices.Sort(l.warnings)
	m.warnings = slices.Compact(l.warnings)
	return m, nil
}

// run runs stages until one of them finds a problem, and reports whether none did.
func (l *loader) run(stages ...func()) bool {
	for _, stage := range stages {
		if stage(); l.problems.Len() > 0 {
			return false
		}
	}
	return true
}

// compile builds the tree of the modules that are implemented so far.
func (l *loader) compile() (root *Node) {
	l.types, l.exprs, l.drafts = map[*statement]*valueType{}, map[*statement]xpath.Expr{}, map[*Node]*draft{}
	var defs *definition
	l.run(func() { defs = l.expandModules() }, func() { root = l.buildTree(defs) }, func() {
		for _, m := range l.sortedModules() {
			if m.implemented {
				l.checkNames(m.body)
			}
		}
	})
	return root
}

// Digest changes exactly when a file that the model uses, or the choice of modules or features, changes.
func (m *Model) Digest() string { return m.digest }

// Modules returns the implemented modules, sorted by name.
func (m *Model) Modules() []Module { return slices.Clone(m.modules) }

// Warnings names the constructs that are not enforced, each with file:line.
func (m *Model) Warnings() []string { return slices.Clone(m.warnings) }

// Root returns the nameless container that holds the top-level nodes.
func (m *Model) Root() *Node { return m.root }
