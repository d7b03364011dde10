package gnmi_test

import (
	"context"
	"crypto/ed25519"
	"crypto/rand"
	"crypto/sha256"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"net"
	"os"
	"path/filepath"
	"runtime"
	"testing"
	"time"

	"github.com/openconfig/gnmi/proto/gnmi"
	"github.com/stretchr/testify/require"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	dev "github.com/lockstep-config/lockstep/internal/device"
	driver "github.com/lockstep-config/lockstep/internal/device/gnmi"
	"github.com/lockstep-config/lockstep/internal/inventory/profile"
	"github.com/lockstep-config/lockstep/internal/simulator"
)

// identity is a self-signed certificate, and so its own CA.
type identity struct {
	tls.Certificate
	cert, key string
}

func newIdentity(t *testing.T, names ...string) identity {
	public, private, err := ed25519.GenerateKey(nil)
	require.NoError(t, err)
	template := &x509.Certificate{Subject: pkix.Name{CommonName: "router"}, DNSNames: names, NotAfter: time.Now().Add(time.Hour)}
	der, err := x509.CreateCertificate(rand.Reader, template, template, public, private)
	require.NoError(t, err)
	key, err := x509.MarshalPKCS8PrivateKey(private)
	require.NoError(t, err)
	id := identity{cert: filepath.Join(t.TempDir(), "cert.pem"), key: filepath.Join(t.TempDir(), "key.pem")}
	require.NoError(t, os.WriteFile(id.cert, pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: der}), 0o600))
	require.NoError(t, os.WriteFile(id.key, pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: key}), 0o600))
	id.Certificate, err = tls.LoadX509KeyPair(id.cert, id.key)
	require.NoError(t, err)
	return id
}

func (id identity) pin() profile.Pin { return sha256.Sum256(id.Leaf.Raw) }

func (id identity) serves() simulator.Options {
	return simulator.Options{TLS: &tls.Config{Certificates: []tls.Certificate{id.Certificate}}}
}

func TestDial(t *testing.T) {
	const password = "hunter2"
	server, nameless, client := newIdentity(t, "router.example"), newIdentity(t), newIdentity(t)
	mutual := server.serves()
	mutual.TLS.ClientAuth, mutual.TLS.ClientCAs = tls.RequireAndVerifyClientCert, x509.NewCertPool()
	mutual.TLS.ClientCAs.AddCert(client.Leaf)
	guarded := simulator.Options{Username: "admin", Password: password}
	secure := func(config profile.TLS) profile.Endpoint { return profile.Endpoint{TLS: config} }
	for name, c := range map[string]struct {
		device   simulator.Options
		endpoint profile.Endpoint
		want     string // in the error
	}{
		"CA and name":        {server.serves(), secure(profile.TLS{CA: server.cert, ServerName: "router.example"}), ""},
		"wrong name":         {server.serves(), secure(profile.TLS{CA: server.cert}), "tls.server_name"},
		"wrong CA":           {server.serves(), secure(profile.TLS{CA: client.cert, ServerName: "router.example"}), "not trusted"},
		"missing CA":         {server.serves(), secure(profile.TLS{CA: server.cert + ".gone"}), "tls.ca: open"},
		"CA is no PEM":       {server.serves(), secure(profile.TLS{CA: server.key}), "holds no PEM certificate"},
		"unverified":         {server.serves(), secure(profile.TLS{SkipVerify: true}), ""},
		"only a Common Name": {nameless.serves(), secure(profile.TLS{CA: nameless.cert, ServerName: "router"}), nameless.pin().String()},
		"pinned":             {nameless.serves(), secure(profile.TLS{Pin: nameless.pin()}), ""},
		"pinned, and the CA": {nameless.serves(), secure(profile.TLS{Pin: nameless.pin(), CA: nameless.cert}), ""},
		"pinned, wrong CA":   {nameless.serves(), secure(profile.TLS{Pin: nameless.pin(), CA: server.cert}), "unknown authority"},
		"wrong pin":          {nameless.serves(), secure(profile.TLS{Pin: server.pin(), SkipVerify: true}), "is not tls.pin"},
		"mutual":             {mutual, secure(profile.TLS{Pin: server.pin(), Cert: client.cert, Key: client.key}), ""},
		"no client cert":     {mutual, secure(profile.TLS{Pin: server.pin()}), "client certificate"},
		"wrong client cert":  {mutual, secure(profile.TLS{Pin: server.pin(), Cert: nameless.cert, Key: nameless.key}), "client certificate"},
		"plaintext to TLS":   {server.serves(), profile.Endpoint{Insecure: true}, "expects TLS"},
		"TLS to plaintext":   {simulator.Options{}, profile.Endpoint{}, "insecure: true"},
		"password":           {guarded, profile.Endpoint{Insecure: true, Username: "admin", Password: password}, ""},
		"wrong user":         {guarded, profile.Endpoint{Insecure: true, Username: "root", Password: password}, "rejects the credentials"},
	} {
		t.Run(name, func(t *testing.T) {
			c.endpoint.Address = startDevice(t, c.device).Address()
			conn, err := driver.Dial(t.Context(), c.endpoint, router(t))
			if c.want != "" {
				require.ErrorContains(t, err, c.want)
				require.NotContains(t, err.Error(), password)
				return
			}
			require.NoError(t, err)
			defer conn.Close()
			require.NoError(t, conn.Apply(t.Context(), rename("a"), nil, dev.Timer{}))
		})
	}
}

func listen(t *testing.T) (net.Listener, profile.Endpoint) {
	l, err := net.Listen("tcp", "127.0.0.1:0")
	require.NoError(t, err)
	t.Cleanup(func() { _ = l.Close() })
	return l, profile.Endpoint{Address: l.Addr().String(), Insecure: true}
}

func TestDialASilentOrClosedPort(t *testing.T) {
	l, e := listen(t)
	e.Timeout = 50 * time.Millisecond
	for _, e.Insecure = range []bool{true, false} {
		_, err := driver.Dial(t.Context(), e, router(t))
		require.ErrorContains(t, err, "timeout")
	}
	require.NoError(t, l.Close())
	e.Timeout = patience
	_, err := driver.Dial(t.Context(), e, router(t))
	require.ErrorContains(t, err, "connection refused")
}

// scripted is a device whose errors say nothing useful, or too much.
type scripted struct {
	gnmi.UnimplementedGNMIServer
	set func(*gnmi.SetRequest) error
}

func (scripted) Capabilities(context.Context, *gnmi.CapabilityRequest) (*gnmi.CapabilityResponse, error) {
	return &gnmi.CapabilityResponse{}, nil
}

func (s scripted) Set(_ context.Context, req *gnmi.SetRequest) (*gnmi.SetResponse, error) {
	return &gnmi.SetResponse{}, s.set(req)
}

func dialScripted(t *testing.T, set func(*gnmi.SetRequest) error) (*driver.Conn, *grpc.Server) {
	return dialDevice(t, scripted{set: set})
}

func serve(t *testing.T, device gnmi.GNMIServer) (profile.Endpoint, *grpc.Server) {
	l, e := listen(t)
	server := grpc.NewServer()
	gnmi.RegisterGNMIServer(server, device)
	go func() { _ = server.Serve(l) }()
	t.Cleanup(server.Stop)
	return e, server
}

func dialDevice(t *testing.T, device gnmi.GNMIServer) (*driver.Conn, *grpc.Server) {
	e, server := serve(t, device)
	e.Username, e.Password = "admin", "hunter2"
	conn, err := driver.Dial(t.Context(), e, router(t))
	require.NoError(t, err)
	t.Cleanup(conn.Close)
	return conn, server
}

func TestPermissionDeniedIsToldApartWithoutItsText(t *testing.T) {
	denied := status.Error(codes.PermissionDenied, "denied to admin/hunter2")
	readOnly, _ := dialScripted(t, func(*gnmi.SetRequest) error { return denied })
	require.NoError(t, readOnly.Claim(t.Context(), dev.Election{Low: 1}))
	require.Equal(t, "denied to admin/(hidden)", refusal(t, readOnly.Apply(t.Context(), rename("a"), nil, dev.Timer{})).Text)

	fenced, _ := dialScripted(t, func(req *gnmi.SetRequest) error {
		if len(req.Extension) > 0 {
			return denied
		}
		return nil
	})
	require.ErrorIs(t, fenced.Claim(t.Context(), dev.Election{Low: 1}), dev.ErrSuperseded)
	require.ErrorIs(t, fenced.Apply(t.Context(), rename("a"), nil, dev.Timer{}), dev.ErrSuperseded)
}

func requireDone(t *testing.T, conn *driver.Conn) {
	select {
	case <-conn.Done():
	case <-time.After(patience):
		require.Fail(t, "the lost connection went unnoticed")
	}
}

func TestAConnNeverReconnects(t *testing.T) {
	r := routerRig(t, 0, profile.Endpoint{})
	r.device.RestartEmpty()
	requireDone(t, r.Conn)
	for range 3 {
		requireTransient(t, r.apply(rename("a")), "connection lost")
	}
	require.Zero(t, r.device.Connections())

	conn, server := dialScripted(t, nil)
	server.GracefulStop()
	requireDone(t, conn)
}

// BenchmarkIdleConnections counts both ends: the simulated devices are in the same process.
func BenchmarkIdleConnections(b *testing.B) {
	const devices = 1000
	inUse := func() float64 {
		var m runtime.MemStats
		runtime.GC()
		runtime.ReadMemStats(&m)
		return float64(m.HeapAlloc + m.StackInuse)
	}
	for b.Loop() {
		before := inUse()
		rigs := make([]*rig, devices)
		for i := range rigs {
			rigs[i] = newRig(b, router(b), simulator.Options{NoJournal: true}, profile.Endpoint{})
		}
		b.ReportMetric((inUse()-before)/devices/1024, "KiB/device")
		for _, r := range rigs {
			r.Close()
			r.device.Close()
		}
	}
}
