package xsd_test

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/lockstep-config/lockstep/internal/yang/xsd"
)

var patterns = []struct{ pattern, hit, miss string }{
	{``, "", "a"},
	{`a|b`, "b", "ab"},
	{`a`, "a", "a\n"},
	{`^a$`, "^a$", "a"},
	{`.`, "é", "\r"},
	{`(ab){2,}c?`, "ababc", "abc"},
	{`a{02}`, "aa", "a"},
	{`\d`, "٣", "a"},
	{`\w+`, "é+", "_"},
	{`\S\s`, "a\t", "a\f"},
	{`\i\c*`, "a-1", "1a"},
	{`[a-z-[aeiou]]+`, "xyz", "xaz"},
	{`[^a-z-[0-9]]`, "A", "5"},
	{`[a-z-[a-f-[c]]]`, "c", "d"},
	{`[-+\]a-]+`, "-+]a", "b"},
	{`[\d-x]+`, "1-x", "w"},
	{`[\P{L}a]`, "a", "b"},
	{`\p{IsBasicLatin}\p{Lu}`, "aÉ", "éÉ"},
	{`[a-[a]]?`, "", "a"},
	{`\.\-\n`, ".-\n", "a-\n"},
}

func TestCompile(t *testing.T) {
	for _, test := range patterns {
		re, err := xsd.Compile(test.pattern)
		require.NoError(t, err, test.pattern)
		assert.True(t, re.MatchString(test.hit), test)
		assert.False(t, re.MatchString(test.miss), test)
	}
}

func TestMalformedPatterns(t *testing.T) {
	for _, pattern := range []string{
		`(`, `)`, `[a`, `[]`, `[z-a]`, `[a-\d]`, `*`, `a**`, `a{`, `a{x}`, `a{3,2}`, `\`, `\b`, `(?i)a`, `\p{Nope}`, `\pL`,
		strings.Repeat("(", 100000), strings.Repeat("[a-", 100000),
	} {
		_, err := xsd.Compile(pattern)
		assert.Error(t, err, "%.20s", pattern)
		assert.NotErrorIs(t, err, xsd.ErrUnsupported, "%.20s", pattern)
	}
}

func TestUnsupportedPatterns(t *testing.T) {
	for _, pattern := range []string{`a{1001}`, `(a{100}){100}`, `\p{IsOgham}`, strings.Repeat(`\w`, 1000)} {
		_, err := xsd.Compile(pattern)
		assert.ErrorIs(t, err, xsd.ErrUnsupported, "%.20s", pattern)
	}
}

// FuzzCompile checks that no pattern escapes its anchors: a match takes in the whole text.
func FuzzCompile(f *testing.F) {
	for _, test := range patterns {
		f.Add(test.pattern, test.hit)
	}
	f.Fuzz(func(t *testing.T, pattern, text string) {
		if re, err := xsd.Compile(pattern); err == nil && re.MatchString(text) {
			require.Equal(t, text, re.FindString(text))
		}
	})
}
