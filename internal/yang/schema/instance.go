package schema

import (
	"errors"
	"fmt"
	"strings"

	"github.com/lockstep-config/lockstep/internal/data/leaf"
	"github.com/lockstep-config/lockstep/internal/yang/xpath"
)

// Instance is the value of an instance-identifier.
type Instance struct {
	Route Route
	// Item is the value that it picks from a leaf-list, if it ends at one.
	Item leaf.Value

	text string
}

// String returns the form of RFC 7951 6.11.
func (in Instance) String() string { return in.text }

// Instance takes apart a canonical instance-identifier of the node.
func (n *Node) Instance(v leaf.Value) (Instance, error) { return n.parseInstance(Text(v), nil) }

var errInstanceSyntax = errors.New("is not an instance-identifier such as /module:list[key='value']/leaf")

func (n *Node) parseInstance(text string, prefixes xpath.Prefixes) (Instance, error) {
	if len(text) > leaf.MaxPathLength {
		return Instance{}, fmt.Errorf("is longer than a path may be: %d bytes", leaf.MaxPathLength)
	}
	if prefixes == nil {
		prefixes = func(module string) (string, bool) { return module, true }
	}
	e, _ := xpath.Parse(text, prefixes)
	p, ok := e.(*xpath.Path)
	if !ok || !p.Absolute || len(p.Steps) == 0 {
		return Instance{}, errInstanceSyntax
	}
	var in Instance
	at := n.root()
	for _, s := range p.Steps {
		if s.Axis != xpath.Child || s.Name.Local == "" {
			return Instance{}, errInstanceSyntax
		}
		name := s.Name.In(at.Module)
		child := at.ChildIn(name.Module, name.Local)
		if child == nil {
			return Instance{}, fmt.Errorf("names no node: %s has no %.100q", at, name.Module+":"+name.Local)
		}
		if in.text += "/"; child.Module != at.Module {
			in.text += child.Module + ":"
		}
		in.text += child.Name
		if err := in.pick(child, s.Predicates, prefixes); err != nil {
			return Instance{}, err
		}
		at = child
	}
	return in, nil
}

// pick adds the step to the one instance of n that the predicates select.
func (in *Instance) pick(n *Node, predicates []xpath.Expr, prefixes xpath.Prefixes) (err error) {
	step := Step{Node: n}
	switch {
	case len(n.Keys) > 0:
		if step.Keys, err = keyValues(n, predicates, prefixes); err != nil {
			return err
		}
		for _, key := range n.children[:len(n.Keys)] {
			i, _ := n.keyIndex(key.Name)
			in.text += equalTo(key.Name, step.Keys[i])
		}
	case len(predicates) == 0 && n.Kind != List && n.Kind != LeafList:
	case len(predicates) != 1:
		return errInstanceSyntax
	default:
		if err := in.pickOne(n, predicates[0], prefixes); err != nil {
			return err
		}
	}
	in.Route = append(in.Route, step)
	return nil
}

// pickOne takes a position in state, or a value of a leaf-list.
func (in *Instance) pickOne(n *Node, predicate xpath.Expr, prefixes xpath.Prefixes) (err error) {
	if position, ok := predicate.(xpath.Number); ok && !n.Config && position >= 1 && position < 1<<31 {
		in.text += fmt.Sprintf("[%d]", int(position))
		return nil
	}
	b, ok := predicate.(*xpath.Binary)
	if !ok || b.Op != "=" || n.Kind != LeafList {
		return errInstanceSyntax
	}
	if p, ok := b.Left.(*xpath.Path); !ok || len(p.Steps) != 1 || p.Steps[0].Axis != xpath.Self {
		return errInstanceSyntax
	}
	in.Item, err = literalValue(n, b.Right, prefixes)
	in.text += equalTo(".", in.Item)
	return err
}

func keyValues(list *Node, predicates []xpath.Expr, prefixes xpath.Prefixes) ([]leaf.Value, error) {
	if len(predicates) != len(list.Keys) {
		return nil, fmt.Errorf("must give each key of %s: %s", list.Name, strings.Join(list.Keys, ", "))
	}
	keys := make([]leaf.Value, len(list.Keys))
	for _, predicate := range predicates {
		name, value, ok := xpath.KeyTest(predicate)
		i, err := list.keyIndex(name.Local)
		if !ok || err != nil || keys[i] != leaf.Absent {
			return nil, errInstanceSyntax
		}
		if keys[i], err = literalValue(list.KeyLeaves()[i], value, prefixes); err != nil {
			return nil, err
		}
	}
	return keys, nil
}

func literalValue(n *Node, e xpath.Expr, prefixes xpath.Prefixes) (leaf.Value, error) {
	literal, ok := e.(xpath.Literal)
	if !ok {
		return leaf.Absent, errInstanceSyntax
	}
	v, err := n.literal(string(literal), prefixes)
	if err != nil {
		return leaf.Absent, fmt.Errorf("has a bad %s: %w", n.Name, err)
	}
	return v, nil
}

// literal returns the canonical value of a string in XPath, whose numbers are decimal even in a YANG file.
func (n *Node) literal(text string, prefixes xpath.Prefixes) (leaf.Value, error) {
	if _, err := parseNumber(text, 0); err == nil {
		prefixes = nil
	}
	v, _, err := n.parse(scalar{text: text, kind: untyped, prefixes: prefixes})
	return v, err
}

func equalTo(name string, v leaf.Value) string {
	mark := "'"
	if strings.Contains(Text(v), mark) {
		mark = `"`
	}
	return "[" + name + "=" + mark + Text(v) + mark + "]"
}
