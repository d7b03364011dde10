// Package xpath parses and evaluates XPath 1.0 with the functions that YANG adds (RFC 7950, section 10).
// Types are checked when an expression is parsed, so evaluating it cannot fail.
package xpath

import "regexp"

// Expr is a parsed expression: a Literal, Number, *Binary, *Call or *Path.
type Expr interface{ kind() kind }

type kind uint8

const (
	nodeSet kind = iota
	boolean
	number
	text
)

// Literal is a string.
type Literal string

// Number is a number.
type Number float64

// Binary applies an operator. A negation is a multiplication by -1.
type Binary struct {
	Op          string
	Left, Right Expr
}

// Call applies a function. An argument that defaults to the context node is filled in.
type Call struct {
	Name string
	Args []Expr

	pattern *regexp.Regexp // of re-match, when it is a literal
}

// Path selects nodes. It starts at the root if it is Absolute, else at the nodes of Start that pass Filters, else
// at the context node.
type Path struct {
	Absolute bool
	Start    Expr
	Filters  []Expr
	Steps    []Step
}

// Step moves along an axis to the nodes that pass its test and predicates.
type Step struct {
	Axis       Axis
	Test       Test
	Name       Name
	Predicates []Expr
}

// Name is a node's name. In a step, Module is empty when no prefix is written, and Local is empty for "*".
type Name struct{ Module, Local string }

// Matches reports whether a node has the name that a step asks for. A name without a prefix belongs to home.
func (n Name) Matches(node Name, home string) bool {
	if n.Local == "" {
		return node.Local != "" && (n.Module == "" || n.Module == node.Module)
	}
	return n.In(home) == node
}

// In returns the name with home as its module, if it has none.
func (n Name) In(home string) Name {
	if n.Module == "" {
		n.Module = home
	}
	return n
}

// Test is the sort of node that a step selects.
type Test uint8

// The node tests.
const (
	Named   Test = iota
	AnyNode      // node()
	Text         // text(), for which a leaf stands in
	Nothing      // comment() and processing-instruction(), which YANG data lacks
)

// Axis is a direction in the tree.
type Axis uint8

// The axes. Those from Ancestor on count positions backwards.
const (
	Child Axis = iota
	Self
	Parent
	Descendant
	DescendantOrSelf
	FollowingSibling
	Following
	Attribute // also the namespace axis: both are empty in YANG data
	Ancestor
	AncestorOrSelf
	PrecedingSibling
	Preceding
)

var axes = map[string]Axis{
	"child": Child, "self": Self, "parent": Parent, "descendant": Descendant, "descendant-or-self": DescendantOrSelf,
	"following-sibling": FollowingSibling, "following": Following, "attribute": Attribute, "namespace": Attribute,
	"ancestor": Ancestor, "ancestor-or-self": AncestorOrSelf, "preceding-sibling": PrecedingSibling, "preceding": Preceding,
}

var nodeTests = map[string]Test{"node": AnyNode, "text": Text, "comment": Nothing, "processing-instruction": Nothing}

func (Literal) kind() kind { return text }
func (Number) kind() kind  { return number }
func (*Path) kind() kind   { return nodeSet }
func (c *Call) kind() kind { return functions[c.Name].result }

func (b *Binary) kind() kind {
	switch b.Op {
	case "|":
		return nodeSet
	case "+", "-", "*", "div", "mod":
		return number
	}
	return boolean
}

type signature struct {
	result   kind
	min, max int
	nodes    bool // the first argument is a node-set
}

var functions = map[string]signature{
	"last": {number, 0, 0, false}, "position": {number, 0, 0, false}, "count": {number, 1, 1, true},
	"id": {nodeSet, 1, 1, false}, "local-name": {text, 0, 1, true}, "namespace-uri": {text, 0, 1, true},
	"name": {text, 0, 1, true}, "string": {text, 0, 1, false}, "concat": {text, 2, maxTokens, false},
	"starts-with": {boolean, 2, 2, false}, "contains": {boolean, 2, 2, false},
	"substring-before": {text, 2, 2, false}, "substring-after": {text, 2, 2, false}, "substring": {text, 2, 3, false},
	"string-length": {number, 0, 1, false}, "normalize-space": {text, 0, 1, false}, "translate": {text, 3, 3, false},
	"boolean": {boolean, 1, 1, false}, "not": {boolean, 1, 1, false}, "true": {boolean, 0, 0, false},
	"false": {boolean, 0, 0, false}, "lang": {boolean, 1, 1, false}, "number": {number, 0, 1, false},
	"sum": {number, 1, 1, true}, "floor": {number, 1, 1, false}, "ceiling": {number, 1, 1, false},
	"round": {number, 1, 1, false},

	"current": {nodeSet, 0, 0, false}, "re-match": {boolean, 2, 2, false}, "deref": {nodeSet, 1, 1, true},
	"derived-from": {boolean, 2, 2, true}, "derived-from-or-self": {boolean, 2, 2, true},
	"enum-value": {number, 1, 1, true}, "bit-is-set": {boolean, 2, 2, true},

	TruthFunction: {boolean, 1, 1, true}, unequalFunction: {boolean, 1, 1, false},
}
