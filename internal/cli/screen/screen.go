// Package screen writes the client commands' output, for people and for programs. All of it passes through
// Line or JSON, so no text of a user or a device reaches a terminal as a control sequence.
package screen

import (
	"bufio"
	"bytes"
	"encoding/json"
	"fmt"
	"io"
	"os"
	"strconv"
	"strings"
	"unicode/utf16"
	"unicode/utf8"

	"golang.org/x/term"
)

// Screen buffers what is written to it. Flush reports the first error.
type Screen struct {
	// All turns off the summaries that stand in for long lists.
	All bool
	// ShowSecrets turns off the masking of secrets in diffs, Sets and blame.
	ShowSecrets bool

	out *bufio.Writer
	// terminal is nil when the output is a file or a pipe.
	terminal *os.File
	color    bool
}

// New returns a screen that uses colour if w is a terminal and NO_COLOR is not set.
func New(w io.Writer) *Screen {
	s := &Screen{out: bufio.NewWriter(w)}
	if f, ok := w.(*os.File); ok && term.IsTerminal(int(f.Fd())) && os.Getenv("TERM") != "dumb" {
		s.terminal, s.color = f, os.Getenv("NO_COLOR") == ""
	}
	return s
}

// Flush writes what is buffered.
func (s *Screen) Flush() error { return s.out.Flush() }

// style is the parameter of a terminal's colour sequence.
type style string

const (
	plain  style = ""
	bold   style = "1"
	red    style = "31"
	green  style = "32"
	yellow style = "33"
)

// Line writes exactly one line.
func (s *Screen) Line(format string, args ...any) { s.styled(plain, format, args...) }

func (s *Screen) styled(style style, format string, args ...any) {
	s.raw(s.paint(style, Printable(fmt.Sprintf(format, args...))) + "\n")
}

func (s *Screen) paint(style style, printable string) string {
	if !s.color || style == plain {
		return printable
	}
	return "\x1b[" + string(style) + "m" + printable + "\x1b[0m"
}

func (s *Screen) raw(text string) { _, _ = s.out.WriteString(text) } // Flush returns the error.

// Text writes a text that may have several lines. The later ones are indented, so that none passes for a line of Lockstep's own.
func (s *Screen) Text(label, text string) {
	for line := range strings.SplitSeq(strings.TrimRight(text, "\n"), "\n") {
		s.Line("%s%s", label, line)
		label = strings.Repeat(" ", max(2, width(label)))
	}
}

// Printable replaces control characters, invisible ones such as those that reverse the text, and stray bytes by escapes.
func Printable(text string) string {
	if utf8.ValidString(text) && !strings.ContainsFunc(text, hidden) {
		return text
	}
	var b strings.Builder
	for len(text) > 0 {
		r, size := utf8.DecodeRuneInString(text)
		if hidden(r) || r == utf8.RuneError && size == 1 {
			b.WriteString(strings.Trim(strconv.QuoteToGraphic(text[:size]), `"`))
		} else {
			b.WriteString(text[:size])
		}
		text = text[size:]
	}
	return b.String()
}

func hidden(r rune) bool { return (r < ' ' || r > '~') && !strconv.IsGraphic(r) }

// JSON writes a document as one line.
func JSON[T any](s *Screen, document T) error {
	var line bytes.Buffer
	encoder := json.NewEncoder(&line)
	encoder.SetEscapeHTML(false)
	if err := encoder.Encode(document); err != nil {
		return err
	}
	// The encoder lets DEL, the C1 controls and invisible characters through. They can only be inside strings.
	for rest := line.Bytes(); ; {
		at := bytes.IndexFunc(rest, hidden)
		_, _ = s.out.Write(rest[:at]) // Flush returns the error.
		r, size := utf8.DecodeRune(rest[at:])
		if r == '\n' {
			s.raw("\n")
			return nil
		}
		for _, unit := range utf16.AppendRune(nil, r) {
			s.raw(fmt.Sprintf(`\u%04x`, unit))
		}
		rest = rest[at+size:]
	}
}
