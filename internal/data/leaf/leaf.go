// Package leaf is configuration in the form that is stored, compared and undone: a flat set of
// canonical paths and values. It needs no schema.
//
// Beside ordinary leaves, the set holds:
//   - the key leaves of every list entry, so an entry exists exactly when its key leaves do;
//   - a leaf-list as one leaf whose value is an array;
//   - a presence container as a leaf at the container's path, with the value {};
//   - the order of an ordered-by-user list as a leaf at the list's path, without keys, whose value is an array
//     of the entries' key predicates, such as ["[name=b]","[name=a]"].
package leaf

import (
	"cmp"
	"slices"
	"strings"
)

// MaxPathLength is the longest path in bytes. PostgreSQL cannot index much more.
const MaxPathLength = 2048

// Path is a canonical path as path.Path prints it: every key present and canonical, and a module
// name only on an element that would be ambiguous without it. The last element may be a list without its keys.
type Path string

// Root contains every path.
const Root Path = "/"

// Contains reports whether other is p or lies beneath it.
func (p Path) Contains(other Path) bool {
	rest, ok := strings.CutPrefix(string(other), string(p))
	return ok && (p == Root || rest == "" || rest[0] == '/' || rest[0] == '[')
}

// Internal reports whether p is Lockstep's own bookkeeping beside a target's configuration. No YANG name starts
// with "@", so no model has such a path, and no device is sent it.
func (p Path) Internal() bool { return strings.HasPrefix(string(p), "/@") }

// Overlaps reports whether one of the paths contains the other.
func (p Path) Overlaps(other Path) bool { return p.Contains(other) || other.Contains(p) }

// Value is a canonical value as compact RFC 7951 JSON. Two values are equal exactly when their texts are.
type Value string

// Absent stands for the value of a leaf that does not exist.
const Absent Value = ""

// Leaf is one path and its value.
type Leaf struct {
	Path  Path
	Value Value
}

// ValueAt returns the value of a path among sorted leaves.
func ValueAt(leaves []Leaf, p Path) Value {
	at, found := slices.BinarySearchFunc(leaves, p, func(l Leaf, p Path) int { return cmp.Compare(l.Path, p) })
	if !found {
		return Absent
	}
	return leaves[at].Value
}
