// Package schema loads YANG modules at run time and answers what the model says: which paths exist, what a value
// means, which rules hold and which nodes each rule reads. It holds no configuration; package tree does.
//
// Published models have flaws that their devices ignore. So no statement can stop a load: each stage reports a flaw
// with flawf, and goes on without the smallest construct that has it, in the way that accepts more.
package schema

import (
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"maps"
	"slices"

	"github.com/lockstep-config/lockstep/internal/yang/xpath"
)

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
	unlisted map[string]string
	dialect  Dialect
	strict   bool
	warnings []warning
}

// loader holds the state of one Load.
type loader struct {
	source    Source
	dialect   Dialect
	files     map[string][]*file
	reindexed bool
	words     map[string]string
	modules   map[string]*module
	missing   map[string]*module
	problems  Problems // what stops the load
	warnings  map[warning]bool

	active     map[*statement]bool // definitions being resolved: meeting one again is a cycle
	features   map[*statement]bool
	identities map[*statement]*identity
	patterns   map[string]*readings
	compilation
}

// compilation is the state of one attempt to build the tree.
type compilation struct {
	types     map[*statement]*valueType
	spelled   map[string]*valueType // by their text
	spelling  []byte                // a buffer for that text
	exprs     map[*statement]xpath.Expr
	groupings map[expansion][]*definition
	traits    map[variant]*Traits
	offstage  map[*Node][]*Node // children from modules that are not implemented
	skipped   map[*Node]bool    // by Source.SkipConstraints
	wanted    []need
}

// Load reads and resolves a model. Errors are failure.Invalid and carry file:line.
func Load(source Source) (*Model, error) {
	l := &loader{
		source: source, files: map[string][]*file{}, words: map[string]string{},
		modules: map[string]*module{}, missing: map[string]*module{}, warnings: map[warning]bool{},
		active: map[*statement]bool{}, features: map[*statement]bool{}, identities: map[*statement]*identity{},
		patterns: map[string]*readings{},
	}
	if l.readModules(); l.problems.Len() > 0 {
		return nil, l.problems.Err()
	}
	l.dialect = l.chooseDialect()
	l.checkFeatures()
	l.linkIdentities()
	l.warnOfExtensions()

	early := maps.Clone(l.warnings)
	m := &Model{root: l.compile(), dialect: l.dialect, strict: source.Strict}
	if l.implementWanted() {
		l.warnings, l.problems, m.root = early, Problems{}, nil
		m.root = l.compile()
	}
	if source.Strict {
		l.refuseFlaws()
	}
	if l.problems.Len() > 0 {
		return nil, l.problems.Err()
	}
	m.digest, m.modules, m.unlisted, m.warnings = l.digest(), l.implemented(), l.reasons(), l.sortedWarnings()
	l.release(m.root)
	return m, nil
}

// release lets go of the text of the modules, which is a third of a large model's memory.
func (l *loader) release(root *Node) {
	root.walk(func(n *Node) { n.def, n.keyDefs = nil, nil })
	for _, m := range l.modules {
		for _, f := range m.files {
			f.top.subs, f.extensions = nil, nil
		}
		m.body = nil
	}
}

// compile builds the tree of the modules that are implemented so far.
func (l *loader) compile() *Node {
	l.compilation = compilation{
		types: map[*statement]*valueType{}, spelled: map[string]*valueType{}, exprs: map[*statement]xpath.Expr{},
		groupings: map[expansion][]*definition{}, traits: map[variant]*Traits{},
		offstage: map[*Node][]*Node{}, skipped: map[*Node]bool{},
	}
	root := l.buildTree(l.expandModules())
	root.walk(l.typeNode)
	l.applySettings(root)
	root.walk(func(n *Node) {
		l.setDefault(n)
		l.addRules(n)
	})
	root.walk(newReach(l).indexRules)
	for _, m := range l.sortedModules() {
		if m.implemented {
			l.checkNames(m.body)
		}
	}
	return root
}

// digest is kept in stores, so it must stay the same for the same files and settings.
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
	h.Write([]byte(l.source.settings()))
	return hex.EncodeToString(h.Sum(nil))
}

// Digest changes exactly when a file that the model uses, the choice of modules or features, or another setting changes.
func (m *Model) Digest() string { return m.digest }

// Modules returns the implemented modules, sorted by name.
func (m *Model) Modules() []Module { return slices.Clone(m.modules) }

// Unlisted says, for each implemented module that the source does not list, why it counts.
func (m *Model) Unlisted() map[string]string { return maps.Clone(m.unlisted) }

// Dialect returns the dialect in use, whether it was given or recognized.
func (m *Model) Dialect() Dialect { return m.dialect }

// Strict reports whether the model was loaded with Source.Strict.
func (m *Model) Strict() bool { return m.strict }

// Root returns the nameless container that holds the top-level nodes.
func (m *Model) Root() *Node { return m.root }
