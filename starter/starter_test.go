package starter_test

import (
	"errors"
	"log"
	"net"
	"os"
	"os/exec"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/lockstep-config/lockstep/internal/testkit/testbed"
	"github.com/lockstep-config/lockstep/starter"
)

func TestMain(m *testing.M) {
	if err := withDemo(m); err != nil {
		log.Fatal(err)
	}
}

func withDemo(m *testing.M) (err error) {
	dir, err := os.MkdirTemp("", "starter")
	if err != nil {
		return err
	}
	defer os.RemoveAll(dir)
	demo, err := testbed.StartDemo(dir)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, demo.Stop()) }()
	if err = os.Setenv("LOCKSTEP_SERVER", demo.GNMI); err == nil {
		m.Run()
	}
	return err
}

func TestLinksNoServer(t *testing.T) {
	out, err := exec.Command("go", "list", "-deps", "-f", "{{if not .Standard}}{{.ImportPath}}{{end}}", ".").Output()
	require.NoError(t, err)
	packages := strings.Fields(string(out))
	require.Contains(t, packages, "google.golang.org/grpc")
	for _, name := range packages {
		assert.Regexp(t, `^(google\.golang\.org/(grpc|protobuf|genproto)|golang\.org/x/|go\.yaml\.in/|github\.com/(google/uuid|openconfig/gnmi/proto/))|`+
			`^github\.com/lockstep-config/lockstep/(starter|api|change|internal/(failure|failure/near|data/convert|data/document|data/path|data/rawjson|data/variable))$`, name)
	}
}

func TestDialKeepsCredentialsOffPlaintext(t *testing.T) {
	_, port, err := net.SplitHostPort(os.Getenv("LOCKSTEP_SERVER"))
	require.NoError(t, err)
	beyondLoopback := net.JoinHostPort("0.0.0.0", port) // Dial does not connect.

	_, err = starter.Dial(beyondLoopback, starter.Config{Username: "alice", Password: "sesame"})
	assert.ErrorContains(t, err, "plaintext")
	for address, config := range map[string]starter.Config{
		beyondLoopback: {Username: "alice", Insecure: true}, "localhost:" + port: {Username: "alice"},
	} {
		client, err := starter.Dial(address, config)
		require.NoError(t, err)
		assert.NoError(t, client.Close())
	}
}
