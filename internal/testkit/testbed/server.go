package testbed

import (
	"bufio"
	"encoding/json"
	"errors"
	"math"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials/insecure"

	"github.com/lockstep-config/lockstep/internal/store/datadir"
)

// Addresses says where a server listens. UI and Console are empty unless the test asks for them with --ui-listen and --console-listen.
type Addresses struct {
	GNMI     string `json:"gnmi"`
	HTTP     string `json:"http"`
	Temporal string `json:"temporal"`
	UI       string `json:"ui"`
	Console  string `json:"console"`
}

// Server is one "lockstep serve", which can be stopped and started again. It gets new ports each time.
// Start, Stop and Kill belong to the test's goroutine; the rest is safe for concurrent use.
type Server struct {
	// Env is added to the environment of the next start.
	Env []string
	// Wrapper, when set, is a command that the server's own is appended to, such as "prlimit --fsize=1000".
	Wrapper []string
	// Program, when set, is another release's binary, for the next start and for Run.
	Program string

	tb      testing.TB
	flags   []string
	logFile string

	mu        sync.Mutex
	process   *exec.Cmd
	addresses Addresses
	conn      *grpc.ClientConn
}

// NewServer prepares a server with these flags. It is killed when the test ends, and its log shown if that failed.
func NewServer(tb testing.TB, flags ...string) *Server {
	s := &Server{tb: tb, flags: flags, logFile: filepath.Join(tb.TempDir(), "server.log")}
	tb.Cleanup(func() {
		s.Kill()
		if log := s.Log(); tb.Failed() {
			tb.Logf("the server's log ends:\n%s", log[max(0, len(log)-8000):])
		}
	})
	return s
}

func (s *Server) program() string {
	if s.Program != "" {
		return s.Program
	}
	return Binary(s.tb)
}

// Start returns once the server is ready.
func (s *Server) Start() {
	s.tb.Helper()
	const anyPort = "127.0.0.1:0"
	line := []string{s.program(), "serve", "--output", "json", "--listen", anyPort, "--http-listen", anyPort, "--temporal-listen", anyPort, "--ui-listen", ""}
	if s.Program == "" || strings.Contains(s.MustRun("serve", "--help"), "--console-listen") {
		line = append(line, "--console-listen", "")
	}
	args := slices.Concat(s.Wrapper, Override(line, s.flags...))
	log, err := os.OpenFile(s.logFile, os.O_CREATE|os.O_WRONLY|os.O_APPEND, 0o600)
	require.NoError(s.tb, err)
	defer log.Close()
	cmd := exec.Command(args[0], args[1:]...)
	cmd.Env, cmd.Stderr = Environment(s.Env...), log
	stdout, err := cmd.StdoutPipe()
	require.NoError(s.tb, err)
	require.NoError(s.tb, cmd.Start())
	s.mu.Lock()
	s.process = cmd
	s.mu.Unlock()

	defer time.AfterFunc(Patience, func() { _ = cmd.Process.Kill() }).Stop() // That ends the read, which reports it.
	ready, err := bufio.NewReader(stdout).ReadBytes('\n')
	require.NoError(s.tb, err, "the server did not start")
	var addresses Addresses
	require.NoError(s.tb, json.Unmarshal(ready, &addresses))
	conn, err := grpc.NewClient(addresses.GNMI, grpc.WithTransportCredentials(insecure.NewCredentials()),
		grpc.WithDefaultCallOptions(grpc.MaxCallRecvMsgSize(math.MaxInt32)))
	require.NoError(s.tb, err)
	s.mu.Lock()
	defer s.mu.Unlock()
	s.addresses, s.conn = addresses, conn
}

// Kill ends the server with SIGKILL, if it runs.
func (s *Server) Kill() { _ = s.end(syscall.SIGKILL) } // Its exit status says that it was killed.

// Stop ends the server with SIGTERM, and requires that it exits cleanly.
func (s *Server) Stop() {
	s.tb.Helper()
	require.NoError(s.tb, s.end(syscall.SIGTERM))
}

func (s *Server) end(signal syscall.Signal) error {
	s.mu.Lock()
	cmd, conn := s.process, s.conn
	s.process = nil
	s.mu.Unlock()
	if cmd == nil {
		return nil
	}
	if conn != nil {
		defer conn.Close()
	}
	defer time.AfterFunc(Patience, func() { _ = cmd.Process.Kill() }).Stop() // Wait reports it.
	return errors.Join(cmd.Process.Signal(signal), cmd.Wait())
}

// Signal sends a signal to the running server.
func (s *Server) Signal(signal syscall.Signal) {
	s.tb.Helper()
	require.NoError(s.tb, syscall.Kill(s.PID(), signal))
}

// PID returns the running server's process ID.
func (s *Server) PID() int {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.process.Process.Pid
}

// Addresses returns where the server listens, or did last.
func (s *Server) Addresses() Addresses {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.addresses
}

// Conn returns a plaintext connection to the server's latest start.
func (s *Server) Conn() *grpc.ClientConn {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.conn
}

// Log returns what the server has logged, over all of its starts.
func (s *Server) Log() string {
	text, _ := os.ReadFile(s.logFile) // There is none before the first start.
	return string(text)
}

// Run runs a client command against the server.
func (s *Server) Run(args ...string) Result {
	s.tb.Helper()
	return Exec(s.tb, []string{"LOCKSTEP_SERVER=" + s.Addresses().GNMI}, s.program(), args...)
}

// MustRun runs a client command, requires that it succeeds, and returns its output.
func (s *Server) MustRun(args ...string) string {
	s.tb.Helper()
	r := s.Run(args...)
	require.Zero(s.tb, r.Status, "lockstep %q:\n%s%s", args, r.Stdout, r.Stderr)
	return r.Stdout
}

// Paste runs a printed lockstep command in a shell, as its reader would.
func (s *Server) Paste(command string) Result {
	s.tb.Helper()
	env := []string{"LOCKSTEP_SERVER=" + s.Addresses().GNMI, "PATH=" + filepath.Dir(s.program()) + string(filepath.ListSeparator) + os.Getenv("PATH")}
	return Exec(s.tb, env, "sh", "-c", command)
}

// RestoreBackup puts a backup in the place of a stopped server's data folder.
func (b *Bed) RestoreBackup(file string) {
	b.tb.Helper()
	copied, err := os.ReadFile(file)
	require.NoError(b.tb, err)
	require.NoError(b.tb, errors.Join(os.RemoveAll(b.Data()), os.Mkdir(b.Data(), 0o700), os.WriteFile(datadir.Store(b.Data()), copied, 0o600)))
}
