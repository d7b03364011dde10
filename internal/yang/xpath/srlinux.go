package xpath

// AsSRLinux changes a condition so that it means by the standard what SR Linux takes it for:
//   - Where true or false is asked for, a boolean leaf stands for its value, not for its existence.
//   - What is not set is unequal to any value.
//   - In list[key = .], the dot is the node that has the rule.
func AsSRLinux(e Expr) Expr { return truthOf(srlinux(e)) }

func srlinux(e Expr) Expr {
	switch e := e.(type) {
	case *Binary:
		e.Left, e.Right = srlinux(e.Left), srlinux(e.Right)
		equality := e.Op == "=" || e.Op == "!="
		if e.Op == "and" || e.Op == "or" || equality && (e.Left.kind() == boolean || e.Right.kind() == boolean) {
			e.Left, e.Right = truthOf(e.Left), truthOf(e.Right)
		} else if e.Op == "!=" {
			return &Call{Name: unequalFunction, Args: []Expr{e}}
		}
	case *Call:
		for i, arg := range e.Args {
			if e.Args[i] = srlinux(arg); e.Name == "not" || e.Name == "boolean" {
				e.Args[i] = truthOf(e.Args[i])
			}
		}
	case *Path:
		e.Start = srlinux(e.Start)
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
	// TruthFunction holds if some node exists, and is not a leaf that says false.
	TruthFunction = "truth of"
	// unequalFunction takes a comparison with !=, and also holds if a side has no nodes.
	unequalFunction = "unequal to"
)

func truthOf(e Expr) Expr {
	if e.kind() != nodeSet {
		return e
	}
	return &Call{Name: TruthFunction, Args: []Expr{e}}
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
