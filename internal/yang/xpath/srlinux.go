package xpath

// AsSRLinux changes an expression so that it means by the standard what SR Linux takes it for:
//   - A boolean leaf that is compared with true() or false() stands for its value, not for its existence.
//   - What is not set is unequal to any value.
//   - In list[key = .], the dot is the node that has the rule.
func AsSRLinux(e Expr) Expr {
	switch e := e.(type) {
	case *Binary:
		e.Left, e.Right = AsSRLinux(e.Left), AsSRLinux(e.Right)
		return e.asSRLinux()
	case *Call:
		for i, arg := range e.Args {
			e.Args[i] = AsSRLinux(arg)
		}
	case *Path:
		e.Start = AsSRLinux(e.Start)
		predicatesAsSRLinux(e.Filters)
		for _, s := range e.Steps {
			predicatesAsSRLinux(s.Predicates)
		}
	}
	return e
}

func predicatesAsSRLinux(predicates []Expr) {
	for i, predicate := range predicates {
		if _, value, ok := KeyTest(predicate); ok && isDot(value) {
			predicate.(*Binary).Right = &Call{Name: "current"}
		}
		predicates[i] = AsSRLinux(predicate)
	}
}

func isDot(e Expr) bool {
	p, ok := e.(*Path)
	return ok && !p.Absolute && p.Start == nil && len(p.Steps) == 1 && p.Steps[0].Axis == Self && p.Steps[0].Test == AnyNode
}

// Functions that no expression can name.
const (
	truthFunction   = "truth of"   // some node exists, and is not a leaf that says false
	unequalFunction = "unequal to" // its argument is a comparison with !=, which also holds if a side has no nodes
)

func (b *Binary) asSRLinux() Expr {
	switch {
	case b.Op != "=" && b.Op != "!=":
	case b.Left.kind() == nodeSet && b.Right.kind() == boolean:
		b.Left = &Call{Name: truthFunction, Args: []Expr{b.Left}}
	case b.Left.kind() == boolean && b.Right.kind() == nodeSet:
		b.Right = &Call{Name: truthFunction, Args: []Expr{b.Right}}
	case b.Op == "!=":
		return &Call{Name: unequalFunction, Args: []Expr{b}}
	}
	return b
}

func (ev *evaluator[N]) truth(e Expr, at focus[N]) bool {
	for _, n := range ev.nodes(e, at) {
		if value, _ := ev.doc.Value(n); value != "false" {
			return true
		}
	}
	return false
}

func (ev *evaluator[N]) unequal(b *Binary, at focus[N]) bool {
	absent := func(side Expr) bool { return side.kind() == nodeSet && !ev.boolean(side, at) }
	return absent(b.Left) || absent(b.Right) || ev.compare(b, at)
}
