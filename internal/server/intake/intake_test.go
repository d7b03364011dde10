package intake_test

import (
	"bytes"
	"context"
	"errors"
	"io"
	"log/slog"
	"net"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/openconfig/gnmi/proto/gnmi"
	"github.com/stretchr/testify/require"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/credentials/insecure"
	"google.golang.org/grpc/status"

	"github.com/lockstep-config/lockstep/api"
	"github.com/lockstep-config/lockstep/internal/auth"
	"github.com/lockstep-config/lockstep/internal/inventory"
	"github.com/lockstep-config/lockstep/internal/inventory/config"
	"github.com/lockstep-config/lockstep/internal/server/intake"
)

type panicking struct{ gnmi.UnimplementedGNMIServer }

func (panicking) Get(context.Context, *gnmi.GetRequest) (*gnmi.GetResponse, error) { panic("a secret") }

func (panicking) Subscribe(gnmi.GNMI_SubscribeServer) error { panic("a secret") }

func TestAPanicEndsOnlyItsCall(t *testing.T) {
	var log bytes.Buffer
	inv, err := inventory.Build(config.New(), nil)
	require.NoError(t, err)
	methods := map[string]auth.Access{gnmi.GNMI_Get_FullMethodName: auth.Read, gnmi.GNMI_Subscribe_FullMethodName: auth.Read}
	server := intake.NewServer(inventory.NewLive(inv), methods, slog.New(slog.NewTextHandler(&log, nil)))
	gnmi.RegisterGNMIServer(server, panicking{})
	conn := serve(t, server)

	_, err = gnmi.NewGNMIClient(conn).Get(t.Context(), &gnmi.GetRequest{})
	require.Equal(t, codes.Internal, status.Code(err))
	stream, err := gnmi.NewGNMIClient(conn).Subscribe(t.Context())
	require.NoError(t, err)
	_, err = stream.Recv()
	require.Equal(t, codes.Internal, status.Code(err))

	server.GracefulStop()
	require.Contains(t, log.String(), "panicking.Subscribe")
	require.NotContains(t, log.String(), "a secret")
}

// TestALargeRequestWaitsForRoom uses the management service, since the gNMI server's own tests cover its limits.
func TestALargeRequestWaitsForRoom(t *testing.T) {
	cfg := config.New()
	cfg.Limits.RequestSize = 1 << 20
	inv, err := inventory.Build(cfg, nil)
	require.NoError(t, err)
	server := intake.NewServer(inventory.NewLive(inv), map[string]auth.Access{api.Management_DryRun_FullMethodName: auth.Write}, slog.Default())
	service := &slow{finish: make(chan struct{})}
	api.RegisterManagementServer(server, service)
	client := api.NewManagementClient(serve(t, server))

	const calls, held = 8, 3
	outcomes := make(chan codes.Code, calls)
	for range calls {
		go func() {
			_, err := client.DryRun(t.Context(), &api.DryRunRequest{Request: strings.Repeat("x", 1_000_000)})
			outcomes <- status.Code(err)
		}()
	}
	for range calls - held {
		require.Equal(t, codes.ResourceExhausted, <-outcomes)
	}
	close(service.finish)
	for range held {
		require.Equal(t, codes.OK, <-outcomes)
	}
	require.False(t, service.overlapped.Load(), "two were worked on at once")
}

type slow struct {
	api.UnimplementedManagementServer
	finish              chan struct{}
	working, overlapped atomic.Bool
}

func (s *slow) DryRun(context.Context, *api.DryRunRequest) (*api.Diffs, error) {
	if s.working.Swap(true) {
		s.overlapped.Store(true)
	}
	defer s.working.Store(false)
	<-s.finish
	return &api.Diffs{}, nil
}

func serve(t *testing.T, server *intake.Server) *grpc.ClientConn {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	require.NoError(t, err)
	go func() { _ = server.Serve(listener) }() // It ends with the stop below.
	t.Cleanup(server.Stop)
	conn, err := grpc.NewClient(listener.Addr().String(), grpc.WithTransportCredentials(insecure.NewCredentials()))
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, conn.Close()) })
	return conn
}

// blocked answers nothing until it is released.
type blocked struct {
	gnmi.UnimplementedGNMIServer
	entered, release chan struct{}
}

func (b blocked) Get(context.Context, *gnmi.GetRequest) (*gnmi.GetResponse, error) {
	b.entered <- struct{}{}
	<-b.release
	return &gnmi.GetResponse{}, nil
}

func (b blocked) Subscribe(stream gnmi.GNMI_SubscribeServer) error {
	if _, err := stream.Recv(); err != nil {
		return err
	}
	b.entered <- struct{}{}
	<-b.release
	return nil
}

func TestReadsAndSubscriptionsAreCounted(t *testing.T) {
	const working, waiting, subscriptions = 64, 1024, 2
	cfg := config.New()
	cfg.Limits.Subscriptions = subscriptions
	inv, err := inventory.Build(cfg, nil)
	require.NoError(t, err)
	methods := map[string]auth.Access{gnmi.GNMI_Get_FullMethodName: auth.Read, gnmi.GNMI_Subscribe_FullMethodName: auth.Read}
	server := intake.NewServer(inventory.NewLive(inv), methods, slog.Default())
	service := blocked{entered: make(chan struct{}, 2*waiting), release: make(chan struct{})}
	gnmi.RegisterGNMIServer(server, service)
	client := gnmi.NewGNMIClient(serve(t, server))
	get := func() error {
		_, err := client.Get(t.Context(), &gnmi.GetRequest{})
		return err
	}
	subscribe := func() error {
		stream, err := client.Subscribe(t.Context())
		if err == nil {
			_ = stream.Send(&gnmi.SubscribeRequest{}) // If it fails, Recv says why.
			_, err = stream.Recv()
		}
		if errors.Is(err, io.EOF) {
			return nil
		}
		return err
	}

	outcomes := make(chan error, 2*waiting)
	overfill := func(call func() error, admitted, running int) {
		for range admitted + 1 {
			go func() { outcomes <- call() }()
		}
		require.Equal(t, codes.ResourceExhausted, status.Code(<-outcomes))
		for range running {
			<-service.entered
		}
		require.Empty(t, service.entered)
	}
	overfill(get, working+waiting, working)
	overfill(subscribe, subscriptions, subscriptions)
	close(service.release)
	for range working + waiting + subscriptions {
		require.NoError(t, <-outcomes)
	}
	require.NoError(t, errors.Join(get(), subscribe()), "each has given its place back")
}
