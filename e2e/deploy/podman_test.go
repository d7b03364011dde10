package deploy

import (
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"sync"
	"syscall"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/lockstep-config/lockstep/internal/testkit/sharedtest"
	"github.com/lockstep-config/lockstep/internal/testkit/testbed"
)

// podman has a store of its own, which ends with the tests.
type podman struct {
	t    *testing.T
	env  []string
	line []string
}

func newPodman(t *testing.T) podman {
	need(t, "podman", "runc")
	// podman's own limits are higher than some machines let even root ask for.
	var files syscall.Rlimit
	require.NoError(t, syscall.Getrlimit(syscall.RLIMIT_NOFILE, &files))
	settings := filepath.Join(t.TempDir(), "containers.conf")
	write(t, settings, fmt.Sprintf("[containers]\ndefault_ulimits = [\"nofile=%d:%[1]d\", \"nproc=4096:4096\"]\n", min(files.Max, 65536)))
	return podman{t: t, env: []string{"CONTAINERS_CONF=" + settings}, line: []string{
		"podman", "--runtime", "runc", "--root", filepath.Join(scratch, "root"), "--runroot", filepath.Join(scratch, "run"), "--tmpdir", filepath.Join(scratch, "tmp"),
	}}
}

func (p podman) run(args ...string) string {
	p.t.Helper()
	return run(p.t, p.env, slices.Concat(p.line, args)...)
}

func (p podman) try(args ...string) testbed.Result {
	p.t.Helper()
	return testbed.Exec(p.t, p.env, p.line[0], slices.Concat(p.line[1:], args)...)
}

const image = "localhost/lockstep"

var built sync.Once

// build packs the binary as "make dist" would, and runs the command that the Dockerfile gives for that.
func (p podman) build() {
	built.Do(func() {
		dir := p.t.TempDir()
		require.NoError(p.t, os.CopyFS(filepath.Join(dir, "deploy", "docker"), os.DirFS(shipped("docker"))))
		testbed.Binary(p.t)
		run(p.t, []string{"GZIP=-1"}, "make", "-C", sharedtest.Root(), "dist-local", "DIST="+filepath.Join(dir, "dist"))
		command := regexp.MustCompile(`docker (build .*FROM=dist.*)`).FindSubmatch(read(p.t, shipped("docker/Dockerfile")))
		require.NotNil(p.t, command)
		run(p.t, p.env, slices.Concat([]string{"env", "-C", dir}, p.line, strings.Fields(string(command[1])))...)
	})
	p.run("image", "exists", image)
}

// container is removed when its test ends.
type container struct {
	podman
	host
	id string
}

// start runs a container on a new host.
func (p podman) start(args ...string) container {
	h := newHost(p.t)
	return p.adopt(h, p.run(append([]string{"run", "--detach", "--pull", "never", "--network", "ns:" + namespaceFile(h.namespace)}, args...)...))
}

func (p podman) adopt(h host, id string) container {
	p.t.Cleanup(func() {
		if p.t.Failed() {
			log := p.try("logs", id)
			p.t.Logf("the container's log ends:\n%s", tail(log.Stdout+log.Stderr))
		}
		p.run("rm", "--force", "--time", "0", id)
	})
	return container{p, h, id}
}

// readOnly is Docker's --read-only. podman's would leave /tmp and /run writable.
var readOnly = []string{"--read-only", "--read-only-tmpfs=false"}

func (c container) inspect(field string) string {
	return c.run("inspect", "--format", "{{."+field+"}}", c.id)
}

// stop sends SIGTERM, and requires a clean exit.
func (c container) stop() {
	c.t.Helper()
	c.run("stop", "--time", "60", c.id)
	require.Equal(c.t, "0", c.inspect("State.ExitCode"))
}

// checkConfined asks the kernel about the container's first process.
func (c container) checkConfined() {
	c.t.Helper()
	process := filepath.Join("/proc", c.inspect("State.Pid"))
	checkConfined(c.t, "65532", string(read(c.t, filepath.Join(process, "status"))), string(read(c.t, filepath.Join(process, "mounts"))))
}

func checkConfined(t *testing.T, uid, status, mounts string) {
	t.Helper()
	assert.Regexp(t, `(?m)^Uid:(\t`+uid+`){4}$`, status)
	assert.Regexp(t, `(?m)^CapEff:\t0+$`, status)
	assert.Regexp(t, `(?m)^\S+ / \S+ ro,`, mounts, "its root is read-only")
}
