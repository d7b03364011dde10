package scenario

import (
	"slices"
	"strings"

	"github.com/openconfig/gnmi/proto/gnmi"
	"github.com/openconfig/gnmi/proto/gnmi_ext"
	"github.com/stretchr/testify/require"
	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials/insecure"

	"github.com/lockstep-config/lockstep/internal/testkit/testbed"
)

// edit changes the configuration file, as an operator would before a reload.
func (s *story) edit(what string, args []string) {
	target := func() *testbed.Target {
		at := slices.IndexFunc(s.options.Targets, func(t testbed.Target) bool { return t.Name == args[0] })
		require.GreaterOrEqual(s.t, at, 0, "there is no target %s", args[0])
		return &s.options.Targets[at]
	}
	switch what {
	case "model":
		if s.options.Model = testbed.DemoModel(); args[0] == "wide" {
			s.options.Model = testbed.WideModel(s.t)
		}
	case "settings":
		target().Settings = strings.Join(args[1:], " ")
	case "add":
		s.options.Targets = append(s.options.Targets, testbed.Target{Name: args[0]})
	case "remove":
		s.options.Targets = slices.DeleteFunc(s.options.Targets, func(t testbed.Target) bool { return t.Name == args[0] })
	case "name":
		target().Name, s.Devices[args[1]] = args[1], s.device(args[0])
	case "address":
		s.Devices["old-"+args[0]], s.Devices[args[0]] = s.Devices[args[0]], s.Devices[args[1]]
	default:
		s.t.Fatalf("no such edit: %s", what)
	}
	s.Configure(s.options)
}

// outbid claims a device for another master, whose election ID no term comes near.
func (s *story) outbid(name string) {
	conn, err := grpc.NewClient(s.device(name).Address(), grpc.WithTransportCredentials(insecure.NewCredentials()))
	require.NoError(s.t, err)
	defer conn.Close()
	claim := &gnmi_ext.MasterArbitration{ElectionId: &gnmi_ext.Uint128{High: 5, Low: 7}}
	_, err = gnmi.NewGNMIClient(conn).Set(s.t.Context(), &gnmi.SetRequest{
		Extension: []*gnmi_ext.Extension{{Ext: &gnmi_ext.Extension_MasterArbitration{MasterArbitration: claim}}},
	})
	require.NoError(s.t, err)
}
