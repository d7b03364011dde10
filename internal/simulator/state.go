package simulator

import (
	"slices"
)

// linkStatus is the state leaf that says whether a port or a BGP session works, with its two values.
type linkStatus struct{ leaf, up, down string }

// statusOf knows them by their lists, as OpenConfig has those. Any other step has the zero linkStatus.
func statusOf(parent string, s step) linkStatus {
	switch {
	case len(s.keys) == 0:
	case parent == "interfaces" && s.name == "interface" && s.keys["name"] != "":
		return linkStatus{"oper-status", "UP", "DOWN"}
	case parent == "neighbors" && s.name == "neighbor" && s.keys["neighbor-address"] != "":
		return linkStatus{"session-state", "ESTABLISHED", "IDLE"}
	}
	return linkStatus{}
}

// addStatus adds to the state of a port or a session whether it is up. That follows from its configuration, and from the Down faults.
func (d *Device) addStatus(n, state *node) {
	if n.kind != entry || !d.options.Operational {
		return
	}
	status := statusOf(n.parent.parent.name, n.step)
	if status.leaf == "" {
		return
	}
	value := status.up
	if enabled := n.children["config"].child("enabled"); enabled != nil && unquote(enabled.text) == "false" ||
		slices.ContainsFunc(d.faults, func(f Fault) bool { return f.Kind == Down && d.takesDown(f, n) }) {
		value = status.down
	}
	state.setChild(status.leaf, &node{step: step{name: status.leaf}, kind: leaf, parent: state, text: quote(value)})
}

func (n *node) child(name string) *node {
	if n == nil {
		return nil
	}
	return n.children[name]
}

// takesDown reports whether a fault strikes a port or a session now. One whose path lies in none of them strikes them all.
func (d *Device) takesDown(f Fault, link *node) bool {
	r, _ := parseRoute(f.Path) // Inject has checked it, or it is empty.
	for i := 1; i < len(r); i++ {
		if statusOf(r[i-1].name, r[i]).leaf != "" && !within(f.Path, link.path()) {
			return false
		}
	}
	holds := f.Value == ""
	for _, n := range d.root.find(r, ownChildren) {
		n.eachConfigLeaf("", func(_, text string) { holds = holds || unquote(text) == unquote(f.Value) })
	}
	return holds
}
