package gnmi

import (
	"strings"

	"github.com/lockstep-config/lockstep/internal/data/leaf"
	"github.com/lockstep-config/lockstep/internal/yang/schema"
)

// Drift returns the edits from what was applied (Old) to what a device has (New); both sides are canonical.
// It leaves out what is only a matter of how devices report: a default that one side spells out, and a
// secret that reads back changed or under a neighbouring name. Applying its inverse repairs the device.
func Drift(model *schema.Model, applied, device []leaf.Leaf) leaf.Diff {
	var edits []edit
	oneSided := map[leaf.Path]bool{} // entries and presence containers
	nearSecret := map[leaf.Path]bool{}
	for _, e := range leaf.Compare(applied, device) {
		at, err := locate(model, e.Path)
		if err != nil {
			continue // a leaf that has left the model is none of the device's doing, and cannot be repaired
		}
		edits = append(edits, edit{at, e.Old, e.New})
		if whole, ok := at.marks(); ok {
			oneSided[whole.path] = true
		}
		if at.node.Secret() {
			nearSecret[container(e.Path)] = true
		}
	}
	ours, theirs := secretHolders(model, applied, nearSecret), secretHolders(model, device, nearSecret)
	var drift leaf.Diff
	for _, e := range edits {
		hashed := e.node.Secret() && ours[container(e.path)] && theirs[container(e.path)]
		if e.within(oneSided) || !hashed && e.effective(e.old) != e.effective(e.new) {
			drift = append(drift, leaf.Edit{Path: e.path, Old: e.old, New: e.new})
		}
	}
	return drift
}

// secretHolders returns those of the containers that have a secret as a child.
func secretHolders(model *schema.Model, leaves []leaf.Leaf, containers map[leaf.Path]bool) map[leaf.Path]bool {
	holders := map[leaf.Path]bool{}
	for _, l := range leaves {
		if around := container(l.Path); containers[around] {
			if at, err := locate(model, l.Path); err == nil && at.node.Secret() {
				holders[around] = true
			}
		}
	}
	return holders
}

// container cuts off a leaf's name, which unlike a key has no slash in it.
func container(p leaf.Path) leaf.Path { return p[:strings.LastIndexByte(string(p), '/')+1] }

// effective returns the value that a leaf has in practice.
func (p place) effective(v leaf.Value) leaf.Value {
	if v == leaf.Absent {
		return p.node.Default
	}
	return v
}

func (p place) within(paths map[leaf.Path]bool) bool {
	for at := range p.upwards() {
		if paths[at.path] {
			return true
		}
	}
	return false
}
