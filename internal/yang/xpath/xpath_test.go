package xpath_test

import (
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/lockstep-config/lockstep/internal/yang/xpath"
)

// table is a document whose nodes are its rows, in document order. Package tree tests what needs a model.
type table []struct {
	parent      int
	name, value string
}

var sample = table{
	{-1, "", ""}, {0, "top", ""},
	{1, "item", ""}, {2, "id", "a"}, {2, "size", "1"},
	{1, "item", ""}, {5, "id", "b"}, {5, "size", "2"},
	{1, "pick", "b"}, {1, "div", "4"},
}

const pick = 8

func (d table) Parent(n int) (int, bool) { return d[n].parent, n > 0 }

func (d table) Children(n int) (out []int) {
	for i, row := range d {
		if row.parent == n {
			out = append(out, i)
		}
	}
	return out
}

func (d table) Named(n int, name xpath.Name) []int {
	return slices.DeleteFunc(d.Children(n), func(child int) bool { return d.Name(child) != name })
}

func (d table) Keyed(int, xpath.Name, xpath.Name, string) ([]int, bool) { return nil, false }
func (d table) Name(n int) xpath.Name                                   { return xpath.Name{Module: "m", Local: d[n].name} }
func (d table) Namespace(int) string                                    { return "urn:m" }
func (d table) Value(n int) (string, bool)                              { return d[n].value, d[n].value != "" }
func (d table) Equal(int, string) bool                                  { return false }
func (d table) Compare(a, b int) int                                    { return a - b }
func (d table) Deref(int) []int                                         { return nil }
func (d table) DerivedFrom(int, string, bool) bool                      { return false }
func (d table) EnumValue(int) (int, bool)                               { return 0, false }

func prefixes(prefix string) (string, bool) { return prefix, prefix == "m" || prefix == "other" }

// values gives the string value of each expression at the node pick.
var values = map[string]string{
	`1 + 2 * 3 - -1`: "8", `7 mod -2`: "1", `1 div 0`: "Infinity", `-1 div 0`: "-Infinity", `0 div 0`: "NaN", `-0`: "0",
	`8 div 2 div 2`: "2", `../div div ../div*.5`: "0.5", `1 < 2 = true()`: "true", `1 or 0 and 0`: "true",
	`number(' -1.5 ')`: "-1.5", `number('1e3')`: "NaN", `number('+1')`: "NaN", `boolean(0 div 0)`: "false",
	`round(-1.5)`: "-1", `round(2.5)`: "3", `floor(-1.5)`: "-2", `ceiling(1.1)`: "2",
	`'1.0' = 1`: "true", `'1.0' = '1'`: "false", `'a' = true()`: "true", `'a' < 'b'`: "false",

	`substring('12345', 1.5, 2.6)`: "234", `substring('12345', 0, 3)`: "12", `substring('12345', 0 div 0, 3)`: "",
	`substring('12345', -42, 1 div 0)`: "12345", `substring('éab', 2)`: "ab", `string-length('éa')`: "2",
	`substring-before('a/b', '/')`: "a", `substring-before('a', '/')`: "", `substring-after('a/b/c', '/')`: "b/c",
	`translate('--aaa--', 'abc-', 'ABC')`: "AAA", `normalize-space('  a  b ')`: "a b", `concat(., 1, true())`: "b1true",
	`starts-with('ab', 'b')`: "false", `contains('ab', 'b')`: "true", `string()`: "b", `lang('en')`: "false",
	`re-match('1.2', '\d\.\d')`: "true", `re-match('ab', .)`: "false", `bit-is-set(., 'b')`: "true",

	`/`: "a1b2b4", `/m:top/item/size`: "1", `/other:top`: "", `count(../*)`: "4", `count(../other:*)`: "0", `count(//id)`: "2",
	`../item[id = current()]/size`: "2", `../item[2]/id`: "b", `../item[last()]/id`: "b", `../item[size > 1][1]/id`: "b",
	`../item[position() = 1]/id`: "a", `count(//id[1])`: "2", `(//id)[2]`: "b", `sum(//size)`: "3", `count(../item/..)`: "1",
	`(../div | //id)[1]`: "a", `count(. | ../pick)`: "1", `text()`: "b", `count(@*) + count(comment()) + count(id('a'))`: "0",
	`local-name(text()/..)`: "pick", `count(text()/ancestor::*)`: "2",
	`//size = 2`: "true", `//size != 2`: "true", `3 > //size`: "true", `//size > 2`: "false", `//id = .`: "true",
	`../none = ''`: "false", `../none != ''`: "false", `../none = false()`: "true", `../none < true()`: "true",
	`preceding-sibling::item[1]/id`: "b", `preceding-sibling::item/id`: "a", `following-sibling::*`: "4",
	`preceding::*[1]`: "2", `count(preceding::*)`: "6", `count(../item[1]/id/following::*)`: "6",
	`count(ancestor::*)`: "1", `count(ancestor-or-self::node())`: "3", `count(../descendant::*)`: "8", `self::div`: "",
	`local-name(..)`: "top", `name()`: "m:pick", `namespace-uri()`: "urn:m", `name(../none)`: "",
}

func TestEvaluate(t *testing.T) {
	for source, want := range values {
		e, err := xpath.Parse("string("+source+") = '"+want+"'", prefixes)
		require.NoError(t, err, source)
		assert.True(t, xpath.Holds[int](e, sample, pick, "m"), "%s should be %q", source, want)
		e, err = xpath.Parse("string("+source+") != '"+want+"'", prefixes)
		require.NoError(t, err, source)
		assert.False(t, xpath.Holds[int](e, sample, pick, "m"), "%s should be %q", source, want)
	}
}

func TestParseRefuses(t *testing.T) {
	for source, want := range map[string]string{
		``: "expected a name, found the end", `a b`: `unexpected "b"`, `a[1`: `expected "]"`, `'a`: "closing quote",
		`$v`: `unexpected "$"`, `x:a`: `prefix "x"`, `up::a`: "no axis up", `f()`: "no function f()",
		`not()`: "does not take 0 arguments", `1 | a`: "needs a node-set", `'a'/b`: "needs a node-set", `re-match(., '(')`: `missing ")"`,
		strings.Repeat("(", 200):     "nested more than 128 deep",
		strings.Repeat("a[", 200):    "nested more than 128 deep",
		strings.Repeat("-", 1000000): "more than 10000 tokens",
	} {
		_, err := xpath.Parse(source, prefixes)
		assert.ErrorContains(t, err, want, "%.20s", source)
	}
}

// FuzzParse checks that whatever parses can be evaluated, and that not() inverts it.
func FuzzParse(f *testing.F) {
	for source := range values {
		f.Add(source)
	}
	f.Fuzz(func(t *testing.T, source string) {
		e, err := xpath.Parse(source, prefixes)
		// In any evaluator, each nested predicate can multiply the work by the size of the document.
		if err != nil || strings.Count(source, "[") > 4 {
			return
		}
		not := &xpath.Call{Name: "not", Args: []xpath.Expr{e}}
		require.NotEqual(t, xpath.Holds[int](e, sample, pick, "m"), xpath.Holds[int](not, sample, pick, "m"))
	})
}
