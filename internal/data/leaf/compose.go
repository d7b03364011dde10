package leaf

// Compose returns the net effect of diffs in sequence. It merges halves, so many small diffs cost n log n.
func Compose(diffs []Diff) Diff {
	switch len(diffs) {
	case 0:
		return nil
	case 1:
		return diffs[0]
	}
	half := len(diffs) / 2
	return Compose(diffs[:half]).Then(Compose(diffs[half:]))
}
