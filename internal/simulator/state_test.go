package simulator_test

import (
	"testing"

	"github.com/openconfig/gnmi/proto/gnmi"
	"github.com/stretchr/testify/require"
	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials/insecure"

	"github.com/lockstep-config/lockstep/internal/simulator"
)

func TestStateFollowsConfigurationAndFaults(t *testing.T) {
	const a, b, peer = "/interfaces/interface[name=a]", "/interfaces/interface[name=b]", "/bgp/neighbors/neighbor[neighbor-address=192.0.2.1]"
	d, err := simulator.Start(simulator.Options{Operational: true, Leaves: map[string]string{
		a + "/config/mtu": "1500", b + "/config/mtu": "9216", peer + "/config/peer-as": "1",
	}})
	require.NoError(t, err)
	defer d.Close()
	conn, err := grpc.NewClient(d.Address(), grpc.WithTransportCredentials(insecure.NewCredentials()))
	require.NoError(t, err)
	defer conn.Close()
	expect := func(want ...string) {
		t.Helper()
		request := &gnmi.GetRequest{Type: gnmi.GetRequest_STATE, Encoding: gnmi.Encoding_PROTO}
		for _, name := range []string{"oper-status", "session-state"} {
			request.Path = append(request.Path, &gnmi.Path{Elem: []*gnmi.PathElem{{Name: "..."}, {Name: name}}})
		}
		answer, err := gnmi.NewGNMIClient(conn).Get(t.Context(), request)
		require.NoError(t, err)
		var got []string
		for _, n := range answer.GetNotification() {
			for _, u := range n.GetUpdate() {
				got = append(got, u.GetVal().GetStringVal())
			}
		}
		require.Equal(t, want, got)
	}
	down := func(path, value string) {
		require.NoError(t, d.Inject(simulator.Fault{Kind: simulator.Down, Path: path, Value: value}))
	}
	alter := func(path, value string) { require.NoError(t, d.Alter(path, value)) }

	down(a+"/config/mtu", "9216")
	down("/system", "fatal")
	expect("UP", "UP", "ESTABLISHED")
	alter(a+"/config/mtu", "9216")
	expect("DOWN", "UP", "ESTABLISHED")
	alter(a+"/config/mtu", "1500")
	alter(b+"/config/enabled", "false")
	down(peer, "")
	expect("UP", "DOWN", "IDLE")
	alter("/system/config/hostname", `"fatal"`)
	expect("DOWN", "DOWN", "IDLE")
	d.ClearFaults()
	alter(b+"/state/oper-status", `"TESTING"`)
	expect("UP", "TESTING", "ESTABLISHED")
}
