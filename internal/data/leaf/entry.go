package leaf

import (
	"strings"

	"github.com/lockstep-config/lockstep/internal/data/path"
	"github.com/lockstep-config/lockstep/internal/data/rawjson"
)

// present is the value of a presence container.
const present Value = "{}"

// Marks returns the list entry or presence container that exists exactly when this leaf does, if there is one.
func (l Leaf) Marks() (Path, bool) {
	if l.Value == present {
		return l.Path, true
	}
	return l.Path.Keyed()
}

// Keyed returns the list entry of which the leaf at p is a key, if it is one.
func (p Path) Keyed() (Path, bool) {
	cut := strings.LastIndexByte(string(p), '/')
	if cut < 1 || p[cut-1] != ']' {
		return "", false
	}
	entry, name := p[:cut], string(p[cut+1:])
	if !strings.Contains(string(entry), "["+name+"=") {
		return "", false
	}
	elems, err := path.Parse(string(entry))
	if err != nil {
		return "", false
	}
	_, isKey := elems[len(elems)-1].Key(name)
	return entry, isKey
}

// Removed returns the list entries and presence containers that a diff deletes.
func (d Diff) Removed() PathSet {
	var whole []Path
	for _, e := range d {
		if e.New != Absent {
			continue
		}
		if at, ok := (Leaf{e.Path, e.Old}).Marks(); ok {
			whole = append(whole, at)
		}
	}
	return NewPathSet(whole)
}

// Order is the value of an ordered-by-user list: the key predicates of its entries.
type Order []string

// OrderOf reads the value of an ordered list.
func OrderOf(v Value) (order Order) {
	if v != Absent {
		for item := range rawjson.Value(v).Elements() {
			order = append(order, item.Text())
		}
	}
	return order
}

// Value returns the order as it is stored. That of no entries is Absent.
func (o Order) Value() Value {
	if len(o) == 0 {
		return Absent
	}
	text := []byte{'['}
	for _, predicate := range o {
		text = append(rawjson.AppendString(text, predicate), ',')
	}
	text[len(text)-1] = ']'
	return Value(text)
}

// With returns the order with the chosen entries of another that it lacks, each after the entry that it follows there.
func (o Order) With(other Order, chosen func(predicate string) bool) Order {
	own := make(map[string]bool, len(o))
	for _, predicate := range o {
		own[predicate] = true
	}
	following, previous := map[string]Order{}, ""
	for _, predicate := range other {
		if own[predicate] {
			previous = predicate
		} else if chosen(predicate) {
			following[previous] = append(following[previous], predicate)
		}
	}
	merged := following[""]
	for _, predicate := range o {
		merged = append(append(merged, predicate), following[predicate]...)
	}
	return merged
}

// KeyOf returns a leaf that exists exactly when the entry with this predicate does, in the list at p.
func (p Path) KeyOf(predicate string) Path {
	name, _, _ := strings.Cut(strings.TrimPrefix(predicate, "["), "=")
	return p + Path(predicate+"/"+name)
}
