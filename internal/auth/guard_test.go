package auth_test

import (
	"context"
	"crypto/tls"
	"log/slog"
	"net"
	"os"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/crypto/bcrypt"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/credentials"
	"google.golang.org/grpc/credentials/insecure"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/types/known/wrapperspb"

	"github.com/lockstep-config/lockstep/internal/auth"
	"github.com/lockstep-config/lockstep/internal/failure"
	"github.com/lockstep-config/lockstep/internal/inventory/config"
	"github.com/lockstep-config/lockstep/internal/testkit/certtest"
)

// server answers each method with its caller's name. Its one stream does so once, and then stays open.
type server struct {
	*auth.Guard
	address string
}

func serve(tb testing.TB, security config.Security) server {
	tb.Helper()
	guard, err := auth.NewGuard(security, map[string]auth.Access{
		"/t/Public": auth.Public, "/t/Read": auth.Read, "/t/Write": auth.Write, "/t/Admin": auth.Admin, "/t/Stream": auth.Read,
	}, slog.New(slog.DiscardHandler))
	require.NoError(tb, err)

	name := func(ctx context.Context, _ any) (any, error) { return wrapperspb.String(auth.From(ctx).Name), nil }
	service := grpc.ServiceDesc{ServiceName: "t"}
	for _, method := range []string{"Public", "Read", "Write", "Admin", "Unlisted"} {
		service.Methods = append(service.Methods, grpc.MethodDesc{
			MethodName: method,
			Handler: func(_ any, ctx context.Context, _ func(any) error, intercept grpc.UnaryServerInterceptor) (any, error) {
				return intercept(ctx, nil, &grpc.UnaryServerInfo{FullMethod: "/t/" + method}, name)
			},
		})
	}
	for _, method := range []string{"Stream", "UnlistedStream"} {
		service.Streams = append(service.Streams, grpc.StreamDesc{StreamName: method, ServerStreams: true, Handler: func(_ any, s grpc.ServerStream) error {
			err := s.SendMsg(wrapperspb.String(auth.From(s.Context()).Name))
			<-s.Context().Done()
			return err
		}})
	}
	s := grpc.NewServer(guard.ServerOptions()...)
	s.RegisterService(&service, nil)
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	require.NoError(tb, err)
	go func() { _ = s.Serve(listener) }()
	tb.Cleanup(s.Stop)
	return server{guard, listener.Addr().String()}
}

type client struct {
	tb      testing.TB
	conn    *grpc.ClientConn
	headers []string
}

// dial uses TLS if it has a CA to trust.
func (s server) dial(tb testing.TB, ca *certtest.Certificate, own ...tls.Certificate) client {
	tb.Helper()
	transport := insecure.NewCredentials()
	if ca != nil {
		transport = credentials.NewTLS(&tls.Config{RootCAs: ca.Pool(), Certificates: own})
	}
	conn, err := grpc.NewClient(s.address, grpc.WithTransportCredentials(transport))
	require.NoError(tb, err)
	tb.Cleanup(func() { _ = conn.Close() })
	return client{tb: tb, conn: conn}
}

func (c client) with(headers ...string) client {
	c.headers = headers
	return c
}

func (c client) as(name string) client { return c.with("username", name, "password", name+"'s secret") }

// outcome is the caller's name as the handler saw it, or the code of the refusal.
func outcome(name *wrapperspb.StringValue, err error) string {
	if err != nil {
		return status.Code(err).String()
	}
	return name.GetValue()
}

func (c client) call(method string) string {
	reply := new(wrapperspb.StringValue)
	return outcome(reply, c.conn.Invoke(metadata.AppendToOutgoingContext(c.tb.Context(), c.headers...), "/t/"+method, reply, reply))
}

// open returns a function that waits for the stream's next outcome.
func (c client) open(method string) func() string {
	stream, err := c.conn.NewStream(metadata.AppendToOutgoingContext(c.tb.Context(), c.headers...), &grpc.StreamDesc{ServerStreams: true}, "/t/"+method)
	require.NoError(c.tb, err)
	return func() string {
		reply := new(wrapperspb.StringValue)
		return outcome(reply, stream.RecvMsg(reply))
	}
}

var (
	denied          = codes.PermissionDenied.String()
	unauthenticated = codes.Unauthenticated.String()
	unavailable     = codes.Unavailable.String()
)

func reader() config.Role { return config.Role{ReadOnly: []string{"*"}} }
func writer() config.Role { return config.Role{ReadWrite: []string{"leaf*"}} }

func users(tb testing.TB, roles map[string]config.Role) config.Security {
	a := &config.Auth{Users: map[string]config.User{}}
	for name, role := range roles {
		hash, err := bcrypt.GenerateFromPassword([]byte(name+"'s secret"), bcrypt.MinCost)
		require.NoError(tb, err)
		a.Users[name] = config.User{PasswordHash: string(hash), Role: role}
	}
	return config.Security{Auth: a}
}

func TestWithoutAuthEverybodyIsAdminOfListedMethods(t *testing.T) {
	c := serve(t, config.Security{}).dial(t, nil)
	assert.Equal(t, auth.Anonymous, c.call("Admin"))
	assert.Equal(t, auth.Anonymous, c.as("unproven").call("Admin"))
	assert.Equal(t, auth.Anonymous, c.open("Stream")())
	assert.Equal(t, denied, c.call("Unlisted"))
	assert.Equal(t, denied, c.open("UnlistedStream")())
}

func TestRolesAgainstMethods(t *testing.T) {
	c := serve(t, users(t, map[string]config.Role{"n": {}, "r": reader(), "w": writer(), "a": {ReadWrite: []string{"*"}}})).dial(t, nil)
	for name, want := range map[string][]string{
		"x": {"", unauthenticated, unauthenticated, unauthenticated, unauthenticated, denied},
		"n": {"", denied, denied, denied, denied, denied},
		"r": {"", "r", "r", denied, denied, denied},
		"w": {"", "w", "w", "w", denied, denied},
		"a": {"", "a", "a", "a", "a", denied},
	} {
		c := c.as(name)
		assert.Equal(t, want, []string{c.call("Public"), c.open("Stream")(), c.call("Read"), c.call("Write"), c.call("Admin"), c.call("Unlisted")})
	}
}

func TestOnlyTheUsersOwnPasswordPasses(t *testing.T) {
	c := serve(t, users(t, map[string]config.Role{"alice": reader()})).dial(t, nil)
	for range 2 { // the second time, the right password is remembered
		assert.Equal(t, unauthenticated, c.call("Read"))
		assert.Equal(t, unauthenticated, c.with("username", "alice").call("Read"))
		assert.Equal(t, unauthenticated, c.with("username", "alice", "password", "wrong").call("Read"))
		assert.Equal(t, unauthenticated, c.with("username", "nobody", "password", "alice's secret").call("Read"))
		assert.Equal(t, "alice", c.as("alice").call("Read"))
	}
}

func TestHashPassword(t *testing.T) {
	longest := strings.Repeat("x", 72)
	hash, err := auth.HashPassword(longest)
	require.NoError(t, err)
	c := serve(t, config.Security{Auth: &config.Auth{Users: map[string]config.User{"u": {PasswordHash: hash, Role: reader()}}}}).dial(t, nil)
	assert.Equal(t, "u", c.with("username", "u", "password", longest).call("Read"))
	assert.Equal(t, unauthenticated, c.with("username", "u", "password", longest+"y").call("Read"))
	for _, password := range []string{"", longest + "y", "pässword", "a\n"} {
		_, err := auth.HashPassword(password)
		assert.True(t, failure.Invalid.Is(err))
	}
}

func TestReplaceEndsTheStreamsOfThoseWhoLoseRights(t *testing.T) {
	s := serve(t, users(t, map[string]config.Role{"stays": reader(), "goes": reader(), "shrinks": reader()}))
	c := s.dial(t, nil)
	streams := map[string]func() string{}
	for _, name := range []string{"stays", "goes", "shrinks"} {
		streams[name] = c.as(name).open("Stream")
		require.Equal(t, name, streams[name]())
	}
	require.NoError(t, s.Replace(users(t, map[string]config.Role{"stays": reader(), "shrinks": writer()})))
	assert.Equal(t, unauthenticated, streams["goes"]())
	assert.Equal(t, unauthenticated, streams["shrinks"]())
	assert.Equal(t, unauthenticated, c.as("goes").call("Read"))
	assert.Equal(t, "shrinks", c.as("shrinks").call("Write"))

	// Only this second version denies "stays", so the code shows that its stream outlived the first.
	require.NoError(t, s.Replace(users(t, map[string]config.Role{"stays": {}})))
	assert.Equal(t, denied, streams["stays"]())
}

func serverTLS(t *testing.T, ca *certtest.Certificate) config.TLS {
	own := ca.Issue(t, "lockstep")
	return config.TLS{Cert: own.CertFile, Key: own.KeyFile, ClientCA: ca.CertFile}
}

func TestAFailedReplaceChangesNothing(t *testing.T) {
	ca := certtest.NewCA(t)
	good := users(t, map[string]config.Role{"alice": reader()})
	good.TLS = serverTLS(t, ca)
	s := serve(t, good)
	broken := users(t, map[string]config.Role{"bob": reader()})
	broken.TLS = good.TLS
	broken.TLS.ClientCA = good.TLS.Key

	assert.ErrorContains(t, s.Replace(config.Security{Auth: good.Auth}), "turning tls on or off needs a restart")
	assert.ErrorContains(t, s.Replace(config.Security{TLS: good.TLS}), "turning authentication off needs a restart")
	assert.ErrorContains(t, s.Replace(broken), "holds no PEM certificate")
	assert.Equal(t, "alice", s.dial(t, ca, ca.Issue(t, "any").TLS).as("alice").call("Read"))
}

func TestMutualTLSAloneNamesAnAdmin(t *testing.T) {
	ca := certtest.NewCA(t)
	s := serve(t, config.Security{TLS: serverTLS(t, ca)})
	assert.Equal(t, "ci", s.dial(t, ca, ca.Issue(t, "ci").TLS).call("Admin"))
	assert.Equal(t, unavailable, s.dial(t, ca, certtest.NewCA(t).Issue(t, "ci").TLS).call("Read"))
	assert.Equal(t, unavailable, s.dial(t, ca).call("Read"))
	assert.Equal(t, unavailable, s.dial(t, nil).call("Read"))
	assert.ErrorContains(t, s.Replace(config.Security{TLS: config.TLS{Cert: "c", Key: "k"}}), "turning authentication off")
}

func TestCertificatesBesidePasswords(t *testing.T) {
	ca := certtest.NewCA(t)
	security := users(t, map[string]config.Role{"alice": writer()})
	security.Auth.Certificates = map[string]config.Role{"ci": writer(), "monitor.example.net": reader()}
	security.TLS = serverTLS(t, ca)
	security.TLS.ClientCertOptional = true
	s := serve(t, security)

	ci := s.dial(t, ca, ca.Issue(t, "ci").TLS)
	assert.Equal(t, "ci", ci.call("Write"))
	assert.Equal(t, "alice", ci.as("alice").call("Write"))
	assert.Equal(t, unauthenticated, ci.as("mallory").call("Read"))
	assert.Equal(t, "monitor.example.net", s.dial(t, ca, ca.Issue(t, "", "monitor.example.net").TLS).call("Read"))
	assert.Equal(t, denied, s.dial(t, ca, ca.Issue(t, "alice").TLS).call("Read"))
	assert.Equal(t, "alice", s.dial(t, ca).as("alice").call("Write"))
	assert.Equal(t, unauthenticated, s.dial(t, ca).call("Read"))
}

func TestCertificatesAreReloaded(t *testing.T) {
	old, renewed := certtest.NewCA(t), certtest.NewCA(t)
	files, next := serverTLS(t, old), serverTLS(t, renewed)
	oldClient, newClient := old.Issue(t, "old").TLS, renewed.Issue(t, "new").TLS
	s := serve(t, config.Security{TLS: files})

	require.NoError(t, os.Rename(next.Cert, files.Cert))
	assert.Equal(t, "old", s.dial(t, old, oldClient).call("Read"), "a certificate without its key is not used")
	require.NoError(t, os.Rename(next.Key, files.Key))
	assert.Equal(t, "old", s.dial(t, renewed, oldClient).call("Read"))
	require.NoError(t, os.Remove(files.ClientCA))
	assert.Equal(t, unavailable, s.dial(t, renewed).call("Read"), "a missing CA does not turn mutual TLS off")
	require.NoError(t, os.Rename(next.ClientCA, files.ClientCA))
	assert.Equal(t, "new", s.dial(t, renewed, newClient).call("Read"))
	assert.Equal(t, unavailable, s.dial(t, renewed, oldClient).call("Read"))
}

// BenchmarkCall shows what a remembered password adds to a call.
func BenchmarkCall(b *testing.B) {
	for name, security := range map[string]config.Security{"open": {}, "password": users(b, map[string]config.Role{"alice": reader()})} {
		c := serve(b, security).dial(b, nil).as("alice")
		b.Run(name, func(b *testing.B) {
			for b.Loop() {
				require.NotEqual(b, unauthenticated, c.call("Read"))
			}
		})
	}
}
