package e2e

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/lockstep-config/lockstep/internal/testkit/sharedtest"
	"github.com/lockstep-config/lockstep/internal/testkit/testbed"
)

// TestDocs runs every "console" block of README.md and docs. Each page has a fresh demo, and one shell in its folder.
//
// "$ " starts a command, and "> " continues it. The lines beneath must appear in its output, in order, with "..." as a
// wildcard. It must succeed, unless one of those lines is an error: one that starts with "lockstep: ".
func TestDocs(t *testing.T) {
	root := os.DirFS(sharedtest.Root())
	pages, err := fs.Glob(root, "*.md")
	require.NoError(t, err)
	require.NoError(t, fs.WalkDir(root, "docs", func(page string, _ fs.DirEntry, err error) error {
		if strings.HasSuffix(page, ".md") {
			pages = append(pages, page)
		}
		return err
	}))
	for _, page := range pages {
		text, err := fs.ReadFile(root, page)
		require.NoError(t, err)
		if len(examplesIn(string(text))) == 0 {
			assert.NotContains(t, page, "how-to/", "a how-to has commands that run")
			continue
		}
		t.Run(page, func(t *testing.T) {
			t.Parallel()
			runExamples(t, string(text))
		})
	}
}

// example is a command of a page, and the output that the page shows for it.
type example struct {
	line  int
	text  string
	shown []string
}

func examplesIn(page string) (commands []example) {
	inBlock, indent := false, ""
	for n, line := range strings.Split(page, "\n") {
		line, last := strings.TrimPrefix(line, indent), len(commands)-1
		switch trimmed := strings.TrimSpace(line); {
		case !inBlock && trimmed == "```console":
			inBlock, indent = true, line[:strings.Index(line, "`")]
		case !inBlock:
		case trimmed == "```":
			inBlock, indent = false, ""
		case strings.HasPrefix(line, "$ "):
			commands = append(commands, example{line: n + 1, text: line[2:]})
		case last < 0:
		case len(commands[last].shown) == 0 && (line == ">" || strings.HasPrefix(line, "> ")):
			commands[last].text += "\n" + line[min(2, len(line)):]
		case trimmed != "":
			commands[last].shown = append(commands[last].shown, trimmed)
		}
	}
	return commands
}

func runExamples(t *testing.T, page string) {
	if slices.ContainsFunc(examplesIn(page), func(c example) bool { return strings.HasPrefix(c.text, "temporal ") }) {
		needTemporalCLI(t)
	}
	demo, err := testbed.StartDemo(filepath.Join(t.TempDir(), "demo"))
	require.NoError(t, err)
	t.Cleanup(func() { assert.NoError(t, demo.Stop()) })

	var addresses []string
	for port, actual := range map[int]string{
		9339: demo.GNMI, 9340: demo.HTTP, 7233: demo.Temporal, 8233: strings.TrimPrefix(demo.UI, "http://"),
		9341: strings.TrimPrefix(demo.Console, "http://"), 9401: demo.Devices["leaf1"], 9402: demo.Devices["leaf2"], 9403: demo.Devices["spine1"],
	} {
		addresses = append(addresses, fmt.Sprint("127.0.0.1:", port), actual, fmt.Sprint("localhost:", port), actual)
	}
	commands := examplesIn(strings.NewReplacer(addresses...).Replace(page))

	const separator = "\x1e"
	script := `set -o pipefail; cd "$DEMO" || exit` + "\n"
	for _, c := range commands {
		script += fmt.Sprintf("{ %s\n} 2>&1; printf '%s%%d%[2]s' $?\n", c.text, separator)
	}
	bin := t.TempDir()
	require.NoError(t, os.Symlink(testbed.Binary(t), filepath.Join(bin, "lockstep")))
	shell := testbed.Exec(t, []string{
		"DEMO=" + demo.Dir, "LOCKSTEP_SERVER=" + demo.GNMI, "TEMPORAL_ADDRESS=" + demo.Temporal, "PATH=" + bin + ":" + toolsPath(),
	}, "bash", "-c", script)
	parts := strings.Split(shell.Stdout, separator)
	require.Len(t, parts, 2*len(commands)+1, "the shell ended early:\n%s%s", parts[len(parts)-1], shell.Stderr)
	for n, c := range commands {
		assert.NoError(t, c.judge(parts[2*n], parts[2*n+1] == "0"), "line %d: $ %s\n%s", c.line, c.text, parts[2*n])
	}
}

// toolsPath adds the folder in which "go install" leaves the temporal command.
func toolsPath() string {
	gopath, _ := exec.Command("go", "env", "GOPATH").Output() // Without it, PATH must do.
	return os.Getenv("PATH") + ":" + filepath.Join(strings.TrimSpace(string(gopath)), "bin")
}

func needTemporalCLI(t *testing.T) {
	if testbed.Exec(t, []string{"PATH=" + toolsPath()}, "sh", "-c", "command -v temporal").Status != 0 {
		sharedtest.Missing(t, "temporal on PATH; .ci/run installs it")
	}
}

func (c example) judge(output string, succeeded bool) error {
	squeeze := func(text string) string { return strings.Join(strings.Fields(text), " ") }
	lines, fails := strings.Split(output, "\n"), false
	for _, shown := range c.shown {
		fails = fails || strings.HasPrefix(shown, "lockstep: ")
		if shown == "..." {
			continue
		}
		pattern := regexp.MustCompile(strings.ReplaceAll(regexp.QuoteMeta(squeeze(shown)), `\.\.\.`, ".*"))
		at := slices.IndexFunc(lines, func(line string) bool { return pattern.MatchString(squeeze(line)) })
		if at < 0 {
			return fmt.Errorf("the output lacks %q", shown)
		}
		lines = lines[at+1:]
	}
	switch {
	case fails && succeeded:
		return errors.New("it succeeded, and the page shows an error")
	case !fails && !succeeded:
		return errors.New("it failed")
	}
	return nil
}

func TestDocsJudgeCanFail(t *testing.T) {
	commands := examplesIn("```sh\n$ skipped\n```\n```console\n$ one <<EOF\n> two\na  ... c\nd\n$ three\nlockstep: no\n```\n")
	require.Len(t, commands, 2)
	assert.Equal(t, "one <<EOF\ntwo", commands[0].text)
	assert.NoError(t, commands[0].judge("a b c\nmore\nd\n", true))
	assert.ErrorContains(t, commands[0].judge("a b x\nd\n", true), "lacks")
	assert.ErrorContains(t, commands[0].judge("d\na b c\n", true), "lacks")
	assert.ErrorContains(t, commands[0].judge("a b c\nd\n", false), "failed")
	assert.NoError(t, commands[1].judge("lockstep: no\n", false))
	assert.ErrorContains(t, commands[1].judge("lockstep: no\n", true), "succeeded")
}
