package memory

import (
	"runtime"
	"testing"

	"github.com/stretchr/testify/assert"
)

func TestPace(t *testing.T) {
	const MiB = 1 << 20
	for _, c := range []struct {
		live, stacks, beside, limit Bytes
		percent                     int
	}{
		{live: 0, percent: 400, limit: roomy},
		{live: 128 * MiB, beside: 50 * MiB, percent: 200, limit: roomy},
		{live: 600 * MiB, stacks: 10 * MiB, beside: 50 * MiB, percent: 42, limit: 725 * MiB},     // a large change
		{live: 400 * MiB, stacks: 200 * MiB, beside: 250 * MiB, percent: 200, limit: 1450 * MiB}, // a large fleet
		{live: 5000 * MiB, percent: 25, limit: 5625 * MiB},
	} {
		percent, limit := pace(c.live, c.stacks, c.beside)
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
	assert.Positive(t, stacks())
	assert.Greater(t, besideHeap(), stacks())
}
