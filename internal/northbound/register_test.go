package northbound_test

import (
	"bytes"
	"context"
	"log/slog"
	"net"
	"testing"

	"github.com/openconfig/gnmi/proto/gnmi"
	"github.com/stretchr/testify/require"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/credentials/insecure"

	"github.com/lockstep-config/lockstep/internal/northbound"
)

type panicking struct{ gnmi.UnimplementedGNMIServer }

func (panicking) Get(context.Context, *gnmi.GetRequest) (*gnmi.GetResponse, error) { panic("a secret") }

func (panicking) Subscribe(gnmi.GNMI_SubscribeServer) error { panic("a secret") }

func TestAPanicEndsOnlyItsCall(t *testing.T) {
	var log bytes.Buffer
	server := grpc.NewServer(northbound.ServerOptions(slog.New(slog.NewTextHandler(&log, nil)))...)
	gnmi.RegisterGNMIServer(server, panicking{})
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	require.NoError(t, err)
	go func() { _ = server.Serve(listener) }() // It ends with the stop below.
	conn, err := grpc.NewClient(listener.Addr().String(), grpc.WithTransportCredentials(insecure.NewCredentials()))
	require.NoError(t, err)
	defer conn.Close()

	_, err = gnmi.NewGNMIClient(conn).Get(t.Context(), &gnmi.GetRequest{})
	requireStatus(t, err, codes.Internal, "bug")
	stream, err := gnmi.NewGNMIClient(conn).Subscribe(t.Context())
	require.NoError(t, err)
	_, err = stream.Recv()
	requireStatus(t, err, codes.Internal, "bug")

	server.GracefulStop()
	require.Contains(t, log.String(), "panicking.Subscribe")
	require.NotContains(t, log.String(), "a secret")
}
