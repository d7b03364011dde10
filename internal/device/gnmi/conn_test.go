package gnmi_test

import (
	"context"
	"crypto/sha256"
	"crypto/tls"
	"net"
	"runtime"
	"slices"
	"strings"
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
	"github.com/lockstep-config/lockstep/internal/testkit/certtest"
)

func pin(c *certtest.Certificate) profile.Pin { return sha256.Sum256(c.TLS.Leaf.Raw) }

func serving(c *certtest.Certificate) simulator.Options {
	return simulator.Options{TLS: &tls.Config{Certificates: []tls.Certificate{c.TLS}}}
}

func TestDial(t *testing.T) {
	const password = "hunter2"
	// An authority's own certificate has only a Common Name, as those of many devices do.
	ca, nameless := certtest.NewCA(t), certtest.NewCA(t)
	server, client := ca.Issue(t, "router", "router.example"), ca.Issue(t, "lockstep")
	mutual, ancient := serving(server), serving(server)
	mutual.TLS.ClientAuth, mutual.TLS.ClientCAs = tls.RequireAndVerifyClientCert, ca.Pool()
	ancient.TLS.MinVersion, ancient.TLS.MaxVersion = tls.VersionTLS10, tls.VersionTLS11
	ancient.TLS.CipherSuites = []uint16{tls.TLS_ECDHE_ECDSA_WITH_AES_128_CBC_SHA}
	rsaOnly := simulator.Options{Behaviour: simulator.RSAOnlyTLS}
	guarded := simulator.Options{Username: "admin", Password: password}
	secure := func(config profile.TLS) profile.Endpoint { return profile.Endpoint{TLS: config} }
	for name, c := range map[string]struct {
		device   simulator.Options
		endpoint profile.Endpoint
		want     string // in the error
	}{
		"CA and name":         {serving(server), secure(profile.TLS{CA: ca.CertFile, ServerName: "router.example"}), ""},
		"wrong name":          {serving(server), secure(profile.TLS{CA: ca.CertFile, ServerName: "other.example"}), "tls.server_name"},
		"wrong CA":            {serving(server), secure(profile.TLS{CA: nameless.CertFile, ServerName: "router.example"}), "not trusted"},
		"missing CA":          {serving(server), secure(profile.TLS{CA: ca.CertFile + ".gone"}), "tls.ca: open"},
		"CA is no PEM":        {serving(server), secure(profile.TLS{CA: server.KeyFile}), "holds no PEM certificate"},
		"unverified":          {serving(server), secure(profile.TLS{SkipVerify: true}), ""},
		"only a Common Name":  {serving(nameless), secure(profile.TLS{CA: nameless.CertFile, ServerName: "router"}), pin(nameless).String()},
		"pinned":              {serving(nameless), secure(profile.TLS{Pin: pin(nameless)}), ""},
		"pinned, and the CA":  {serving(nameless), secure(profile.TLS{Pin: pin(nameless), CA: nameless.CertFile}), ""},
		"pinned, wrong CA":    {serving(nameless), secure(profile.TLS{Pin: pin(nameless), CA: ca.CertFile}), "unknown authority"},
		"wrong pin":           {serving(nameless), secure(profile.TLS{Pin: pin(server), SkipVerify: true}), "is not tls.pin"},
		"mutual":              {mutual, secure(profile.TLS{Pin: pin(server), Cert: client.CertFile, Key: client.KeyFile}), ""},
		"no client cert":      {mutual, secure(profile.TLS{Pin: pin(server)}), "client certificate"},
		"wrong client cert":   {mutual, secure(profile.TLS{Pin: pin(server), Cert: nameless.CertFile, Key: nameless.KeyFile}), "client certificate"},
		"RSA key exchange":    {rsaOnly, secure(profile.TLS{SkipVerify: true}), "set tls.legacy"},
		"legacy and RSA":      {rsaOnly, secure(profile.TLS{SkipVerify: true, Legacy: true}), ""},
		"legacy still checks": {rsaOnly, secure(profile.TLS{Legacy: true}), "not trusted"},
		"TLS 1.1":             {ancient, secure(profile.TLS{SkipVerify: true}), "set tls.legacy"},
		"legacy and TLS 1.1":  {ancient, secure(profile.TLS{SkipVerify: true, Legacy: true}), ""},
		"legacy and TLS 1.3":  {serving(server), secure(profile.TLS{CA: ca.CertFile, Legacy: true}), ""},
		"plaintext to TLS":    {serving(server), profile.Endpoint{Insecure: true}, "expects TLS"},
		"TLS to plaintext":    {simulator.Options{}, profile.Endpoint{}, "insecure: true"},
		"password":            {guarded, profile.Endpoint{Insecure: true, Username: "admin", Password: password}, ""},
		"wrong user":          {guarded, profile.Endpoint{Insecure: true, Username: "root", Password: password}, "rejects the credentials"},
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

func TestAnAddressWithAZone(t *testing.T) {
	interfaces, err := net.Interfaces()
	require.NoError(t, err)
	i := slices.IndexFunc(interfaces, func(i net.Interface) bool { return i.Flags&net.FlagLoopback != 0 })
	ca := certtest.NewCA(t)
	o := serving(ca.Issue(t, "router"))
	o.Listen = "[::1]:0"
	device, err := simulator.Start(o)
	if err != nil {
		t.Skipf("this test needs IPv6 on loopback: %v", err)
	}
	defer device.Close()
	e := profile.Endpoint{Address: strings.Replace(device.Address(), "]", "%"+interfaces[i].Name+"]", 1), TLS: profile.TLS{CA: ca.CertFile}}
	_, err = driver.Dial(t.Context(), e, router(t))
	require.ErrorContains(t, err, "valid for 127.0.0.1, not ::1;", "the zone is no part of the name")
	e.TLS.ServerName = "127.0.0.1"
	conn, err := driver.Dial(t.Context(), e, router(t))
	require.NoError(t, err)
	conn.Close()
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
