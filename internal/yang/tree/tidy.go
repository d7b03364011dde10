package tree

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/lockstep-config/lockstep/internal/data/leaf"
	"github.com/lockstep-config/lockstep/internal/data/path"
	"github.com/lockstep-config/lockstep/internal/data/rawjson"
	"github.com/lockstep-config/lockstep/internal/yang/schema"
)

// tidier rewrites what a device reported in the shapes of RFC 7951, and takes out the nodes that the model lacks.
// What it cannot mend it leaves as it is, for the decoder to reject.
type tidier struct {
	*Gaps
	state bool
	out   []byte
}

// value writes the node at a path, which is a list entry if entry is set.
func (t *tidier) value(s *schema.Node, entry bool, at string, v rawjson.Value) {
	switch {
	case s.HasValue():
		t.out = append(t.out, v...)
	case s.Kind == schema.List && !entry:
		t.list(s, at, v)
	case v.Kind() == rawjson.Object:
		t.object(s, at, v)
	case s.Presence && v == "[null]":
		t.out = append(t.out, present...)
	default:
		if inner, ok := onlyElement(v); ok && inner.Kind() == rawjson.Object {
			t.object(s, at, inner)
		} else {
			t.out = append(t.out, v...)
		}
	}
}

func (t *tidier) object(s *schema.Node, at string, v rawjson.Value) {
	t.out = append(t.out, '{')
	for name, member := range v.Members() {
		child := s.Child(name)
		switch {
		case child == nil:
			t.stranger(s, at, name, member, v)
		case !child.Config && !t.state, unset(child, member):
		default:
			t.separate()
			t.out = append(rawjson.AppendString(t.out, name), ':')
			t.value(child, false, at+"/"+child.PathName, member)
		}
	}
	t.out = append(t.out, '}')
}

func (t *tidier) separate() {
	if last := t.out[len(t.out)-1]; last != '{' && last != '[' {
		t.out = append(t.out, ',')
	}
}

// unset recognizes the values with which devices report a node that is not there.
func unset(s *schema.Node, v rawjson.Value) bool {
	if !s.HasValue() {
		return v.Kind() == rawjson.Null || noData(v) && s.Kind == schema.List || noData(v) && v.Kind() == rawjson.Array
	}
	if v.Kind() != rawjson.Null && v != `""` || s.IsKey() {
		return false
	}
	_, err := s.Decode(v)
	return err != nil
}

// stranger notes a member that the model lacks. If it may be one of the model's subtrees under a wrong or a missing
// module, and nothing else in the object is, that subtree is unknown.
func (t *tidier) stranger(s *schema.Node, at, name string, v, object rawjson.Value) {
	t.Skipped = append(t.Skipped, Skipped{Parent: leaf.Path(at), Name: name, Value: v})
	for _, child := range namesakes(s, name) {
		given := false
		for other := range object.Members() {
			given = given || s.Child(other) == child
		}
		if !given && (child.Config || t.state) {
			t.unread(at+"/"+child.PathName, misnamed(name))
		}
	}
}

// namesakes returns the children that a name may stand for, though it names none of them exactly.
// A leaf of another module is taken at its word, since vendors add such leaves beside the standard ones.
func namesakes(s *schema.Node, name string) (children []*schema.Node) {
	local := name[strings.IndexByte(name, ':')+1:]
	for _, child := range s.Children() {
		if child.Name == local && (local == name || !child.HasValue()) {
			children = append(children, child)
		}
	}
	return children
}

func misnamed(name string) error {
	return fmt.Errorf("the device reports %.200q, which may or may not be this node", name)
}

func (t *tidier) list(s *schema.Node, at string, v rawjson.Value) {
	entries, ok := entriesOf(s, v)
	if !ok {
		t.out = append(t.out, v...)
		return
	}
	t.out = append(t.out, '[')
	for _, entry := range entries {
		if entry.Kind() != rawjson.Object {
			t.unread(at, mismatch("an object for each entry", entry))
		} else if step, err := entryKeys(s, entry); err == nil {
			t.separate()
			t.object(s, at+step.Predicate(), entry)
		} else if !entry.Empty() {
			t.badEntry(s, at, spelledKeys(s, entry), err)
		}
	}
	t.out = append(t.out, ']')
}

// badEntry notes an entry whose keys cannot be decoded. Keys that are all there but that their types refuse make an
// entry outside the model: no change can name it. Otherwise it might be any entry, so the whole list is unknown.
// So is the order of a list that has one.
func (g *Gaps) badEntry(s *schema.Node, list string, keys []path.Key, err error) {
	complete := len(keys) == len(s.Keys) && !slices.ContainsFunc(keys, func(k path.Key) bool { return k.Value == "" || s.Child(k.Name) == nil })
	if !complete || keepsOrder(s) {
		g.unread(list, err)
		return
	}
	g.Skipped = append(g.Skipped, Skipped{Parent: leaf.Path(strings.TrimSuffix(list, "/"+s.PathName)), Name: path.Elem{Name: s.PathName, Keys: keys}.String()})
}

// spelledKeys returns those keys of an entry that are scalars, as the device wrote them.
func spelledKeys(s *schema.Node, entry rawjson.Value) (keys []path.Key) {
	for _, key := range s.KeyLeaves() {
		for name, v := range entry.Members() {
			if s.Child(name) == key && v.Kind() != rawjson.Null && v.Kind() < rawjson.Array {
				keys = append(keys, path.Key{Name: key.Name, Value: v.Text()})
				break
			}
		}
	}
	return keys
}

// entriesOf takes apart a list that comes as an array, as its only entry, or as an object keyed by name.
func entriesOf(s *schema.Node, v rawjson.Value) (entries []rawjson.Value, ok bool) {
	if v.Kind() != rawjson.Object {
		if v.Kind() != rawjson.Array {
			return nil, false
		}
		return slices.Collect(v.Elements()), true
	}
	for name, member := range v.Members() {
		if member.Kind() != rawjson.Object || len(s.Keys) == 0 {
			return []rawjson.Value{v}, true
		}
		if len(spelledKeys(s, member)) == 0 {
			if s.Child(name) != nil || s.Parent.Child(name) == s { // It is no key, but a node of an entry that has none.
				return []rawjson.Value{v}, true
			}
			member = withKeys(s, name, member)
		}
		entries = append(entries, member)
	}
	return entries, true
}

// withKeys gives an entry the keys that its name holds. Several are joined by spaces, in the order of the key statement.
func withKeys(s *schema.Node, name string, entry rawjson.Value) rawjson.Value {
	texts := []string{name}
	if len(s.Keys) > 1 {
		texts = strings.Split(name, " ")
	}
	if len(texts) != len(s.Keys) {
		return entry
	}
	var members []string
	for i, key := range s.Keys {
		value := rawjson.Quote(texts[i])
		if typed, err := s.ChildIn(s.Module, key).Key(texts[i]); err == nil {
			value = rawjson.Value(typed)
		}
		members = append(members, string(rawjson.Quote(s.Module+":"+key)+":"+value))
	}
	if !entry.Empty() {
		members = append(members, string(entry[1:len(entry)-1]))
	}
	return rawjson.Value("{" + strings.Join(members, ",") + "}")
}

func onlyElement(v rawjson.Value) (rawjson.Value, bool) {
	if v.Kind() != rawjson.Array {
		return "", false
	}
	elements := slices.Collect(v.Elements())
	if len(elements) != 1 {
		return "", false
	}
	return elements[0], true
}

var errNoKeys = errors.New("an entry has no keys")
