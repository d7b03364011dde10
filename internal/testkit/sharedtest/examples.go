package sharedtest

import (
	"os"
	"path/filepath"
	"regexp"
	"testing"

	"github.com/stretchr/testify/require"
)

// Examples returns the code blocks in one language from a page under docs. There is at least one.
func Examples(tb testing.TB, page, language string) []string {
	tb.Helper()
	text, err := os.ReadFile(filepath.Join(Root(), "docs", page))
	require.NoError(tb, err)
	var blocks []string
	for _, match := range regexp.MustCompile("(?s)```"+language+"\n(.*?)```").FindAllSubmatch(text, -1) {
		blocks = append(blocks, string(match[1]))
	}
	require.NotEmpty(tb, blocks, "%s has no %s example", page, language)
	return blocks
}
