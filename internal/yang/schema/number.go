package schema

import (
	"cmp"
	"errors"
	"slices"
	"strconv"
	"strings"
)

// number is any integer of YANG, or a decimal64 scaled to an integer.
type number struct {
	negative bool
	abs      uint64
}

func (a number) compare(b number) int {
	switch {
	case a.negative && b.negative:
		return cmp.Compare(b.abs, a.abs)
	case a.negative:
		return -1
	case b.negative:
		return 1
	}
	return cmp.Compare(a.abs, b.abs)
}

var (
	errNotNumber = errors.New("is not a number")
	errFraction  = errors.New("has too many digits after the point")
	errOverflow  = errors.New("is too large")
)

// parseNumber reads decimal text, with an optional fraction and exponent, exactly, in units of 10^-scale.
func parseNumber(text string, scale int) (number, error) {
	var n number
	text, n.negative = strings.CutPrefix(text, "-")
	if !n.negative {
		text = strings.TrimPrefix(text, "+")
	}
	if i := strings.IndexAny(text, "eE"); i >= 0 {
		exponent, err := strconv.ParseInt(text[i+1:], 10, 16)
		if err != nil {
			return n, errNotNumber
		}
		text, scale = text[:i], scale+int(exponent)
	}
	whole, fraction, pointed := strings.Cut(text, ".")
	all := whole + fraction
	if whole == "" || pointed && fraction == "" || strings.ContainsFunc(all, func(r rune) bool { return r < '0' || r > '9' }) {
		return n, errNotNumber
	}
	digits := strings.TrimRight(all, "0")
	scale += len(all) - len(digits) - len(fraction)
	if digits == "" {
		return number{}, nil
	}
	if scale < 0 {
		return n, errFraction
	}
	var err error
	if n.abs, err = strconv.ParseUint(digits, 10, 64); err != nil {
		return n, errOverflow
	}
	for ; scale > 0; scale-- {
		if n.abs > (1<<64-1)/10 {
			return n, errOverflow
		}
		n.abs *= 10
	}
	return n, nil
}

// format prints the canonical form of a number in units of 10^-scale.
func (a number) format(scale int) string {
	text := strconv.FormatUint(a.abs, 10)
	if scale > 0 {
		text = strings.Repeat("0", max(0, scale+1-len(text))) + text
		point := len(text) - scale
		text = text[:point] + "." + cmp.Or(strings.TrimRight(text[point:], "0"), "0")
	}
	if a.negative {
		return "-" + text
	}
	return text
}

// bounds is a range or length statement, or the limits of a built-in type.
type bounds struct {
	intervals [][2]number
	message   string
}

func (b bounds) contains(n number) bool {
	for _, in := range b.intervals {
		if in[0].compare(n) <= 0 && n.compare(in[1]) <= 0 {
			return true
		}
	}
	return false
}

// spans reports whether every number from one to the other is within the bounds.
func (b bounds) spans(from, to number) bool {
	return b.contains(from) && b.contains(to) && !slices.ContainsFunc(b.intervals, func(in [2]number) bool {
		end := in[1]
		return from.compare(end) <= 0 && end.compare(to) < 0 && !b.contains(end.next())
	})
}

func (a number) next() number {
	if a.negative {
		return number{a.abs > 1, a.abs - 1}
	}
	return number{abs: a.abs + 1}
}

func (b bounds) format(scale int) string {
	var parts []string
	for _, in := range b.intervals {
		part := in[0].format(scale)
		if in[0] != in[1] {
			part += ".." + in[1].format(scale)
		}
		parts = append(parts, part)
	}
	return strings.Join(parts, " | ") + b.message
}

func signed(bits int) bounds {
	return bounds{intervals: [][2]number{{{true, 1 << (bits - 1)}, {false, 1<<(bits-1) - 1}}}}
}

func unsigned(bits int) bounds {
	return bounds{intervals: [][2]number{{{}, {false, ^uint64(0) >> (64 - bits)}}}}
}

// narrow returns the bounds that s sets within b.
func (l *loader) narrow(b bounds, s *statement, scale int) bounds {
	out := bounds{message: errorMessage(s)}
	for part := range strings.SplitSeq(s.arg, "|") {
		lo, hi, isRange := strings.Cut(part, "..")
		if !isRange {
			hi = lo
		}
		from, errFrom := b.limit(lo, scale)
		to, errTo := b.limit(hi, scale)
		if errFrom != nil || errTo != nil || from.compare(to) > 0 || out.intervals != nil && from.compare(out.intervals[len(out.intervals)-1][1]) <= 0 {
			l.flawf(s, costRule, "malformed %s %q", s.keyword, s.arg)
			return b
		}
		if !b.spans(from, to) {
			l.flawf(s, costRule, "%s %q goes beyond %s", s.keyword, s.arg, b.format(scale))
			return b
		}
		out.intervals = append(out.intervals, [2]number{from, to})
	}
	return out
}

func (b bounds) limit(text string, scale int) (number, error) {
	switch text = strings.TrimSpace(text); text {
	case "min":
		return b.intervals[0][0], nil
	case "max":
		return b.intervals[len(b.intervals)-1][1], nil
	}
	return parseNumber(text, scale)
}

// errorMessage returns the model's own words for a broken restriction, ready to append to Lockstep's.
func errorMessage(s *statement) string {
	if message := s.subs.arg("error-message"); message != "" {
		return ": " + oneLine(message)
	}
	return ""
}

func oneLine(text string) string { return strings.Join(strings.Fields(text), " ") }
