package failure

import (
	"regexp"
	"slices"
	"strings"
)

// Command returns a lockstep command for the reader to paste into a shell, in double quotes.
// Its words may hold anything: see Quote.
func Command[Word ~string](verb string, words ...Word) string {
	text := "lockstep " + verb
	if slices.ContainsFunc(words, func(w Word) bool { return strings.HasPrefix(string(w), "-") }) {
		text += " --"
	}
	for _, w := range words {
		text += " " + Quote(string(w))
	}
	return `"` + text + `"`
}

var plainWord = regexp.MustCompile(`^[\w@%+:,./-][\w@%+=:,./-]*$`)

// Quote returns text as one word of a POSIX shell.
func Quote(text string) string {
	if plainWord.MatchString(text) {
		return text
	}
	return "'" + strings.ReplaceAll(text, "'", `'\''`) + "'"
}
