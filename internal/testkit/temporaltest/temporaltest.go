// Package temporaltest runs an outside Temporal for a test: the temporal command's server, on loopback.
package temporaltest

import (
	"context"
	"log/slog"
	"net"
	"os/exec"
	"path/filepath"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"go.temporal.io/sdk/client"
	"go.temporal.io/sdk/log"

	"github.com/lockstep-config/lockstep/internal/testkit/sharedtest"
	"github.com/lockstep-config/lockstep/internal/testkit/testbed"
)

// Server is a Temporal server in a process of its own, with none of the settings that make Lockstep fast.
type Server struct {
	client.Client
	Address string

	tb      testing.TB
	args    []string
	process *exec.Cmd
}

// Start runs a server until the test ends.
func Start(tb testing.TB) *Server {
	tb.Helper()
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	require.NoError(tb, err)
	s := &Server{tb: tb, Address: listener.Addr().String()}
	require.NoError(tb, listener.Close())
	host, port, err := net.SplitHostPort(s.Address)
	require.NoError(tb, err)
	s.args = []string{
		sharedtest.Program(tb, "temporal"), "server", "start-dev", "--headless", "--ip", host, "--port", port,
		"--db-filename", filepath.Join(tb.TempDir(), "temporal.db"), "--sqlite-pragma", "journal_mode=WAL",
	}
	tb.Cleanup(s.Kill)
	s.Client = Dial(tb, s.Address)
	s.Resume()
	return s
}

// Dial returns a silent client of any Temporal, which is closed when the test ends.
func Dial(tb testing.TB, address string) client.Client {
	tb.Helper()
	c, err := client.NewLazyClient(client.Options{HostPort: address, Logger: log.NewStructuredLogger(slog.New(slog.DiscardHandler))})
	require.NoError(tb, err)
	tb.Cleanup(c.Close)
	return c
}

// Resume starts a killed server again, on the same port and database, and waits until it answers.
func (s *Server) Resume() {
	s.process = exec.Command(s.args[0], s.args[1:]...)
	s.process.Env = testbed.Environment("TEMPORAL_VERSION_CHECK_DISABLED=true")
	require.NoError(s.tb, s.process.Start())
	testbed.Eventually(s.tb, func() error {
		ctx, cancel := context.WithTimeout(s.tb.Context(), time.Second)
		defer cancel()
		_, err := s.CheckHealth(ctx, &client.CheckHealthRequest{})
		return err
	})
}

// Kill ends the server with SIGKILL, if it runs.
func (s *Server) Kill() {
	if s.process != nil {
		require.NoError(s.tb, s.process.Process.Kill())
		_ = s.process.Wait() // Its exit status says that it was killed.
		s.process = nil
	}
}
