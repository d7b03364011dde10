package e2e

import (
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/testkit/sharedtest"
	"github.com/lockstep-config/lockstep/internal/testkit/testbed"
	"github.com/lockstep-config/lockstep/starter"
)

func TestOpenConfigChangesApplyAndRollBack(t *testing.T) {
	dir := filepath.Join(sharedtest.Root(), "internal", "yang", "tree", "testdata", "openconfig")
	modules, err := os.ReadFile(filepath.Join(dir, "modules.txt"))
	require.NoError(t, err)
	files, err := filepath.Glob(filepath.Join(dir, "*.json"))
	require.NoError(t, err)
	require.NotEmpty(t, files)
	bed := testbed.Start(t, testbed.Options{
		Model: testbed.Model{Dir: sharedtest.OpenConfig(t), Modules: strings.Fields(string(modules))}, Targets: testbed.Targets("leaf1"),
	})
	client, err := starter.Dial(bed.Addresses().GNMI, starter.Config{})
	require.NoError(t, err)
	defer client.Close()
	device := bed.Devices["leaf1"]

	var indexes []change.Index
	var before []map[string]string
	for _, file := range files {
		data, err := os.ReadFile(file)
		require.NoError(t, err)
		request, err := change.Parse(file, data)
		require.NoError(t, err)
		held := device.Leaves()
		tx, err := client.Apply(t.Context(), request)
		require.NoError(t, err, file)
		require.NotEqual(t, held, device.Leaves(), file)
		bed.MustRun("drift")
		indexes, before = append(indexes, tx.Index), append(before, held)
	}
	const bgp = "/network-instances/network-instance[name=default]/protocols/protocol[identifier=openconfig-policy-types:BGP][name=bgp]/bgp"
	require.NotEmpty(t, device.Leaf(bgp+"/neighbors/neighbor[neighbor-address=192.0.2.0]/config/peer-group"))

	_, err = client.Apply(t.Context(), change.Request{Changes: map[change.Target]change.Change{"leaf1": {Delete: []string{bgp + "/peer-groups"}}}})
	require.Equal(t, codes.InvalidArgument, status.Code(err))
	require.ErrorContains(t, err, "/config/peer-group: it refers to")

	for n, index := range slices.Backward(indexes) {
		_, err := client.Rollback(t.Context(), index)
		require.NoError(t, err, files[n])
		require.Equal(t, before[n], device.Leaves(), files[n])
	}
	require.Empty(t, device.Leaves())
	bed.MustRun("verify")
}
