package leaf

import "strings"

// Steps splits a path into its elements, each with its keys.
func (p Path) Steps() (steps []string) {
	start, inKey := 1, false
	for n := 1; n < len(p); n++ {
		switch c := p[n]; {
		case inKey && c == '\\':
			n++
		case c == '[' || c == ']':
			inKey = c == '['
		case c == '/' && !inKey:
			steps, start = append(steps, string(p[start:n])), n+1
		}
	}
	if start < len(p) {
		steps = append(steps, string(p[start:]))
	}
	return steps
}

// Gist says how much a diff changes, and where. Internal paths do not count.
type Gist struct {
	// Added and Deleted count some of the Edits.
	Edits   int `json:"edits"`
	Added   int `json:"added,omitempty"`
	Deleted int `json:"deleted,omitempty"`
	// Under is the longest path that contains them all.
	Under Path `json:"under"`
}

// Gist returns that of a diff.
func (d Diff) Gist() (g Gist) {
	for len(d) > 0 && d[0].Path.Internal() {
		d = d[1:]
	}
	if len(d) == 0 {
		return g
	}
	for _, e := range d {
		if g.Edits++; e.Old == Absent {
			g.Added++
		} else if e.New == Absent {
			g.Deleted++
		}
	}
	// A diff is sorted, so the paths between the first and the last begin as both of those do.
	first, last := d[0].Path.Steps(), d[len(d)-1].Path.Steps()
	shared := 0
	for shared < min(len(first)-min(len(d)-1, 1), len(last)) && first[shared] == last[shared] {
		shared++
	}
	g.Under = Path("/" + strings.Join(first[:shared], "/"))
	return g
}
