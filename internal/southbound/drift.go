package southbound

import (
	"github.com/lockstep-config/lockstep/internal/leaf"
	"github.com/lockstep-config/lockstep/internal/schema"
)

// Drift returns the edits from what was applied (Old) to what a device has (New); both sides are canonical.
// It leaves out what is only a matter of how devices report: a default that one side spells out, and a
// secret that reads back changed or under a neighbouring name. Applying its inverse repairs the device.
func Drift(model *schema.Model, applied, device []leaf.Leaf) leaf.Diff {
	all := leaf.Compare(applied, device)
	places := make(map[leaf.Path]place, len(all))
	oneSided := map[leaf.Path]bool{} // entries and presence containers
	for _, e := range all {
		// A leaf that has left the model is none of the device's doing, and cannot be repaired.
		if at, err := locate(model, e.Path); err == nil {
			places[e.Path] = at
			if whole, ok := at.marks(); ok {
				oneSided[whole.path] = true
			}
		}
	}
	secrets := [2]map[leaf.Path]bool{}
	var drift leaf.Diff
	for _, e := range all {
		at, ok := places[e.Path]
		switch {
		case !ok:
			continue
		case at.within(oneSided):
		case at.effective(e.Old) == at.effective(e.New):
			continue
		case at.node.Secret():
			if secrets[0] == nil {
				secrets = [2]map[leaf.Path]bool{secretHolders(model, applied), secretHolders(model, device)}
			}
			if around := at.parent().path; secrets[0][around] && secrets[1][around] {
				continue
			}
		}
		drift = append(drift, e)
	}
	return drift
}

// secretHolders returns the containers and entries that have a secret as a child.
func secretHolders(model *schema.Model, leaves []leaf.Leaf) map[leaf.Path]bool {
	holders := map[leaf.Path]bool{}
	for _, l := range leaves {
		if at, err := locate(model, l.Path); err == nil && at.node.Secret() {
			holders[at.parent().path] = true
		}
	}
	return holders
}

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
