package memory

import (
	"bytes"

	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/data/leaf"
	"github.com/lockstep-config/lockstep/internal/data/rawjson"
)

// What a change costs at its peak, from its request to reading it back from the device. A server was measured at
// 1 KiB a leaf with short paths and values, at most 16 bytes for a byte of a long value, and 8 for a byte of a long path.
const (
	perLeaf Bytes = 2 << 10
	perByte Bytes = 20
	// perElement is for each value of a leaf-list.
	perElement Bytes = 256
	// usualLeaf has a path and a value of 100 bytes together.
	usualLeaf = perLeaf + 100*perByte
	// idle is what a server needs before it gets any change.
	idle Bytes = 192 << 20
)

// ForChanges returns what the changes in progress may take together.
func (l Limit) ForChanges() Bytes { return max(l.Bytes-idle, l.Bytes/8) }

// MaxLeaves returns how many leaves of a usual size one transaction may touch, on all of its targets together.
func (l Limit) MaxLeaves() int { return int(max(l.ForChanges()/usualLeaf, 1)) }

// Cost estimates what one target's operations take. It needs no model, and builds nothing of their size.
// They have passed change.Request.Check. What a delete or a replace removes is not known yet, and not counted.
func Cost(c change.Change) (cost Bytes) {
	for _, path := range c.Delete {
		cost += perLeaf + perByte*Bytes(len(path))
	}
	for _, assignments := range []change.Assignments{c.Replace, c.Update, c.Add, c.Remove} {
		for _, a := range assignments {
			cost += valueCost(rawjson.Value(bytes.TrimSpace(a.Value)), len(a.Path))
		}
	}
	return cost
}

// valueCost is for a value whose path has this length. Every leaf beneath it repeats that path.
func valueCost(v rawjson.Value, path int) (cost Bytes) {
	switch v.Kind() {
	case rawjson.Object:
		for name, member := range v.Members() {
			cost += valueCost(member, path+1+len(name))
		}
	case rawjson.Array:
		for element := range v.Elements() {
			if element.Kind() == rawjson.Object {
				cost += valueCost(element, path+keyLength(element))
			} else {
				cost += perElement + perByte*Bytes(len(element))
			}
		}
	default:
		return perLeaf + perByte*Bytes(path+len(v))
	}
	return max(cost, perLeaf+perByte*Bytes(path))
}

// keyLength guesses what a list entry's keys add to a path: as much as its longest leaf that could be one.
func keyLength(entry rawjson.Value) (longest int) {
	for name, member := range entry.Members() {
		if kind := member.Kind(); kind != rawjson.Object && kind != rawjson.Array && len(member) < leaf.MaxPathLength {
			longest = max(longest, len(name)+len(member))
		}
	}
	return longest
}

// DiffCost estimates what it takes to commit and send a diff.
func DiffCost(diff leaf.Diff) (cost Bytes) {
	for _, e := range diff {
		cost += perLeaf + perByte*Bytes(len(e.Path)+max(len(e.Old), len(e.New)))
	}
	return cost
}
