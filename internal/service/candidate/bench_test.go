package candidate_test

import (
	"fmt"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/lockstep-config/lockstep/internal/data/leaf"
	"github.com/lockstep-config/lockstep/internal/protocol/rules"
	"github.com/lockstep-config/lockstep/internal/store"
	"github.com/lockstep-config/lockstep/internal/testkit/servicetest"
)

// BenchmarkBegin shows that the cost does not depend on the size of the configuration.
func BenchmarkBegin(b *testing.B) {
	for _, size := range []int{100, 100_000} {
		b.Run(fmt.Sprintf("leaves=%d", size), func(b *testing.B) {
			r := start(b, servicetest.Options{})
			leaves := make([]leaf.Leaf, size)
			for n := range leaves {
				leaves[n] = leaf.Leaf{Path: leaf.Path(fmt.Sprintf("/interfaces/interface[name=eth%d]/name", n)), Value: leaf.Value(fmt.Sprintf(`"eth%d"`, n))}
			}
			require.NoError(b, r.Store.Step(r.Admin, func(st *store.State) error {
				st.Target("leaf1").Revision = st.Write("leaf1", leaf.Compare(nil, leaves), rules.Author{})
				return nil
			}))
			// The store files a large commit in the background, and a read waits for that.
			_, err := r.Store.Leaves(r.Admin, "leaf1", hostname, store.Latest)
			require.NoError(b, err)
			b.ReportAllocs()
			for b.Loop() {
				id := r.begin()
				b.StopTimer()
				require.NoError(b, r.service.Abort(r.Admin, id))
				b.StartTimer()
			}
		})
	}
}

// BenchmarkPreview shows that the cost of working out a one-leaf write does not grow with the candidate's earlier writes to the target.
func BenchmarkPreview(b *testing.B) {
	for _, earlier := range []int{1, 500} {
		b.Run(fmt.Sprintf("earlier=%d", earlier), func(b *testing.B) {
			r := start(b, servicetest.Options{})
			writes := make([]changes, earlier)
			for n := range writes {
				writes[n] = set("leaf1", fmt.Sprintf("/interfaces/interface[name=eth%d]/config/description", n), "x")
			}
			id := r.begin(writes...)
			for b.Loop() {
				_, err := r.service.Preview(r.Admin, id, set("leaf1", hostname, "a"))
				require.NoError(b, err)
			}
		})
	}
}
