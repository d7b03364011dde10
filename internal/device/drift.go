package device

import (
	"slices"
	"strings"

	"github.com/lockstep-config/lockstep/internal/data/leaf"
	"github.com/lockstep-config/lockstep/internal/yang/schema"
)

// Drift returns the edits from what was applied (Old) to what a device has (New); both sides are canonical.
// It leaves out what is only a matter of how devices report: a default that one side spells out, and a
// secret that reads back changed or under a neighbouring name. Applying its inverse repairs the device.
func Drift(model *schema.Model, applied, device []leaf.Leaf) leaf.Diff {
	var edits []Edit
	oneSided := map[leaf.Path]bool{} // entries and presence containers
	nearSecret := map[leaf.Path]bool{}
	for _, e := range leaf.Compare(applied, device) {
		at, err := Locate(model, e.Path)
		if err != nil {
			continue // a leaf that has left the model is none of the device's doing, and cannot be repaired
		}
		edits = append(edits, Edit{at, e.Old, e.New})
		if whole, ok := at.Marks(); ok {
			oneSided[whole.Path] = true
		}
		if at.Node.Secret() {
			nearSecret[container(e.Path)] = true
		}
	}
	ours, theirs := secretHolders(model, applied, nearSecret), secretHolders(model, device, nearSecret)
	var drift leaf.Diff
	for _, e := range edits {
		hashed := e.Node.Secret() && ours[container(e.Path)] && theirs[container(e.Path)]
		if e.within(oneSided) && !e.Node.Equal(e.Old, e.New) || !hashed && !e.Same(e.Old, e.New) {
			drift = append(drift, leaf.Edit{Path: e.Path, Old: e.Old, New: e.New})
		}
	}
	return drift
}

// secretHolders returns those of the containers that have a secret as a child.
func secretHolders(model *schema.Model, leaves []leaf.Leaf, containers map[leaf.Path]bool) map[leaf.Path]bool {
	holders := map[leaf.Path]bool{}
	for _, l := range leaves {
		if around := container(l.Path); containers[around] {
			if at, err := Locate(model, l.Path); err == nil && at.Node.Secret() {
				holders[around] = true
			}
		}
	}
	return holders
}

// container cuts off a leaf's name, which unlike a key has no slash in it.
func container(p leaf.Path) leaf.Path { return p[:strings.LastIndexByte(string(p), '/')+1] }

// effective returns the value that a leaf has in practice.
func (p Place) effective(v leaf.Value) leaf.Value {
	if v == leaf.Absent {
		return p.Node.Default
	}
	return v
}

// Same reports whether two values of the leaf mean the same in practice.
func (p Place) Same(a, b leaf.Value) bool { return p.Node.Equal(p.effective(a), p.effective(b)) }

// Blank reports whether leaves say nothing that their model does not: there are none, or only defaults.
func Blank(model *schema.Model, leaves []leaf.Leaf) bool {
	return !slices.ContainsFunc(leaves, func(l leaf.Leaf) bool {
		at, err := Locate(model, l.Path)
		return err == nil && (at.Node.IsKey() || !at.Same(l.Value, leaf.Absent))
	})
}

func (p Place) within(paths map[leaf.Path]bool) bool {
	for at := range p.Upwards() {
		if paths[at.Path] {
			return true
		}
	}
	return false
}
