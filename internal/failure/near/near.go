// Package near finds the name that a mistyped one was meant to be.
package near

import (
	"fmt"
	"iter"
	"strings"
)

// Hint returns ` (did you mean "x"?)` for the name closest to typed, or "" if none is close.
func Hint(typed string, names iter.Seq[string]) string {
	wanted := []rune(strings.ToLower(typed))
	best, bound := "", min(1+len(wanted)/4, 3)
	for name := range names {
		candidate := []rune(strings.ToLower(name))
		if max(len(candidate)-len(wanted), len(wanted)-len(candidate)) > bound {
			continue
		}
		if d := distance(wanted, candidate); d < bound || d == bound && (best == "" || name < best) {
			best, bound = name, d
		}
	}
	if best == "" {
		return ""
	}
	return fmt.Sprintf(" (did you mean %q?)", best)
}

// distance counts the insertions, deletions, substitutions and swaps of neighbours that turn a into b.
func distance(a, b []rune) int {
	older, above, row := make([]int, len(b)+1), make([]int, len(b)+1), make([]int, len(b)+1)
	for j := range row {
		row[j] = j
	}
	for i := range a {
		older, above, row = above, row, older
		row[0] = i + 1
		for j := range b {
			cost := 1
			if a[i] == b[j] {
				cost = 0
			}
			row[j+1] = min(above[j]+cost, above[j+1]+1, row[j]+1)
			if i > 0 && j > 0 && a[i] == b[j-1] && a[i-1] == b[j] {
				row[j+1] = min(row[j+1], older[j-1]+1)
			}
		}
	}
	return row[len(b)]
}
