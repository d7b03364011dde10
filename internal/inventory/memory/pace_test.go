package memory

import (
	"runtime"
	"testing"

	"github.com/stretchr/testify/assert"
)

func TestPace(t *testing.T) {
	const MiB = 1 << 20
	for _, c := range []struct {
		live, beside, limit Bytes
		percent             int
	}{
		{live: 0, percent: 400, limit: roomy},
		{live: 128 * MiB, beside: 50 * MiB, percent: 200, limit: roomy},
		{live: 500 * MiB, beside: 400 * MiB, percent: 51, limit: 1000 * MiB}, // Many stacks take nothing from the heap's room.
		{live: 5000 * MiB, percent: 25, limit: 6000 * MiB},
	} {
		percent, limit := pace(c.live, c.beside)
		assert.Equal(t, c.percent, percent, c.live)
		assert.Equal(t, c.limit, limit, c.live)
	}
}

func TestEveryCollectionIsHeardOf(t *testing.T) {
	heard := make(chan struct{}, 1)
	afterEachCollection(func() {
		select {
		case heard <- struct{}{}:
		default:
		}
	})
	for times := 0; times < 3; runtime.GC() {
		select {
		case <-heard:
			times++
		default:
		}
	}
	assert.Positive(t, besideHeap())
}
