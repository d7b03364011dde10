package path_test

import (
	"cmp"
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/lockstep-config/lockstep/internal/data/path"
)

func TestCompareReadsDigitsAsNumbers(t *testing.T) {
	sorted := []string{
		"/a", "/a[k=2]/x", "/a[k=2]/y", "/a[k=02]/x", "/a[k=10]", "/a[k=10.0.0.9]", "/a[k=10.0.0.10]", "/a[k=18446744073709551616]",
		"/a[k=eth1]/z", "/a[k=eth1/2]", "/a[k=eth1/10]", "/a[k=eth2]", "/b",
	}
	for i, a := range sorted {
		for j, b := range sorted {
			assert.Equal(t, cmp.Compare(i, j), path.Compare(a, b), "%s, %s", a, b)
		}
	}
}
