package tree

import (
	"cmp"
	"errors"
	"fmt"
	"slices"

	"github.com/lockstep-config/lockstep/internal/data/leaf"
	"github.com/lockstep-config/lockstep/internal/data/rawjson"
	"github.com/lockstep-config/lockstep/internal/failure"
	"github.com/lockstep-config/lockstep/internal/yang/schema"
)

// decoder turns JSON into fragments. It leaves out what is wrong, and tells reject.
type decoder struct {
	path   []byte // of the value being read
	reject func(path []byte, err error)
	state  stateHandling
	// keepForeign is set for what a device reports.
	keepForeign bool
	stack       []fragment // the kids being gathered at every level, so that each level allocates once
}

// stateHandling is what becomes of config-false nodes.
type stateHandling uint8

const (
	refuseState stateHandling = iota
	dropState
	keepState
)

var (
	errState   = errors.New("it is state (config false), which cannot be changed")
	errTwice   = errors.New("it is given twice")
	errTooLong = failure.OverLimit.Errorf("the path is longer than %d bytes", leaf.MaxPathLength)
)

func (d *decoder) fail(err error) (fragment, bool) {
	d.reject(d.path, err)
	return fragment{}, false
}

func mismatch(want string, v rawjson.Value) error {
	return fmt.Errorf("expected %s, found %s", want, v.Kind())
}

// at decodes the value of the node at the end of a way.
func (d *decoder) at(root *schema.Node, way []hop, v rawjson.Value) (fragment, bool) {
	d.path = d.path[:0]
	last := hop{schema: root}
	for _, last = range way {
		d.path = appendElem(d.path, last.schema, last.predicate != leaf.Absent, last.predicate)
	}
	for _, h := range way {
		if h.keys != nil && !d.fits(h) {
			return d.fail(errTooLong)
		}
	}
	if !d.admit(last.schema) {
		return fragment{}, false
	}
	if last.predicate != leaf.Absent {
		return d.object(last, v)
	}
	if last.schema.IsKey() {
		return d.key(way[len(way)-2], last.schema, v)
	}
	return d.value(last.schema, v)
}

// fits reports whether the paths of an entry's key leaves, which come into being with it, are short enough.
func (d *decoder) fits(entry hop) bool {
	return !slices.ContainsFunc(entry.schema.Keys, func(name string) bool { return len(d.path)+1+len(name) > leaf.MaxPathLength })
}

func (d *decoder) admit(s *schema.Node) bool {
	switch {
	case len(d.path) > leaf.MaxPathLength:
		d.fail(errTooLong)
		return false
	case !s.Config && d.state == refuseState:
		d.fail(errState)
	}
	return s.Config || d.state == keepState
}

func (d *decoder) value(s *schema.Node, v rawjson.Value) (fragment, bool) {
	switch s.Kind {
	case schema.Container:
		return d.object(hop{schema: s}, v)
	case schema.List:
		return d.list(s, v)
	}
	value, err := s.Decode(v)
	if err != nil {
		if value = foreign(s, v); !d.keepForeign || value == leaf.Absent {
			return d.fail(err)
		}
	}
	return fragment{schema: s, value: value}, true
}

func decodeKey(s *schema.Node, v rawjson.Value) (leaf.Value, error) {
	value, err := s.Decode(v)
	if err != nil {
		return leaf.Absent, err
	}
	return s.Key(schema.Text(value))
}

// key decodes a key leaf, which must agree with the entry's predicate.
func (d *decoder) key(entry hop, s *schema.Node, v rawjson.Value) (fragment, bool) {
	want := entry.keys[slices.Index(entry.schema.KeyLeaves(), s)]
	if leaf.Value(v) != want {
		if got, err := decodeKey(s, v); err != nil {
			return d.fail(err)
		} else if got != want {
			return d.fail(fmt.Errorf("%s contradicts the key %s in the path", s.Show(got), s.Show(want)))
		}
	}
	return fragment{schema: s, value: want}, true
}

// object decodes a container or a list entry.
func (d *decoder) object(h hop, v rawjson.Value) (fragment, bool) {
	if v.Kind() != rawjson.Object {
		return d.fail(mismatch("an object", v))
	}
	f := fragment{schema: h.schema, entry: h.predicate != leaf.Absent, value: h.predicate}
	if h.schema.Presence {
		f.value = present
	}
	start, end := len(d.stack), len(d.path)
	for name, member := range v.Members() {
		if kid, ok := d.member(h, name, member, d.stack[start:]); ok {
			d.stack = append(d.stack, kid)
		}
		d.path = d.path[:end]
	}
	f.kids = d.pop(start)
	return f, d.state != dropState || !f.onlyState()
}

// onlyState reports whether an entry of OpenConfig's style, whose keys repeat its configuration, has none.
func (f *fragment) onlyState() bool {
	return f.entry && f.schema.KeyLeaves()[0].Mirror() != nil &&
		!slices.ContainsFunc(f.kids, func(kid fragment) bool { return !kid.schema.IsKey() && !kid.vacant() })
}

func (d *decoder) pop(start int) []fragment {
	kids := slices.Clone(d.stack[start:])
	d.stack = d.stack[:start]
	return kids
}

func (d *decoder) member(parent hop, name string, v rawjson.Value, siblings []fragment) (fragment, bool) {
	s := parent.schema.Child(name)
	if s == nil && parent.schema.Remark(name) {
		return fragment{}, false
	} else if s == nil {
		return d.fail(parent.schema.NoChild(name))
	}
	if d.path = appendElem(d.path, s, false, leaf.Absent); !d.admit(s) {
		return fragment{}, false
	}
	if slices.ContainsFunc(siblings, func(f fragment) bool { return f.schema == s }) {
		return d.fail(errTwice)
	}
	if s.IsKey() {
		return d.key(parent, s, v)
	}
	f, ok := d.value(s, v)
	for i := 0; ok && s.Case != nil && i < len(siblings); i++ {
		if choice := s.Excludes(siblings[i].schema); choice != nil && !f.vacant() && !siblings[i].vacant() {
			return d.fail(fmt.Errorf("it cannot be set with %s, which is in another case of choice %s", siblings[i].schema.Name, choice.Name))
		}
	}
	return f, ok
}

func (d *decoder) list(s *schema.Node, v rawjson.Value) (fragment, bool) {
	if v.Kind() != rawjson.Array {
		return d.fail(mismatch("an array of entries, or the keys of one entry in the path", v))
	}
	start, end := len(d.stack), len(d.path)
	seen := map[leaf.Value]bool{}
	for element := range v.Elements() {
		if f, ok := d.entry(s, element, seen); ok {
			d.stack = append(d.stack, f)
		}
		d.path = d.path[:end]
	}
	return fragment{schema: s, kids: d.pop(start)}, true
}

func (d *decoder) entry(s *schema.Node, v rawjson.Value, seen map[leaf.Value]bool) (fragment, bool) {
	if v.Kind() != rawjson.Object {
		return d.fail(mismatch("an object for each entry", v))
	}
	step, err := entryKeys(s, v)
	if err != nil {
		return d.fail(err)
	}
	h := hop{s, leaf.Value(step.Predicate()), step.Keys}
	if len(s.Keys) == 0 {
		h.predicate = position(len(seen))
	}
	if d.path = appendElem(d.path, s, true, h.predicate); !d.fits(h) {
		return d.fail(errTooLong)
	}
	if seen[h.predicate] {
		return d.fail(errTwice)
	}
	seen[h.predicate] = true
	return d.object(h, v)
}

func entryKeys(s *schema.Node, entry rawjson.Value) (schema.Step, error) {
	step := schema.Step{Node: s, Keys: make([]leaf.Value, len(s.Keys))}
	for name, v := range entry.Members() {
		if i := slices.Index(s.KeyLeaves(), s.Child(name)); i >= 0 {
			var err error
			if step.Keys[i], err = decodeKey(s.KeyLeaves()[i], v); err != nil {
				return step, fmt.Errorf("key %s: %w", name, err)
			}
		}
		if !slices.Contains(step.Keys, leaf.Absent) {
			break
		}
	}
	return step, step.Complete()
}

func shown(p []byte) string { return cmp.Or(string(p), string(leaf.Root)) }
