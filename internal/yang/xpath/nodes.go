package xpath

import "slices"

// nodes evaluates a node-set, to distinct nodes in document order.
func (ev *evaluator[N]) nodes(e Expr, at focus[N]) []N {
	switch e := e.(type) {
	case *Binary:
		return ev.sorted(append(ev.nodes(e.Left, at), ev.nodes(e.Right, at)...))
	case *Call:
		return ev.nodesCall(e, at)
	}
	p := e.(*Path)
	set := []N{at.node}
	if p.Absolute {
		line := ev.lineage(at.node)
		set = line[len(line)-1:]
	} else if p.Start != nil {
		set = ev.filter(ev.nodes(p.Start, at), p.Filters)
	}
	for _, s := range p.Steps {
		set = ev.step(set, s)
	}
	return set
}

func (ev *evaluator[N]) sorted(set []N) []N {
	slices.SortFunc(set, ev.doc.Compare)
	return slices.CompactFunc(set, func(a, b N) bool { return ev.doc.Compare(a, b) == 0 })
}

func (ev *evaluator[N]) step(from []N, s Step) []N {
	var out []N
	for _, n := range from {
		out = append(out, ev.filter(ev.candidates(n, s), s.Predicates)...)
	}
	if len(from) > 1 || s.Axis >= Ancestor {
		return ev.sorted(out)
	}
	return out
}

func (ev *evaluator[N]) filter(set []N, predicates []Expr) []N {
	for _, p := range predicates {
		var kept []N
		for i, n := range set {
			at := focus[N]{n, i + 1, len(set)}
			if p.kind() == number && ev.number(p, at) == float64(at.position) || p.kind() != number && ev.boolean(p, at) {
				kept = append(kept, n)
			}
		}
		set = kept
	}
	return set
}

// candidates returns the nodes on the step's axis that pass its test, in the order of the axis.
func (ev *evaluator[N]) candidates(n N, s Step) []N {
	switch {
	case s.Test == Nothing:
		return nil
	case s.Test == Text:
		var leaves []N
		switch s.Axis {
		case Descendant, DescendantOrSelf:
			leaves = ev.subtree(nil, n)
		case Child:
			leaves = []N{n}
		}
		return slices.DeleteFunc(leaves, func(n N) bool { value, _ := ev.doc.Value(n); return value == "" })
	case s.Axis == Child && s.Name.Local != "":
		if entries, ok := ev.byKey(n, s); ok {
			return entries
		}
		return ev.doc.Named(n, s.Name.In(ev.home))
	}
	return slices.DeleteFunc(ev.axis(n, s.Axis),
		func(n N) bool { return s.Test == Named && !s.Name.Matches(ev.doc.Name(n), ev.home) })
}

// byKey spares list[key = value] a scan of the list, when the value is the same for every entry.
func (ev *evaluator[N]) byKey(n N, s Step) ([]N, bool) {
	if len(s.Predicates) == 0 {
		return nil, false
	}
	key, value, ok := KeyTest(s.Predicates[0])
	if _, literal := value.(Literal); !ok || !literal && !FromCurrent(value) {
		return nil, false
	}
	values := ev.texts(value, focus[N]{n, 1, 1})
	if len(values) != 1 {
		return nil, len(values) == 0
	}
	return ev.doc.Keyed(n, s.Name.In(ev.home), key.In(ev.home), values[0])
}

// KeyTest takes apart a predicate of the form name = value.
func KeyTest(predicate Expr) (key Name, value Expr, ok bool) {
	b, ok := predicate.(*Binary)
	if !ok || b.Op != "=" {
		return Name{}, nil, false
	}
	p, ok := b.Left.(*Path)
	if !ok || p.Absolute || p.Start != nil || len(p.Steps) != 1 {
		return Name{}, nil, false
	}
	s := p.Steps[0]
	return s.Name, b.Right, s.Axis == Child && s.Name.Local != "" && len(s.Predicates) == 0
}

// FromCurrent reports whether e is current() or a path that starts there.
func FromCurrent(e Expr) bool {
	if p, ok := e.(*Path); ok {
		e = p.Start
	}
	c, ok := e.(*Call)
	return ok && c.Name == "current"
}

func (ev *evaluator[N]) axis(n N, axis Axis) []N {
	switch axis {
	case Child:
		return ev.doc.Children(n)
	case Self:
		return []N{n}
	case Parent:
		if parent, ok := ev.doc.Parent(n); ok {
			return []N{parent}
		}
	case Descendant:
		return ev.subtree(nil, n)[1:]
	case DescendantOrSelf:
		return ev.subtree(nil, n)
	case Ancestor:
		return ev.lineage(n)[1:]
	case AncestorOrSelf:
		return ev.lineage(n)
	case FollowingSibling, PrecedingSibling:
		return ev.siblings(n, axis == PrecedingSibling)
	case Following, Preceding:
		return ev.beyond(n, axis == Preceding)
	}
	return nil
}

// lineage returns n and its ancestors, nearest first.
func (ev *evaluator[N]) lineage(n N) []N {
	var out []N
	for ok := true; ok; n, ok = ev.doc.Parent(n) {
		out = append(out, n)
	}
	return out
}

func (ev *evaluator[N]) subtree(out []N, n N) []N {
	out = append(out, n)
	for _, child := range ev.doc.Children(n) {
		out = ev.subtree(out, child)
	}
	return out
}

// siblings returns those on one side of n, nearest first.
func (ev *evaluator[N]) siblings(n N, before bool) []N {
	parent, ok := ev.doc.Parent(n)
	if !ok {
		return nil
	}
	all := ev.doc.Children(parent)
	i, found := slices.BinarySearchFunc(all, n, ev.doc.Compare)
	if before {
		slices.Reverse(all[:i])
		return all[:i]
	}
	if found {
		i++
	}
	return all[i:]
}

// beyond returns every node on one side of n but its ancestors and descendants, nearest first.
func (ev *evaluator[N]) beyond(n N, before bool) []N {
	var out []N
	for _, up := range ev.lineage(n) {
		for _, sibling := range ev.siblings(up, before) {
			start := len(out)
			if out = ev.subtree(out, sibling); before {
				slices.Reverse(out[start:])
			}
		}
	}
	return out
}
