package screen

import (
	"bytes"
	"regexp"
	"strings"

	"github.com/lockstep-config/lockstep/starter"
)

// editLine matches the start of an edit as Diffs writes it.
var editLine = regexp.MustCompile(`(?m)^  ([-+~]) /`)

// Markdown writes a dry run for a pull request. All that users and devices wrote stands in code blocks.
func (s *Screen) Markdown(diffs []starter.TargetDiff) {
	s.Line("### %s", drySum(diffs))
	s.fenced("diff", func(inner *Screen) { inner.Diffs(diffs) })
	s.fenced("text", func(inner *Screen) { inner.dryNotes(diffs) })
	if digest := starter.DigestOf(diffs); digest != "" {
		s.Line("")
		s.Line("To apply exactly this, add `--expect %s`.", digest)
	}
}

// MarkdownRefusal writes why a dry run was refused.
func (s *Screen) MarkdownRefusal(text string) {
	s.Line("### Dry run: refused")
	s.fenced("text", func(inner *Screen) { inner.Text("", text) })
}

// fenced puts what write writes, if anything, between fences that are longer than any run of backticks in it.
func (s *Screen) fenced(language string, write func(*Screen)) {
	var buffer bytes.Buffer
	inner := New(&buffer)
	inner.All, inner.ShowSecrets = s.All, s.ShowSecrets
	write(inner)
	if _ = inner.Flush(); buffer.Len() == 0 { // Writing to a buffer cannot fail.
		return
	}
	// Colours go by the first column, and know "!" for a changed line.
	text := strings.ReplaceAll(editLine.ReplaceAllString(buffer.String(), "$1 /"), "\n~ /", "\n! /")
	fence := "```"
	for strings.Contains(text, fence) {
		fence += fence
	}
	s.raw("\n" + fence + language + "\n" + text + fence + "\n")
}
