// Package effort lets a read give up once it turns out to be long, so that a page can answer at once and get that read's
// result later. It counts work instead of time, so the same read of the same data always ends the same way.
package effort

import (
	"context"
	"strings"
	"sync/atomic"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/status"
)

// Rows is what a limited call may spend. A row is the work of passing over one leaf in the store, which is about a microsecond.
const Rows = 1000

const (
	header  = "lockstep-limit-effort"
	tooLong = "the read is too long for a call with " + header
)

// Ask has the server limit each read that is called with the context.
func Ask(ctx context.Context) context.Context {
	return metadata.AppendToOutgoingContext(ctx, header, "true")
}

type leftKey struct{}

// Grant limits the context of an incoming call, if its client has asked for that.
func Grant(ctx context.Context) context.Context {
	if len(metadata.ValueFromIncomingContext(ctx, header)) == 0 {
		return ctx
	}
	return Limit(ctx)
}

// Limit returns a context that may spend Rows.
func Limit(ctx context.Context) context.Context {
	left := new(atomic.Int64)
	left.Store(Rows)
	return context.WithValue(ctx, leftKey{}, left)
}

// Limited reports whether the context has a limit.
func Limited(ctx context.Context) bool { return ctx.Value(leftKey{}) != nil }

// Spend comes before the work on so many rows. It fails if the context has a limit, and they exceed what is left of that.
func Spend(ctx context.Context, rows int) error {
	if left, limited := ctx.Value(leftKey{}).(*atomic.Int64); limited && left.Add(-int64(rows)) < 0 {
		return status.Error(codes.DeadlineExceeded, tooLong)
	}
	return nil
}

// Unbounded is Spend for work whose size is not known.
func Unbounded(ctx context.Context) error { return Spend(ctx, Rows+1) }

// Exceeded reports whether a call has given up for its limit.
func Exceeded(err error) bool {
	return status.Code(err) == codes.DeadlineExceeded && strings.HasSuffix(err.Error(), tooLong)
}
