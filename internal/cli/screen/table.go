package screen

import (
	"fmt"
	"strings"
	"time"
	"unicode/utf8"

	eastasian "golang.org/x/text/width"
)

// widestColumn keeps one long cell from pushing every other row off the screen.
const widestColumn = 100

// table writes aligned columns. Rows can be added after the first are written: a column only ever widens.
type table struct {
	*Screen
	widths []int
}

// table writes a heading, unless that is nil, and rows.
func (s *Screen) table(heading []string, rows [][]string) {
	(&table{Screen: s}).write(heading, rows)
}

func (t *table) write(heading []string, rows [][]string) {
	t.measure(heading)
	for _, row := range rows {
		t.measure(row)
	}
	if heading != nil {
		t.row(bold, heading)
	}
	for _, row := range rows {
		t.row(plain, row)
	}
}

func (t *table) measure(row []string) {
	for n, cell := range row {
		if n == len(t.widths) {
			t.widths = append(t.widths, 0)
		}
		row[n] = Printable(cell)
		t.widths[n] = max(t.widths[n], min(width(row[n]), widestColumn))
	}
}

func (t *table) row(style style, row []string) {
	var line strings.Builder
	for n, cell := range row {
		line.WriteString(cell)
		line.WriteString(strings.Repeat(" ", 2+max(0, t.widths[n]-width(cell))))
	}
	t.styled(style, "%s", strings.TrimRight(line.String(), " "))
}

// width returns the columns that a printable text takes on a terminal.
func width(text string) (columns int) {
	for _, r := range text {
		columns += runeWidth(r)
	}
	return columns
}

func runeWidth(r rune) int {
	if r >= utf8.RuneSelf {
		if kind := eastasian.LookupRune(r).Kind(); kind == eastasian.EastAsianWide || kind == eastasian.EastAsianFullwidth {
			return 2
		}
	}
	return 1
}

// clip shortens a printable text to so many columns.
func clip(text string, columns int) string {
	if width(text) <= columns {
		return text
	}
	used := len("...")
	for at, r := range text {
		if used += runeWidth(r); used > columns {
			return text[:at] + "..."
		}
	}
	return text
}

// Count writes a number with its noun, as in "1 target" and "2 leaves".
func Count(n int, noun string) string {
	switch {
	case n == 1:
	case noun == "leaf":
		noun = "leaves"
	default:
		noun += "s"
	}
	return fmt.Sprintf("%d %s", n, noun)
}

// fewNames is how many names a list shows when it is cut short.
const fewNames = 3

// names lists up to most names, and of a longer list the first few.
func names[Name ~string](s *Screen, list []Name, most int) string {
	shown, more := list, ""
	if len(list) > most && !s.All {
		shown, more = list[:min(most, fewNames)], fmt.Sprintf(" and %d more", len(list)-min(most, fewNames))
	}
	var b strings.Builder
	for n, name := range shown {
		if n > 0 {
			b.WriteString(", ")
		}
		b.WriteString(string(name))
	}
	return b.String() + more
}

func clock(t time.Time) string {
	if t.IsZero() {
		return "-"
	}
	return t.Local().Format(time.DateTime)
}

// number writes zero, which stands for none, as a dash.
func number[N ~int | ~uint64](n N) string {
	if n == 0 {
		return "-"
	}
	return fmt.Sprint(n)
}
