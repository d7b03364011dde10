package gnmi_test

import (
	"context"
	"net"
	"os"
	"strings"
	"testing"

	"github.com/openconfig/gnmi/proto/gnmi"
	"github.com/stretchr/testify/require"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
)

// stateless is a device that takes any Set and gives no state: it refuses to, or says nothing if it is silent.
type stateless struct {
	gnmi.UnimplementedGNMIServer
	silent bool
}

func (stateless) Capabilities(context.Context, *gnmi.CapabilityRequest) (*gnmi.CapabilityResponse, error) {
	return &gnmi.CapabilityResponse{SupportedEncodings: []gnmi.Encoding{gnmi.Encoding_JSON_IETF}}, nil
}

func (stateless) Set(context.Context, *gnmi.SetRequest) (*gnmi.SetResponse, error) {
	return &gnmi.SetResponse{}, nil
}

func (stateless) Get(_ context.Context, req *gnmi.GetRequest) (*gnmi.GetResponse, error) {
	if req.Type == gnmi.GetRequest_CONFIG {
		return &gnmi.GetResponse{}, nil
	}
	return nil, status.Error(codes.PermissionDenied, "no licence")
}

func (d stateless) Subscribe(stream gnmi.GNMI_SubscribeServer) error {
	if d.silent {
		<-stream.Context().Done()
	}
	return status.Error(codes.Unimplemented, "no telemetry")
}

// substitute puts another device in the place of a target's simulator, before the server starts.
func (n *network) substitute(t *testing.T, target string, device gnmi.GNMIServer) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	require.NoError(t, err)
	server := grpc.NewServer()
	gnmi.RegisterGNMIServer(server, device)
	go func() { _ = server.Serve(listener) }() // It ends with the stop below.
	t.Cleanup(server.Stop)
	config, err := os.ReadFile(n.ConfigFile())
	require.NoError(t, err)
	changed := strings.Replace(string(config), n.Devices[target].Address()+`"`, listener.Addr().String()+`"`, 1)
	require.NoError(t, os.WriteFile(n.ConfigFile(), []byte(changed), 0o600))
}

func TestADeviceWithoutState(t *testing.T) {
	n := newNetwork(t, 2, "")
	n.substitute(t, "sw00", stateless{})
	n.substitute(t, "sw01", stateless{silent: true})
	n.Start()
	refusing, silent := n.client(t), n.client(t)
	const zone = "/system/clock/zone"
	for _, c := range []client{refusing, silent} {
		s := c.subscribe(sub("/system"))
		require.Equal(t, values{zone: `"UTC"`}, s.initial())
		c.mustSet(update(zone, `"CET"`))
		s.expect(values{zone: `"CET"`})
	}
	requireStatus(t, refusing.subscribe(sub(uptime)).next(), codes.Unimplemented, "sw00: "+uptime)

	require.Equal(t, values{"/system": `{"clock":{"zone":"CET"}}`}, refusing.mustGet(ask("/system")))
	_, err := refusing.get(ask("/system"), "type:STATE")
	requireStatus(t, err, codes.PermissionDenied, "sw00 refused to read /system: no licence")
}
