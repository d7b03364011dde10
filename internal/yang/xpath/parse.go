package xpath

import (
	"fmt"
	"slices"
	"strings"

	"github.com/lockstep-config/lockstep/internal/yang/xsd"
)

const maxDepth = 128

// Prefixes returns the module that a prefix stands for.
type Prefixes func(prefix string) (module string, ok bool)

// Parse reads an expression. The error wraps xsd.ErrUnsupported if re-match has such a pattern.
func Parse(source string, prefixes Prefixes) (Expr, error) {
	tokens, err := lex(source)
	if err != nil {
		return nil, err
	}
	p := parser{tokens: tokens, prefixes: prefixes}
	e := p.expr()
	if p.peek().kind != endToken {
		p.fail("unexpected %s", p.peek())
	}
	if p.err != nil {
		return nil, p.err
	}
	return e, nil
}

// parser keeps its first error and then sees only the end of the input, so every loop stops.
type parser struct {
	tokens   []token
	prefixes Prefixes
	depth    int
	err      error
}

func (p *parser) fail(format string, args ...any) {
	if p.err == nil {
		p.err, p.tokens = fmt.Errorf(format, args...), []token{{}}
	}
}

func (p *parser) peek() token { return p.tokens[0] }

func (p *parser) next() token {
	t := p.peek()
	if t.kind != endToken {
		p.tokens = p.tokens[1:]
	}
	return t
}

func (p *parser) at(symbol string) bool { return p.peek() == token{symbolToken, symbol} }

// atNameBefore reports whether a name and then the symbol come next.
func (p *parser) atNameBefore(symbol string) bool {
	return p.peek().kind == nameToken && p.tokens[1] == token{symbolToken, symbol}
}

func (p *parser) accept(symbol string) bool {
	found := p.at(symbol)
	if found {
		p.next()
	}
	return found
}

func (p *parser) expect(symbol string) {
	if !p.accept(symbol) {
		p.fail("expected %q, found %s", symbol, p.peek())
	}
}

func (p *parser) nodes(e Expr, user string) Expr {
	if e.kind() != nodeSet {
		p.fail("%s needs a node-set", user)
	}
	return e
}

func (p *parser) expr() Expr {
	if p.depth++; p.depth > maxDepth {
		p.fail("it is nested more than %d deep", maxDepth)
	}
	e := p.binary(0)
	p.depth--
	return e
}

var precedence = [...][]string{{"or"}, {"and"}, {"=", "!="}, {"<", "<=", ">", ">="}, {"+", "-"}, {"*", "div", "mod"}}

func (p *parser) binary(level int) Expr {
	if level == len(precedence) {
		return p.unary()
	}
	e := p.binary(level + 1)
	for p.peek().kind != literalToken && slices.Contains(precedence[level], p.peek().text) {
		op := p.next().text
		e = &Binary{op, e, p.binary(level + 1)}
	}
	return e
}

func (p *parser) unary() Expr {
	if p.accept("-") {
		return &Binary{"*", Number(-1), p.unary()}
	}
	e := p.path()
	for p.accept("|") {
		e = &Binary{"|", p.nodes(e, `"|"`), p.nodes(p.path(), `"|"`)}
	}
	return e
}

func (p *parser) path() Expr {
	path := &Path{Start: p.primary()}
	switch {
	case path.Start != nil:
		if !p.at("[") && !p.at("/") && !p.at("//") {
			return path.Start
		}
		p.nodes(path.Start, "a path")
		path.Filters = p.predicates()
	case p.at("//"):
		path.Absolute = true
	case p.accept("/"):
		path.Absolute = true
		if p.peek().kind != nameToken && !slices.ContainsFunc([]string{".", "..", "*", "@"}, p.at) {
			return path
		}
		fallthrough
	default:
		path.Steps = append(path.Steps, p.step())
	}
	for p.at("/") || p.at("//") {
		if p.next().text == "//" {
			path.Steps = append(path.Steps, Step{Axis: DescendantOrSelf, Test: AnyNode})
		}
		path.Steps = append(path.Steps, p.step().after(path.Steps))
	}
	return path
}

// after corrects a step that goes up from a text node, for which its leaf stands in.
func (s Step) after(before []Step) Step {
	if len(before) == 0 || before[len(before)-1].Test != Text {
		return s
	}
	switch s.Axis {
	case Parent:
		s.Axis = Self
	case Ancestor:
		s.Axis = AncestorOrSelf
	}
	return s
}

// primary returns nil where a location path starts.
func (p *parser) primary() Expr {
	_, isTest := nodeTests[p.peek().text]
	switch {
	case p.peek().kind == literalToken:
		return Literal(p.next().text)
	case p.peek().kind == numberToken:
		return Number(parseNumber(p.next().text))
	case p.accept("("):
		e := p.expr()
		p.expect(")")
		return e
	case p.atNameBefore("(") && !isTest:
		return p.call()
	}
	return nil
}

func (p *parser) call() Expr {
	c := &Call{Name: p.next().text}
	p.expect("(")
	for more := !p.at(")"); more; more = p.accept(",") {
		c.Args = append(c.Args, p.expr())
	}
	p.expect(")")
	f, known := functions[c.Name]
	switch {
	case !known:
		p.fail("there is no function %s()", c.Name)
	case len(c.Args) < f.min || len(c.Args) > f.max:
		p.fail("%s() does not take %d arguments", c.Name, len(c.Args))
	case len(c.Args) == 0 && f.max == 1:
		c.Args = []Expr{&Path{}}
	case f.nodes:
		p.nodes(c.Args[0], c.Name+"()")
	case c.Name == "re-match":
		if pattern, ok := c.Args[1].(Literal); ok {
			var err error
			if c.pattern, err = xsd.Compile(string(pattern)); err != nil {
				p.fail("re-match(): %w", err)
			}
		}
	}
	return c
}

func (p *parser) step() Step {
	var s Step
	switch {
	case p.accept("."):
		return Step{Axis: Self, Test: AnyNode}
	case p.accept(".."):
		return Step{Axis: Parent, Test: AnyNode}
	case p.accept("@"):
		s.Axis = Attribute
	case p.atNameBefore("::"):
		name := p.next().text
		var known bool
		if s.Axis, known = axes[name]; !known {
			p.fail("there is no axis %s", name)
		}
		p.next()
	}
	s.Test, s.Name = p.nodeTest()
	s.Predicates = p.predicates()
	return s
}

func (p *parser) nodeTest() (Test, Name) {
	if test, ok := nodeTests[p.peek().text]; ok && p.atNameBefore("(") {
		p.next()
		p.next()
		if test == Nothing && p.peek().kind == literalToken {
			p.next()
		}
		p.expect(")")
		return test, Name{}
	}
	if p.accept("*") {
		return Named, Name{}
	}
	t := p.next()
	if t.kind != nameToken {
		p.fail("expected a name, found %s", t)
	}
	prefix, local, qualified := strings.Cut(t.text, ":")
	if !qualified {
		return Named, Name{Local: t.text}
	}
	module, ok := p.prefixes(prefix)
	if !ok {
		p.fail("the prefix %q is not known", prefix)
	}
	return Named, Name{module, strings.TrimSuffix(local, "*")}
}

func (p *parser) predicates() []Expr {
	var out []Expr
	for p.accept("[") {
		out = append(out, p.expr())
		p.expect("]")
	}
	return out
}
