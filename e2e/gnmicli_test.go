package e2e

import (
	"fmt"
	"os/exec"
	"strings"
	"testing"

	"github.com/openconfig/gnmi/proto/gnmi"
	"github.com/stretchr/testify/require"
	"google.golang.org/protobuf/encoding/prototext"

	"github.com/lockstep-config/lockstep/api/extension"
	"github.com/lockstep-config/lockstep/internal/testkit/sharedtest"
	"github.com/lockstep-config/lockstep/internal/testkit/testbed"
)

// gnmiCLI builds the third-party client, outside the time limit of a command, and returns its path.
func gnmiCLI(t *testing.T) string {
	out, err := exec.CommandContext(t.Context(), "go", "tool", "-n", "gnmi_cli").Output()
	require.NoError(t, err)
	return strings.TrimSpace(string(out))
}

func TestGNMICLISetsThreeDevices(t *testing.T) {
	names, program := []string{"leaf1", "leaf2", "spine1"}, gnmiCLI(t)
	bed := testbed.Start(t, testbed.Options{Model: testbed.OpenConfig(t), Targets: testbed.Targets(names...)})
	run := func(address string, args ...string) testbed.Result {
		return testbed.Exec(t, nil, program, append([]string{"-logtostderr", "-insecure", "-address", address}, args...)...)
	}
	mustRun := func(address string, args ...string) string {
		r := run(address, args...)
		require.Zero(t, r.Status, "%s%s", r.Stdout, r.Stderr)
		return r.Stdout
	}
	const eth0 = `elem{name:"interfaces"} elem{name:"interface" key{key:"name" value:"eth0"}} elem{name:"config"}`
	set := func(mtus ...int) (request string) {
		for n, name := range names {
			request += fmt.Sprintf(`update{path{target:%q elem{name:"system"} elem{name:"config"} elem{name:"hostname"}} val{string_val:%[1]q}}
				update{path{target:%[1]q %s} val{json_ietf_val:'{"name":"eth0","type":"iana-if-type:ethernetCsmacd","mtu":%d}'}}`, name, eth0, mtus[n])
		}
		return request
	}
	server := bed.Addresses().GNMI
	require.Contains(t, mustRun(server, "-capabilities"), "openconfig-interfaces")

	var answer gnmi.SetResponse
	require.NoError(t, prototext.Unmarshal([]byte(mustRun(server, "-set", "-proto", set(9000, 9001, 9002))), &answer))
	require.Len(t, answer.Response, 6)
	info, err := extension.FindInfo(answer.Extension)
	require.NoError(t, err)
	require.EqualValues(t, 1, info.Index)

	refused := run(server, "-set", "-proto", set(1500, 1500, 70000))
	require.NotZero(t, refused.Status)
	require.Contains(t, refused.Stdout+refused.Stderr, "spine1: /interfaces/interface[name=eth0]/config/mtu: 70000")

	for n, name := range names {
		var held gnmi.GetResponse
		request := `path{` + eth0 + ` elem{name:"mtu"}} path{elem{name:"system"} elem{name:"config"} elem{name:"hostname"}} encoding:JSON_IETF`
		require.NoError(t, prototext.Unmarshal([]byte(mustRun(bed.Devices[name].Address(), "-get", "-proto", request)), &held))
		require.Equal(t, fmt.Sprint(9000+n), string(held.Notification[0].Update[0].Val.GetJsonIetfVal()))
		require.Equal(t, `"`+name+`"`, string(held.Notification[1].Update[0].Val.GetJsonIetfVal()))
	}
	require.JSONEq(t, `{"leaf2":{"interfaces":{"interface":{"eth0":{"config":{"mtu":9001},"state":{"mtu":9001}}}}}}`,
		mustRun(server, "-query_type", "once", "-proto",
			`subscribe{prefix{target:"leaf2"} mode:ONCE encoding:PROTO subscription{path{elem{name:"interfaces"} elem{name:"..."} elem{name:"mtu"}}}}`))
}

func TestGNMIPageRuns(t *testing.T) {
	gnmiCLI(t)
	bed := testbed.Start(t, testbed.Options{Targets: testbed.Targets("leaf1", "leaf2")})
	script := strings.ReplaceAll(strings.Join(sharedtest.Examples(t, "gnmi.md", "sh"), "\n"), "127.0.0.1:9339", bed.Addresses().GNMI)
	r := testbed.Exec(t, []string{"TMPDIR=" + t.TempDir()}, "bash", "-ec", script)
	require.Zero(t, r.Status, "%s%s", r.Stdout, r.Stderr)
	require.Equal(t, `"edge2"`, bed.Devices["leaf2"].Leaf("/system/config/hostname"))
	require.Regexp(t, `(?s)json_ietf_val.*edge1.*"leaf2".*"edge2"`, r.Stdout)
}
