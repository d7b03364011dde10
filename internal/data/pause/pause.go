// Package pause lets time pass.
package pause

import (
	"context"
	"time"
)

// For returns after d, or sooner if the context ends.
func For(ctx context.Context, d time.Duration) {
	select {
	case <-time.After(d):
	case <-ctx.Done():
	}
}
