package e2e

import (
	"encoding/json"
	"fmt"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/testkit/testbed"
	"github.com/lockstep-config/lockstep/starter"
)

func manyInterfaces(target change.Target, n int) change.Request {
	entries := make([]string, n)
	for i := range entries {
		entries[i] = fmt.Sprintf(`{"name":"e%d","config":{"name":"e%[1]d","description":"d"}}`, i)
	}
	return change.Request{Changes: map[change.Target]change.Change{target: {Update: change.Assignments{
		{Path: "/interfaces", Value: json.RawMessage(`{"interface":[` + strings.Join(entries, ",") + `]}`)},
	}}}}
}

func TestAChangeTooLargeForMemoryIsRefused(t *testing.T) {
	t.Parallel()
	bed := testbed.New(t, testbed.Options{Targets: testbed.Targets("leaf1", "leaf2")})
	bed.Env = []string{"GOMEMLIMIT=200MiB"} // Changes get 25 MiB of that, and 2,000 interfaces need 18.
	bed.Start()
	client, ctx := dial(t, bed.Addresses().GNMI, starter.Config{}), patientContext(t)
	refused := func(r change.Request, why string) {
		t.Helper()
		_, err := client.Apply(ctx, r)
		assert.Equal(t, codes.ResourceExhausted, status.Code(err))
		assert.ErrorContains(t, err, "200 MiB (GOMEMLIMIT)")
		assert.ErrorContains(t, err, why)
	}
	refused(manyInterfaces("leaf1", 4000), "split the change into smaller ones")
	refused(manyInterfaces("*", 2000), "split the change into smaller ones")
	refused(manyInterfaces("leaf1", 20_000), "the request has")

	bed.MustRun("set", "*", domainPath, "contacted")
	bed.Devices["leaf1"].Offline()
	waiting, err := client.Apply(ctx, manyInterfaces("leaf1", 2000), starter.UntilCommitted())
	require.NoError(t, err)
	require.EqualValues(t, 2, waiting.Index, "what was refused is not in the log")
	refused(manyInterfaces("leaf2", 2000), "other large changes")
	bed.MustRun("set", "leaf2", domainPath, "small")

	bed.Devices["leaf1"].Online()
	_, err = client.Wait(ctx, waiting.Index)
	require.NoError(t, err)
	_, err = client.Apply(ctx, manyInterfaces("leaf2", 2000))
	require.NoError(t, err)
}
