package testbed

import (
	"slices"
	"strings"
)

// Override returns a command line in which the flags of more take the place of those in line, since lockstep refuses
// a flag that is given twice. A flag of line that more repeats must be followed by its value.
func Override(line []string, more ...string) []string {
	line = slices.Clone(line)
	for _, word := range more {
		if at := slices.Index(line, word); at >= 0 && strings.HasPrefix(word, "--") {
			line = slices.Delete(line, at, at+2)
		}
	}
	return append(line, more...)
}
