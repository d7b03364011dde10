// Package pgtest runs a real PostgreSQL server for a test, on loopback unless it says otherwise.
package pgtest

import (
	"context"
	"fmt"
	"net"
	"net/netip"
	"os"
	"os/exec"
	"os/user"
	"path/filepath"
	"strconv"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/stretchr/testify/require"

	"github.com/lockstep-config/lockstep/internal/testkit/sharedtest"
)

// Server is a PostgreSQL server that ends with its test.
type Server struct {
	tb        testing.TB
	bin, dir  string
	address   string
	owner     *syscall.Credential
	process   *exec.Cmd
	databases atomic.Int32
}

// Start creates a cluster in a temporary folder and runs it.
func Start(tb testing.TB) *Server {
	tb.Helper()
	s := newServer(tb)
	s.initialize()
	s.Resume()
	return s
}

// StartAt is Start on an address in a network namespace of the test's own. As in PostgreSQL's image, the user lockstep
// has a database of that name, and the other hosts of that network must give its password.
func StartAt(tb testing.TB, address, password string) *Server {
	tb.Helper()
	s := newServer(tb)
	s.address = address
	s.initialize()
	require.NoError(tb, os.WriteFile(filepath.Join(s.dir, "pg_hba.conf"), []byte("host all all samehost trust\nhost all all samenet scram-sha-256\n"), 0o600))
	s.Resume()
	require.NoError(tb, s.exec("ALTER ROLE lockstep PASSWORD '"+strings.ReplaceAll(password, "'", "''")+"'"))
	require.NoError(tb, s.exec("CREATE DATABASE lockstep"))
	return s
}

func (s *Server) initialize() {
	s.run("initdb", "-D", s.dir, "-U", "lockstep", "-A", "trust", "-E", "UTF8", "--no-sync")
}

// Standby runs a read-only replica of the server.
func (s *Server) Standby() *Server {
	s.tb.Helper()
	standby := newServer(s.tb)
	standby.run("pg_basebackup", "-D", standby.dir, "-d", s.url("postgres"), "--write-recovery-conf", "--checkpoint=fast", "--no-sync")
	standby.Resume()
	return standby
}

// SwitchOver makes a standby the primary, and brings s back as a standby.
func (s *Server) SwitchOver(to *Server) {
	s.tb.Helper()
	s.stop(syscall.SIGINT) // This shutdown waits until the standby has everything.
	require.NoError(s.tb, to.exec("SELECT pg_promote()"))
	require.NoError(s.tb, os.WriteFile(filepath.Join(s.dir, "standby.signal"), nil, 0o644))
	s.Resume()
}

// Bouncer runs PgBouncer in front of the server, in session mode and otherwise as it comes, and returns its address.
func (s *Server) Bouncer() string {
	s.tb.Helper()
	program, err := exec.LookPath("/usr/sbin/pgbouncer")
	if err != nil {
		program = sharedtest.Program(s.tb, "pgbouncer")
	}
	b := newServer(s.tb)
	own, behind := netip.MustParseAddrPort(b.address), netip.MustParseAddrPort(s.address)
	require.NoError(s.tb, os.WriteFile(filepath.Join(b.dir, "pgbouncer.ini"), fmt.Appendf(nil, `[databases]
* = host=%s port=%d user=lockstep
[pgbouncer]
listen_addr = %s
listen_port = %d
unix_socket_dir =
auth_type = any
pool_mode = session
`, behind.Addr(), behind.Port(), own.Addr(), own.Port()), 0o644))
	b.bin = filepath.Dir(program)
	b.launch("pgbouncer", "pgbouncer.ini")
	return b.address
}

func newServer(tb testing.TB) *Server {
	tb.Helper()
	found, _ := filepath.Glob("/usr/lib/postgresql/*/bin/initdb") // The pattern is well formed.
	if len(found) == 0 {
		found = []string{sharedtest.Program(tb, "initdb")}
	}
	//nolint:usetesting // PostgreSQL's own user must be able to reach the folder, and cannot reach a test's.
	dir, err := os.MkdirTemp("", "pgtest")
	require.NoError(tb, err)
	s := &Server{tb: tb, bin: filepath.Dir(found[len(found)-1]), dir: dir, address: freeAddress(tb)}
	tb.Cleanup(func() {
		s.Stop()
		require.NoError(tb, os.RemoveAll(dir))
	})
	if os.Geteuid() == 0 {
		s.runAsNobody()
	}
	return s
}

func (s *Server) run(program string, args ...string) {
	out, err := s.command(program, args...).CombinedOutput()
	require.NoError(s.tb, err, "%s", out)
}

// runAsNobody is for a test that runs as root, which PostgreSQL refuses to.
func (s *Server) runAsNobody() {
	nobody, err := user.Lookup("nobody")
	require.NoError(s.tb, err)
	uid, err := strconv.Atoi(nobody.Uid)
	require.NoError(s.tb, err)
	gid, err := strconv.Atoi(nobody.Gid)
	require.NoError(s.tb, err)
	require.NoError(s.tb, os.Chown(s.dir, uid, gid))
	s.owner = &syscall.Credential{Uid: uint32(uid), Gid: uint32(gid)}
}

func freeAddress(tb testing.TB) string {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	require.NoError(tb, err)
	defer listener.Close()
	return listener.Addr().String()
}

func (s *Server) command(program string, args ...string) *exec.Cmd {
	cmd := exec.Command(filepath.Join(s.bin, program), args...)
	cmd.Dir, cmd.SysProcAttr = s.dir, &syscall.SysProcAttr{Credential: s.owner}
	return cmd
}

// Resume starts a stopped server again, on the same port, and waits until it answers.
func (s *Server) Resume() {
	host, port, err := net.SplitHostPort(s.address)
	require.NoError(s.tb, err)
	s.launch("postgres", "-D", s.dir, "-h", host, "-p", port, "-k", "", "-c", "max_connections=300")
}

func (s *Server) launch(program string, args ...string) {
	s.process = s.command(program, args...)
	require.NoError(s.tb, s.process.Start())
	require.Eventually(s.tb, func() bool { return s.exec("SELECT 1") == nil }, time.Minute, 20*time.Millisecond, "%s does not start", program)
}

// Stop ends the server without a checkpoint, as a crash would.
func (s *Server) Stop() { s.stop(syscall.SIGQUIT) }

func (s *Server) stop(how syscall.Signal) {
	if s.process != nil {
		require.NoError(s.tb, s.process.Process.Signal(how))
		_ = s.process.Wait() // Its exit status says only how it was stopped.
		s.process = nil
	}
}

// Address returns the server's host and port.
func (s *Server) Address() string { return s.address }

func (s *Server) url(database string) string {
	return fmt.Sprintf("postgres://lockstep@%s/%s?sslmode=disable", s.address, database)
}

func (s *Server) exec(statement string) error {
	ctx := context.Background()
	conn, err := pgx.Connect(ctx, s.url("postgres"))
	if err != nil {
		return err
	}
	defer conn.Close(ctx)
	_, err = conn.Exec(ctx, statement)
	return err
}

// Database creates an empty database and returns its URL.
func (s *Server) Database(tb testing.TB) string {
	tb.Helper()
	name := fmt.Sprintf("test%d", s.databases.Add(1))
	require.NoError(tb, s.exec("CREATE DATABASE "+name))
	return s.url(name)
}

// Dump returns a function that restores a database, as it is now, into a new one, and returns that one's URL.
func (s *Server) Dump(url string) (restore func() string) {
	file := filepath.Join(s.dir, "dump")
	s.run("pg_dump", "--format", "custom", "--file", file, url)
	return func() string {
		restored := s.Database(s.tb)
		s.run("pg_restore", "--dbname", restored, file)
		return restored
	}
}
