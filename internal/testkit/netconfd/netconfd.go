// Package netconfd runs Debian's netconfd behind sshd, on loopback, and reads it with yangcli. None of the three is
// Lockstep's. Each server has its own keys and folder, and nothing else on the machine changes.
package netconfd

import (
	"crypto/ed25519"
	"encoding/pem"
	"errors"
	"fmt"
	"net"
	"os"
	"os/exec"
	"os/user"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/stretchr/testify/require"
	"golang.org/x/crypto/ssh"

	"github.com/lockstep-config/lockstep/internal/inventory/profile"
	"github.com/lockstep-config/lockstep/internal/testkit/sharedtest"
	"github.com/lockstep-config/lockstep/internal/testkit/testbed"
)

// Server is one device.
type Server struct {
	// Endpoint logs in with a key, and knows the host key by its fingerprint.
	Endpoint profile.Endpoint

	tb        testing.TB
	dir, port string
	args      []string
	daemon    *exec.Cmd
}

// Start runs a server with a model's modules until the test ends. Without "--target=running" among the flags, it has a candidate.
func Start(tb testing.TB, model testbed.Model, flags ...string) *Server {
	tb.Helper()
	dir, err := os.MkdirTemp("", "netconfd") //nolint:usetesting // A socket's path must be short.
	require.NoError(tb, err)
	tb.Cleanup(func() { require.NoError(tb, os.RemoveAll(dir)) })
	me, err := user.Current()
	require.NoError(tb, err)
	free, err := net.Listen("tcp", "127.0.0.1:0")
	require.NoError(tb, err)
	s := &Server{tb: tb, dir: dir, port: fmt.Sprint(free.Addr().(*net.TCPAddr).Port)}
	s.Endpoint = profile.Endpoint{Address: free.Addr().String(), Protocol: profile.NETCONF, Username: me.Username, SSH: profile.SSH{
		KeyFile: s.file("user"), Fingerprint: profile.Fingerprint(ssh.FingerprintSHA256(s.newKey("host"))),
	}}
	s.newKey("user")
	s.args = append([]string{
		program(tb, "netconfd"), "--modpath=/usr/share/yuma/modules:" + model.Dir, "--no-startup", "--superuser=" + me.Username,
		"--port=" + s.port, "--ncxserver-sockname=" + s.file("socket"),
	}, flags...)
	for _, module := range model.Modules {
		s.args = append(s.args, "--module="+module)
	}
	s.write("sshd_config", fmt.Sprintf(`ListenAddress %s
HostKey %s
AuthorizedKeysFile %s
Subsystem netconf %s --ncxserver-sockname=%s@%s
SetEnv HOME=%s
PidFile none
StrictModes no
UsePAM no
PasswordAuthentication no
KbdInteractiveAuthentication no
PermitUserRC no
DisableForwarding yes
`, s.Endpoint.Address, s.file("host"), s.file("user.pub"), program(tb, "netconf-subsystem"), s.port, s.file("socket"), dir))
	sshd := []string{program(tb, "sshd"), "-D", "-e", "-f", s.file("sshd_config")}
	if _, err := os.Stat("/run/sshd"); err != nil && os.Geteuid() == 0 {
		// As root, sshd insists on that folder. It gets one in a mount namespace of its own.
		sshd = append([]string{program(tb, "unshare"), "--mount", "sh", "-c", `mount -t tmpfs -o mode=755 none /run && mkdir /run/sshd && exec "$@"`, "sh"}, sshd...)
	}
	s.Restart()
	require.NoError(tb, free.Close())
	s.run("sshd.log", "Server listening", sshd)
	return s
}

// program also looks where Debian puts servers, which is not on a user's PATH.
func program(tb testing.TB, name string) string {
	tb.Helper()
	if found, err := exec.LookPath("/usr/sbin/" + name); err == nil {
		return found
	}
	return sharedtest.Program(tb, name)
}

func (s *Server) file(name string) string { return filepath.Join(s.dir, name) }

func (s *Server) write(name, text string) {
	require.NoError(s.tb, os.WriteFile(s.file(name), []byte(text), 0o600))
}

func (s *Server) newKey(name string) ssh.PublicKey {
	_, private, err := ed25519.GenerateKey(nil)
	require.NoError(s.tb, err)
	block, err := ssh.MarshalPrivateKey(private, "")
	require.NoError(s.tb, err)
	signer, err := ssh.NewSignerFromKey(private)
	require.NoError(s.tb, err)
	s.write(name, string(pem.EncodeToMemory(block)))
	s.write(name+".pub", string(ssh.MarshalAuthorizedKey(signer.PublicKey())))
	return signer.PublicKey()
}

// run starts a program, and returns once its log says that it is ready.
func (s *Server) run(log, ready string, args []string) *exec.Cmd {
	s.tb.Helper()
	out, err := os.Create(s.file(log))
	require.NoError(s.tb, err)
	defer out.Close()
	cmd := exec.Command(args[0], args[1:]...)
	cmd.Dir, cmd.Env, cmd.Stdout, cmd.Stderr = s.dir, []string{"HOME=" + s.dir, "PATH=" + os.Getenv("PATH")}, out, out
	cmd.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
	require.NoError(s.tb, cmd.Start())
	s.tb.Cleanup(func() {
		if end(cmd); s.tb.Failed() {
			text, _ := os.ReadFile(s.file(log)) // It has been created.
			s.tb.Logf("%s ends:\n%s", log, text[max(0, len(text)-1500):])
		}
	})
	testbed.Eventually(s.tb, func() error {
		text, err := os.ReadFile(s.file(log))
		require.NotContains(s.tb, string(text), "Shutting down")
		if err == nil && !strings.Contains(string(text), ready) {
			err = errors.New(string(text))
		}
		return err
	})
	return cmd
}

func end(cmd *exec.Cmd) {
	_ = cmd.Process.Kill() // It may have been ended before.
	_ = cmd.Wait()
}

// Restart ends netconfd, and starts it again with no configuration.
func (s *Server) Restart() {
	s.tb.Helper()
	if s.daemon != nil {
		end(s.daemon)
	}
	require.NoError(s.tb, os.RemoveAll(s.file("socket")))
	s.daemon = s.run("netconfd.log", "Running netconfd server", s.args)
	testbed.Eventually(s.tb, func() error { _, err := os.Stat(s.file("socket")); return err })
}

// Settings returns the members of the server's entry in lockstep.yaml, in YAML's flow style.
func (s *Server) Settings() string {
	e := s.Endpoint
	return fmt.Sprintf("address: %q, protocol: netconf, username: %q, ssh: {key_file: %q, fingerprint: %q}", e.Address, e.Username, e.SSH.KeyFile, e.SSH.Fingerprint)
}

// Yangcli runs commands in one session of yangcli, and returns what it prints. Replies are XML.
func (s *Server) Yangcli(commands ...string) string {
	s.tb.Helper()
	s.write("script", strings.Join(commands, "\n")+"\n")
	// netconfd never answers a first request that it reads together with the hello, and yangcli then hangs before it runs any command.
	const timedOut = 124
	result := testbed.Result{Status: timedOut}
	for attempt := 0; attempt < 4 && result.Status == timedOut; attempt++ {
		result = testbed.Exec(s.tb, []string{"HOME=" + s.dir}, "timeout", "10", program(s.tb, "yangcli"), "--server=127.0.0.1", "--ncport="+s.port,
			"--user="+s.Endpoint.Username, "--private-key="+s.file("user"), "--public-key="+s.file("user.pub"), "--password=unused",
			s.args[1], "--display-mode=xml", "--batch-mode", "--run-script="+s.file("script"))
	}
	require.Zero(s.tb, result.Status, "%s%s", result.Stdout, result.Stderr)
	return result.Stdout
}

// Log returns what netconfd has logged since it last started, which includes each edit of each datastore.
func (s *Server) Log() string {
	text, err := os.ReadFile(s.file("netconfd.log"))
	require.NoError(s.tb, err)
	return string(text)
}
