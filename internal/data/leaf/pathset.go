package leaf

import (
	"slices"
	"strings"
)

// PathSet answers whether a path overlaps any of many, in time that follows the path's length.
type PathSet struct{ sorted []Path }

// NewPathSet returns the set of these paths.
func NewPathSet(paths []Path) PathSet {
	return PathSet{slices.Compact(slices.Sorted(slices.Values(paths)))}
}

// Overlaps reports whether p overlaps a path of the set.
func (s PathSet) Overlaps(p Path) bool {
	if p == Root || len(s.sorted) == 0 {
		return len(s.sorted) > 0
	}
	return s.Contains(p) || s.hasPrefix(p+"/") || s.hasPrefix(p+"[")
}

// Paths returns the set's paths, sorted.
func (s PathSet) Paths() []Path { return s.sorted }

// Contains reports whether p is at or beneath a path of the set.
func (s PathSet) Contains(p Path) bool {
	if len(s.sorted) == 0 {
		return false
	}
	if s.has(Root) || s.has(p) {
		return true
	}
	for end := 1; end < len(p); end++ {
		if (p[end] == '/' || p[end] == '[') && s.has(p[:end]) {
			return true
		}
	}
	return false
}

func (s PathSet) has(p Path) bool {
	_, found := slices.BinarySearch(s.sorted, p)
	return found
}

func (s PathSet) hasPrefix(prefix Path) bool {
	at, _ := slices.BinarySearch(s.sorted, prefix)
	return at < len(s.sorted) && strings.HasPrefix(string(s.sorted[at]), string(prefix))
}
