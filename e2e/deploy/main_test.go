// Package deploy runs what is in the folder deploy: the image, the unit, the manifests, the alerts and the dashboard.
//
// The test program starts itself again in a new network namespace, which has no way out. The devices, PostgreSQL, Temporal
// and the clients run there, and each node in a further namespace. The machine's own network is never touched.
package deploy

import (
	"crypto/rand"
	"errors"
	"flag"
	"fmt"
	"net"
	"os"
	"os/exec"
	"os/signal"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/lockstep-config/lockstep/internal/testkit/sharedtest"
	"github.com/lockstep-config/lockstep/internal/testkit/testbed"
)

var wanted = flag.Bool("deploy", false, "run the tests, which need root")

// hubVariable tells the second start of the test program the name of its namespace, which begins those of the others.
const hubVariable = "LOCKSTEP_TEST_NAMESPACE"

var (
	hub = os.Getenv(hubVariable)
	// lacking says why there is no namespace.
	lacking error
	// scratch is a folder that lasts for all tests.
	scratch string
)

func TestMain(m *testing.M) {
	flag.Parse()
	var err error
	if hub != "" {
		err = runInside(m)
	} else if name := "lockstep-" + strings.ToLower(rand.Text()[:8]); !*wanted {
		m.Run()
	} else if lacking = shell("ip", "netns", "add", name); lacking != nil {
		m.Run()
	} else {
		err = errors.Join(startAgain(name), removeNamespaces(name))
	}
	if err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
}

// startAgain does not use "ip netns exec", which hides the cgroups from podman.
func startAgain(namespace string) error {
	signal.Notify(make(chan os.Signal, 1), os.Interrupt) // Ctrl-C ends the second start, and this one cleans up.
	cmd := exec.Command("nsenter", append([]string{"--net=" + namespaceFile(namespace)}, os.Args...)...)
	cmd.Env, cmd.Stdout, cmd.Stderr = append(os.Environ(), hubVariable+"="+namespace), os.Stdout, os.Stderr
	return cmd.Run()
}

func runInside(m *testing.M) (err error) {
	if interfaces, err := net.Interfaces(); err != nil || len(interfaces) == 0 || interfaces[0].Flags&net.FlagUp != 0 {
		return errors.Join(err, fmt.Errorf("%s is set, and this is no new namespace", hubVariable))
	}
	if err := makeBridge(); err != nil {
		return err
	}
	if scratch, err = os.MkdirTemp("", hub); err != nil {
		return err
	}
	m.Run()
	return os.RemoveAll(scratch)
}

func namespaceFile(name string) string { return filepath.Join("/run/netns", name) }

// removeNamespaces also ends what a test that timed out has left running in them.
func removeNamespaces(hub string) error {
	files, err := filepath.Glob(namespaceFile(hub) + "*")
	for _, file := range files {
		left, unlisted := exec.Command("ip", "netns", "pids", filepath.Base(file)).Output()
		for _, text := range strings.Fields(string(left)) {
			if pid, err := strconv.Atoi(text); err == nil {
				_ = syscall.Kill(pid, syscall.SIGKILL) // It may have ended meanwhile.
			}
		}
		err = errors.Join(err, unlisted, shell("ip", "netns", "delete", filepath.Base(file)))
	}
	return err
}

// need skips a test unless it was asked for, has its namespace, and finds these programs.
func need(t *testing.T, programs ...string) {
	t.Helper()
	if !*wanted {
		t.Skip(`"make test-deploy" runs this`)
	}
	if lacking != nil {
		t.Log(lacking)
		sharedtest.Missing(t, "ip on PATH, and the right to make network namespaces, which root has")
	}
	for _, program := range programs {
		sharedtest.Program(t, program)
	}
}

func shell(command ...string) error {
	if out, err := exec.Command(command[0], command[1:]...).CombinedOutput(); err != nil {
		return fmt.Errorf("%q: %w: %s", command, err, out)
	}
	return nil
}

// run requires that a program succeeds, and returns its output.
func run(t *testing.T, env []string, command ...string) string {
	t.Helper()
	r := testbed.Exec(t, env, command[0], command[1:]...)
	require.Zero(t, r.Status, "%q:\n%s%s", command, r.Stdout, r.Stderr)
	return strings.TrimSpace(r.Stdout)
}

// daemon runs a program until the test ends.
func daemon(t *testing.T, env []string, command ...string) {
	t.Helper()
	var log strings.Builder
	cmd := exec.CommandContext(t.Context(), command[0], command[1:]...)
	cmd.Env, cmd.Stderr = testbed.Environment(env...), &log
	require.NoError(t, cmd.Start())
	t.Cleanup(func() {
		if _ = cmd.Wait(); t.Failed() { // Its exit status says that it was killed.
			t.Logf("the log of %s ends:\n%s", command[0], tail(log.String()))
		}
	})
}

func tail(log string) string { return log[max(0, len(log)-3000):] }

// shipped returns the path of a file in the folder deploy.
func shipped(name string) string { return filepath.Join(sharedtest.Root(), "deploy", name) }

func read(t *testing.T, file string) []byte {
	t.Helper()
	content, err := os.ReadFile(file)
	require.NoError(t, err)
	return content
}

// write makes a file, and the folders above it, that any user may read.
func write[Text string | []byte](t *testing.T, file string, content Text) {
	t.Helper()
	require.NoError(t, errors.Join(os.MkdirAll(filepath.Dir(file), 0o755), os.WriteFile(file, []byte(content), 0o644), os.Chmod(file, 0o644)))
}
