package e2e

import (
	"context"
	"crypto/tls"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/auth"
	"github.com/lockstep-config/lockstep/internal/simulator"
	"github.com/lockstep-config/lockstep/internal/testkit/certtest"
	"github.com/lockstep-config/lockstep/internal/testkit/testbed"
	"github.com/lockstep-config/lockstep/starter"
)

// tcpRelay gives a server one address across its restarts, and can lose an answer.
type tcpRelay struct {
	address string
	// to is nil while the server is down.
	to atomic.Pointer[string]
	// loseAt, when set, closes the first connection on which the server says this text.
	loseAt atomic.Pointer[string]
}

func startRelay(t *testing.T) *tcpRelay {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	require.NoError(t, err)
	t.Cleanup(func() { _ = listener.Close() })
	r := &tcpRelay{address: listener.Addr().String()}
	go func() {
		for client, err := listener.Accept(); err == nil; client, err = listener.Accept() {
			go r.carry(client)
		}
	}()
	return r
}

func (r *tcpRelay) carry(client net.Conn) {
	defer client.Close()
	to := r.to.Load()
	if to == nil {
		return
	}
	server, err := net.Dial("tcp", *to)
	if err != nil {
		return
	}
	go func() {
		defer server.Close()
		_, _ = io.Copy(server, client)
	}()
	for buffer := make([]byte, 64<<10); err == nil; {
		var n int
		n, err = server.Read(buffer)
		if text := r.loseAt.Load(); text != nil && strings.Contains(string(buffer[:n]), *text) && r.loseAt.CompareAndSwap(text, nil) {
			return
		}
		_, _ = client.Write(buffer[:n])
	}
}

func TestStarter(t *testing.T) {
	t.Parallel()
	bed, client := startConnected(t, testbed.Options{Targets: testbed.Targets("a", "b")})
	ctx := patientContext(t)

	t.Run("an ID names one request", func(t *testing.T) {
		first, err := client.Submit(ctx, setRequest(hostnamePath, "one", "a"), starter.WithID("ticket"))
		require.NoError(t, err)
		again, err := client.Apply(ctx, setRequest(hostnamePath, "one", "a"), starter.WithID("ticket"))
		require.NoError(t, err)
		assert.Equal(t, first.Index, again.Index)
		_, err = client.Apply(ctx, setRequest(hostnamePath, "two", "a"), starter.WithID("ticket"))
		assert.Equal(t, codes.AlreadyExists, status.Code(err))
	})
	t.Run("errors keep their codes", func(t *testing.T) {
		for want, r := range map[codes.Code]change.Request{
			codes.InvalidArgument: setRequest(hostnamePath, "no spaces", "a"), codes.NotFound: setRequest(hostnamePath, "x", "nobody"),
		} {
			_, err := client.Apply(ctx, r)
			assert.Equal(t, want, status.Code(err), err)
		}
		_, err := client.Wait(ctx, 9999)
		assert.Equal(t, codes.NotFound, status.Code(err))
		_, err = client.Candidate("").Commit(ctx, setRequest(hostnamePath, "x", "a"))
		assert.Equal(t, codes.InvalidArgument, status.Code(err))
	})
	t.Run("a failed transaction comes with the device's error", func(t *testing.T) {
		require.NoError(t, bed.Devices["b"].Inject(simulator.Fault{Kind: simulator.Refuse, Count: 1, Code: codes.PermissionDenied, Text: "not today"}))
		tx, err := client.Apply(ctx, setRequest(domainPath, "x", "a", "b"))
		assert.Equal(t, codes.PermissionDenied, status.Code(err))
		assert.ErrorContains(t, err, "not today")
		assert.Equal(t, change.Failed, tx.Status)
		assert.Len(t, tx.Proposals, 2)
	})
	t.Run("a deadline ends only the wait", func(t *testing.T) {
		require.NoError(t, bed.Devices["b"].Inject(simulator.Fault{Kind: simulator.Hang}))
		tx, err := client.Apply(ctx, setRequest(domainPath, "slow", "b"), starter.UntilCommitted())
		require.NoError(t, err)
		short, cancel := context.WithTimeout(ctx, 300*time.Millisecond)
		defer cancel()
		_, err = client.Wait(short, tx.Index)
		assert.Equal(t, codes.DeadlineExceeded, status.Code(err))
		bed.Devices["b"].ClearFaults()
		_, err = client.Wait(ctx, tx.Index)
		require.NoError(t, err)
	})
	t.Run("a server's own Unavailable is not retried", func(t *testing.T) {
		bed.Devices["b"].Offline()
		defer bed.Devices["b"].Online()
		awaitTarget(t, client, "b", func(t starter.Target) bool { return t.Link == starter.Unreachable })
		tx, err := client.Apply(ctx, setRequest(domainPath, "never", "b"), starter.WithOutage(func(err error) { t.Errorf("it was: %v", err) }))
		assert.Equal(t, codes.Unavailable, status.Code(err))
		assert.ErrorContains(t, err, "b is unreachable")
		assert.Zero(t, tx.Index)
	})
}

func TestStarterRidesOutAnOutage(t *testing.T) {
	t.Parallel()
	bed, _ := startConnected(t, testbed.Options{Targets: testbed.Targets("a")})
	ctx, relay := patientContext(t), startRelay(t)

	_, err := dial(t, relay.address, starter.Config{}).Apply(ctx, setRequest(hostnamePath, "x", "a"))
	require.ErrorIs(t, err, starter.ErrNoServer)
	assert.Equal(t, codes.Unavailable, status.Code(err))
	assert.Contains(t, runRefused(t, bed, "log", "--server", relay.address), "no server answers at "+relay.address)
	_, err = dial(t, relay.address+","+bed.Addresses().GNMI, starter.Config{}).Targets(ctx)
	require.NoError(t, err, "the next address is tried")

	relay.to.Store(new(bed.Addresses().GNMI))
	relay.loseAt.Store(new("serializable"))
	tx, err := dial(t, relay.address, starter.Config{Patience: -1}).Apply(ctx, setRequest(hostnamePath, "unknown", "a"))
	require.ErrorIs(t, err, starter.ErrLost)
	assert.Equal(t, change.Index(1), runJSON[starter.Transaction](t, bed, "show", "--id", tx.ID).Index)

	relay.loseAt.Store(new("serializable"))
	tx, err = dial(t, relay.address, starter.Config{}).Apply(ctx, setRequest(hostnamePath, "once", "a"))
	require.NoError(t, err)
	assert.Nil(t, relay.loseAt.Load())
	assert.Equal(t, change.Index(2), tx.Index, "a lost answer makes no second transaction")

	follow := spawn(t, relay.address, "log", "--follow", "--limit", "1")
	follow.expect("INDEX")
	require.Regexp(t, `^2 `, follow.expect("applied"))
	for n, end := range []func(){bed.Kill, bed.Stop} {
		require.NoError(t, bed.Devices["a"].Inject(simulator.Fault{Kind: simulator.Hang}))
		set := spawn(t, relay.address, "set", "a", hostnamePath, fmt.Sprint("across", n))
		set.expect("a: waiting for the device's answer")
		relay.to.Store(nil)
		end()
		set.expect("waiting for the server to return")
		bed.Devices["a"].ClearFaults()
		bed.Start()
		relay.to.Store(new(bed.Addresses().GNMI))
		set.expect(fmt.Sprintf("Transaction %d applied on a.", 3+n))
		assert.Zero(t, set.status())
		follow.expect("waiting for the server to return")
		assert.Regexp(t, fmt.Sprintf(`^%d `, 3+n), follow.expect("applied"), "following goes on, and repeats nothing")
	}
	require.NoError(t, follow.Process.Signal(os.Interrupt))
	assert.Zero(t, follow.status())
}

func TestFollowGoesOnBehindAnUnfinishedTransaction(t *testing.T) {
	t.Parallel()
	bed, client := startConnected(t, testbed.Options{Targets: testbed.Targets("slow", "quick")})
	ctx, relay := patientContext(t), startRelay(t)
	relay.to.Store(new(bed.Addresses().GNMI))
	require.NoError(t, bed.Devices["slow"].Inject(simulator.Fault{Kind: simulator.Hang}))
	_, err := client.Submit(ctx, setRequest(hostnamePath, "x", "slow"))
	require.NoError(t, err)
	bed.MustRun("set", "quick", hostnamePath, "x")

	var seen []change.Index
	enough := errors.New("enough")
	err = dial(t, relay.address, starter.Config{}).Follow(ctx, starter.Query{}, 0, func(tx starter.Transaction) error {
		switch seen = append(seen, tx.Index); tx.Index {
		case 2:
			relay.loseAt.Store(new("lost once"))
			bed.MustRun("set", "quick", hostnamePath, "y", "-m", "lost once")
		case 3:
			bed.Devices["slow"].ClearFaults()
		default:
			return enough
		}
		return nil
	})
	require.ErrorIs(t, err, enough)
	assert.Nil(t, relay.loseAt.Load())
	assert.Equal(t, []change.Index{2, 3, 1}, seen)
}

func TestLargeAnswers(t *testing.T) {
	t.Parallel()
	const entries, leaves = 25_000, 100_000
	bed, client := startConnected(t, testbed.Options{Targets: []testbed.Target{{Name: "big", Device: simulator.Options{NoJournal: true}}}})
	ctx := patientContext(t)
	list := make([]string, entries)
	for n := range list {
		list[n] = fmt.Sprintf(`{"name":"eth%d","config":{"name":"eth%[1]d","mtu":1500,"description":"port %[1]d"}}`, n)
	}
	bed.MustRun("set", "big", hostnamePath, "big")
	bed.MustRun("apply", "-f", tempFile(t, "big.json", `{"changes":{"big":{"update":{"/interfaces":{"interface":[`+strings.Join(list, ",")+`]}}}}}`))

	assert.Equal(t, leaves, strings.Count(bed.MustRun("get", "big", "/interfaces"), "\n"))
	assert.Equal(t, leaves, strings.Count(bed.MustRun("show", "2"), "  + /interfaces/"))
	diffs, err := client.Diff(ctx, 2, 1)
	require.NoError(t, err)
	assert.Equal(t, leaves, len(diffs[0].Edits))
}

func TestClientCredentials(t *testing.T) {
	t.Parallel()
	ca := certtest.NewCA(t)
	server, robot := ca.Issue(t, "server"), ca.Issue(t, "robot")
	hashing := testbed.Exec(t, nil, "sh", "-c", `echo sesame | "$0" hash-password`, testbed.Binary(t))
	require.Zero(t, hashing.Status, hashing.Stderr)
	viewer, err := auth.HashPassword("look")
	require.NoError(t, err)
	bed := testbed.Start(t, testbed.Options{Targets: testbed.Targets("a", "b"), Config: fmt.Sprintf(`
tls: {cert: %q, key: %q, client_ca: %q, client_cert_optional: true}
auth:
  users:
    alice: {password_hash: %q, read_write: ["*"]}
    viewer: {password_hash: %q, read_only: [a]}
  certificates:
    robot: {read_write: [b]}`, server.CertFile, server.KeyFile, ca.CertFile, strings.TrimSpace(hashing.Stdout), viewer)})
	address, ctx := bed.Addresses().GNMI, patientContext(t)

	alice := []string{"--tls-ca", ca.CertFile, "--username", "alice", "--password-file", tempFile(t, "password", "sesame\n")}
	assert.Equal(t, "alice", runJSON[starter.Transaction](t, bed, append(alice, "set", "a,b", hostnamePath, "x")...).Caller)
	r := testbed.Exec(t, []string{
		"LOCKSTEP_SERVER=" + address, "LOCKSTEP_TLS_CA=" + ca.CertFile, "LOCKSTEP_TLS_CERT=" + robot.CertFile, "LOCKSTEP_TLS_KEY=" + robot.KeyFile,
	}, testbed.Binary(t), "set", "b", hostnamePath, "y", "--output", "json")
	var tx starter.Transaction
	require.NoError(t, json.Unmarshal([]byte(r.Stdout), &tx), r.Stderr)
	assert.Equal(t, "robot", tx.Caller)
	assert.Equal(t, change.Index(1), runJSON[starter.Transaction](t, bed, append(alice, "show", "last")...).Index, "the robot's is not hers")

	assert.Contains(t, runRefused(t, bed, "log"), "TLS")
	assert.Contains(t, runRefused(t, bed, "log", "--tls"), "unknown authority")
	assert.Contains(t, bed.Run("log", "--tls-ca", ca.CertFile, "--username", "alice", "--password", "wrong", "-o", "json").Stdout, "Unauthenticated")
	assert.Equal(t, 2, bed.Run("log", "--tls-ca", ca.CertFile, "--username", "alice").Status)

	client := dial(t, address, starter.Config{TLS: &tls.Config{RootCAs: ca.Pool()}, Username: "viewer", Password: "look"})
	tx, err = client.Wait(ctx, 1)
	require.NoError(t, err)
	assert.Equal(t, []change.Target{"a"}, tx.Targets)
	assert.Len(t, tx.Proposals, 1)
	_, wait := client.Wait(ctx, 2)
	_, get := client.Get(ctx, "b", "/")
	_, apply := client.Apply(ctx, setRequest(hostnamePath, "z", "a"))
	_, reload := client.Reload(ctx, starter.ReloadOptions{DryRun: true})
	_, verify := client.Verify(ctx, nil)
	for _, err := range []error{wait, get, apply, reload, verify} {
		assert.Equal(t, codes.PermissionDenied, status.Code(err), err)
	}
}
