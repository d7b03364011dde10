package path

import (
	"cmp"
	"strings"
)

// Compare orders printed paths, or names, as people do: a run of digits counts as a number, so eth2 comes before eth10.
// It is not the order of the store, which compares bytes.
func Compare(a, b string) int {
	for a != "" && b != "" {
		m, n := digits(a), digits(b)
		order := cmp.Compare(rank(a[0]), rank(b[0]))
		if m > 0 && n > 0 {
			x, y := strings.TrimLeft(a[:m], "0"), strings.TrimLeft(b[:n], "0")
			order = cmp.Or(cmp.Compare(len(x), len(y)), strings.Compare(x, y), cmp.Compare(m, n))
		}
		if order != 0 {
			return order
		}
		a, b = a[max(m, 1):], b[max(n, 1):]
	}
	return cmp.Compare(len(a), len(b))
}

func digits(s string) (n int) {
	for n < len(s) && '0' <= s[n] && s[n] <= '9' {
		n++
	}
	return n
}

// rank puts the end of a key first, so that eth1 comes before eth1/1.
func rank(c byte) int {
	if c == ']' {
		return -1
	}
	return int(c)
}
