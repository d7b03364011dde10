package tree

import (
	"fmt"
	"slices"
	"strings"

	"github.com/lockstep-config/lockstep/internal/data/leaf"
	"github.com/lockstep-config/lockstep/internal/yang/schema"
)

// intact is the rule of every list entry and presence container.
var intact = &schema.Rule{Kind: schema.IntactRule}

// check evaluates a rule at a container, an entry, a leaf or a whole leaf-list. It finds nothing if the verdict
// rests on something uncertain.
func (v *validator) check(rule *schema.Rule, n *node) {
	if rule.OnlyIfSet && !n.attached() {
		return
	}
	known := len(v.found)
	v.unsure = false
	switch rule.Kind {
	case schema.WhenRule:
		if kid := n.kid(rule.Child); kid != nil && !v.when(n, rule.Child, rule.Condition) {
			v.failf(kid, "it may only be set %s", rule.Condition)
		}
	case schema.MustRule:
		v.checkMust(rule.Condition, n)
	case schema.ReferenceRule:
		v.checkReferences(n)
	case schema.MandatoryRule:
		if s := rule.Child; n.kid(s) == nil && v.applies(n, s.Case, s.Whens, s) {
			v.consult(n, s, anyEntry)
			v.failf(&node{schema: s, parent: n}, "this mandatory %s is missing", s.Kind)
		}
	case schema.CountRule:
		v.checkCount(rule, n)
	case schema.UniqueRule:
		v.checkUnique(rule, n.kid(rule.Child))
	case schema.ChoiceRule:
		v.checkChoice(rule.Choice, n)
	case schema.IntactRule:
		v.checkIntact(n)
	}
	if len(v.found) == known {
		return
	}
	// If n is only implied, what implies it is part of the verdict.
	if v.counterpart(n); v.doubted() {
		v.found = v.found[:known]
		return
	}
	v.broken = append(v.broken, site{rule, n})
	for i := known; i < len(v.found); i++ {
		v.found[i].rule = rule
	}
}

func (v *validator) failf(n *node, format string, args ...any) {
	v.found = append(v.found, violation{path: n.path(), text: fmt.Sprintf(format, args...)})
}

func (v *validator) checkMust(must *schema.Condition, n *node) {
	for item := range n.instances() {
		switch holds := v.holds(must, item); {
		case v.doubted() || holds:
		case item.isScalar():
			v.failf(n, "%s breaks %s", n.schema.Show(item.value), must)
		default:
			v.failf(n, "it breaks %s", must)
		}
	}
}

func (v *validator) checkReferences(n *node) {
	for item := range n.instances() {
		refs, required := n.schema.Links(item.value)
		valid := !required || slices.ContainsFunc(refs, func(ref *schema.Reference) bool { return v.resolves(item, ref) || v.mayResolve(item, ref) })
		v.unsure = false // A search passes entries that cannot hold the value. Only mayResolve tells those apart.
		switch {
		case valid:
		case refs[0].Target == nil:
			v.failf(n, "it refers to %s, which does not exist", n.schema.Show(item.value))
		default:
			v.failf(n, "it refers to %s, which is not a value of %s", n.schema.Show(item.value), refs[0].Target)
			if mirror := n.schema.Mirror(); mirror != nil {
				v.found[len(v.found)-1].detail = "; give the entry's " + strings.TrimPrefix(mirror.String(), n.schema.Parent.String()+"/") + " this value too"
			}
		}
	}
}

func (v *validator) checkCount(rule *schema.Rule, n *node) {
	s, count := rule.Child, 0
	if kid := n.kid(s); kid != nil && kid.list != nil {
		count = len(kid.list.entries)
	} else if kid != nil {
		count = len(s.Items(kid.value))
	}
	switch at := (&node{schema: s, parent: n, list: &list{}}); {
	case rule.Max > 0 && count > rule.Max:
		v.failf(at, "it has more than max-elements %d", rule.Max)
	case count < rule.Min && (count > 0 || v.applies(n, s.Case, s.Whens, s)):
		v.consult(n, s, anyEntry)
		v.failf(at, "it has fewer than min-elements %d", rule.Min)
	default:
		return
	}
	v.found[len(v.found)-1].detail = fmt.Sprintf(" (it has %d)", count)
}

func (v *validator) checkUnique(rule *schema.Rule, list *node) {
	if list == nil {
		return
	}
	var ways [][]*schema.Node
	for _, s := range rule.Leaves {
		ways = append(ways, s.From(list.schema.Depth))
	}
	groups := map[string][]*node{}
	for entry := range list.members {
		if values, ok := v.uniqueValues(entry, ways, func(n *node) string { return string(n.value) }); ok {
			groups[values] = append(groups[values], entry)
		}
	}
	for _, group := range groups {
		if len(group) == 1 {
			continue
		}
		group = arrange(slices.Values(group), nil)
		for i, entry := range group {
			values, _ := v.uniqueValues(entry, ways, func(n *node) string { return n.schema.Name + " " + n.schema.Show(n.value) })
			v.failf(entry, "%s must be unique", values)
			v.found[len(v.found)-1].detail = ", but is also in " + group[(i+1)%len(group)].elem().String()
		}
	}
}

// uniqueValues prints the leaves at the ends of the ways, if the entry has them all.
func (v *validator) uniqueValues(entry *node, ways [][]*schema.Node, print func(*node) string) (string, bool) {
	parts := make([]string, len(ways))
	for i, way := range ways {
		n := entry
		for _, s := range way {
			if n = v.child(n, s); n == nil {
				return "", false
			}
		}
		parts[i] = print(n)
	}
	return strings.Join(parts, " with "), true
}

func (v *validator) checkChoice(choice *schema.Choice, n *node) {
	switch cases := activeCases(n, choice); {
	case len(cases) > 1:
		v.failf(n, "choice %s has both case %s and case %s", choice.Name, cases[0].Name, cases[1].Name)
	case len(cases) == 0 && choice.Mandatory && v.applies(n, choice.Case, choice.Whens, nil):
		v.consultChoice(n, choice)
		var names []string
		for _, s := range n.schema.Children() {
			if s.CaseOf(choice) != nil {
				names = append(names, s.PathName)
			}
		}
		v.failf(n, "the mandatory choice %s needs one of %s", choice.Name, strings.Join(names, ", "))
	}
}

func (v *validator) checkIntact(n *node) {
	if n.schema.Presence && n.value == leaf.Absent {
		v.failf(n, "this presence container is absent, yet has content")
	}
	for _, key := range n.schema.KeyLeaves() {
		if n.kid(key) == nil {
			v.failf(n, "this entry has content, but lacks its key %s", key.Name)
		}
	}
}
