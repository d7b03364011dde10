// Package sharedtest finds what tests need from outside the repository.
package sharedtest

import (
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"testing"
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
		Missing(tb, "the OpenConfig models in ../shared/yang/openconfig")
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

// Missing skips the test for want of something, or fails it in CI, where nothing may be missing.
func Missing(tb testing.TB, what string) {
	tb.Helper()
	if os.Getenv("CI") == "true" {
		tb.Fatalf("this test needs %s", what)
	}
	tb.Skipf("this test needs %s", what)
}
