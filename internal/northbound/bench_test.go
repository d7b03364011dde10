package northbound

import (
	"fmt"
	"strings"
	"testing"

	"github.com/openconfig/gnmi/proto/gnmi"
	"github.com/stretchr/testify/require"
	"google.golang.org/protobuf/proto"

	"github.com/lockstep-config/lockstep/internal/config"
	"github.com/lockstep-config/lockstep/internal/coordinator"
	"github.com/lockstep-config/lockstep/internal/inventory"
)

// BenchmarkSet measures this package's own part of a Set: from the bytes to the change, and the results.
func BenchmarkSet(b *testing.B) {
	inv, err := inventory.Build(config.New(), nil)
	require.NoError(b, err)
	s := New(&coordinator.Coordinator{Inventory: inventory.NewLive(inv)}, nil, nil)
	in := newIntake(s.coordinator.Inventory, int64(inv.Limits.RequestSize))
	for _, size := range []struct{ updates, bytes int }{{1, 10}, {1000, 10}, {100_000, 10}, {1, 200 << 10}, {1, 20 << 20}} {
		req := &gnmi.SetRequest{Prefix: &gnmi.Path{Target: "leaf1"}}
		for n := range size.updates {
			req.Update = append(req.Update, &gnmi.Update{
				Path: &gnmi.Path{Elem: []*gnmi.PathElem{
					{Name: "interfaces"}, {Name: "interface", Key: map[string]string{"name": fmt.Sprint("eth", n)}}, {Name: "config"}, {Name: "description"},
				}},
				Val: &gnmi.TypedValue{Value: &gnmi.TypedValue_StringVal{StringVal: strings.Repeat("x", size.bytes)}},
			})
		}
		raw, err := proto.Marshal(req)
		require.NoError(b, err)
		b.Run(fmt.Sprintf("updates=%d/bytes=%d", size.updates, size.bytes), func(b *testing.B) {
			b.ReportAllocs()
			b.SetBytes(int64(len(raw)))
			for b.Loop() {
				var req gnmi.SetRequest
				require.NoError(b, in.check(raw, &req))
				require.NoError(b, decode(raw, &req))
				_, err := s.readSet(b.Context(), &req)
				require.NoError(b, err)
				require.Len(b, results(&req), size.updates)
			}
		})
	}
}
