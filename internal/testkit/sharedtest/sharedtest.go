// Package sharedtest finds what tests need from outside the repository.
package sharedtest

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"testing"

	"github.com/stretchr/testify/require"
)

// Root returns the repository's top folder.
func Root() string {
	_, file, _, _ := runtime.Caller(0)
	return filepath.Join(filepath.Dir(file), "..", "..", "..")
}

// OpenConfig returns the folder of the OpenConfig release, which lies beside the repository.
func OpenConfig(tb testing.TB) string {
	tb.Helper()
	dir := filepath.Join(Root(), "..", "shared", "yang", "openconfig")
	if _, err := os.Stat(dir); err != nil {
		Missing(tb, "the OpenConfig models in ../shared/yang/openconfig; CONTRIBUTING.md says where they are published")
	}
	return dir
}

// Program returns the path of an installed program.
func Program(tb testing.TB, name string) string {
	tb.Helper()
	program, err := exec.LookPath(name)
	if err != nil {
		Missing(tb, name+" on PATH; .ci/run installs it")
	}
	return program
}

// skippedVariable names a file in which "make test" collects what was missing, to say so at its end.
const skippedVariable = "LOCKSTEP_TEST_SKIPPED"

// Missing skips the test for want of something, or fails it in CI, where nothing may be missing.
func Missing(tb testing.TB, what string) {
	tb.Helper()
	if os.Getenv("CI") == "true" {
		tb.Fatalf("this test needs %s", what)
	}
	if name := os.Getenv(skippedVariable); name != "" {
		list, err := os.OpenFile(name, os.O_CREATE|os.O_WRONLY|os.O_APPEND, 0o600)
		require.NoError(tb, err)
		_, err = fmt.Fprintln(list, what)
		require.NoError(tb, errors.Join(err, list.Close()))
	}
	tb.Skipf("this test needs %s", what)
}
