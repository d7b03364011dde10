package gnmi

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/lockstep-config/lockstep/internal/device"
)

// refused reports whether err is a Refusal with one of the codes.
func refused(err error, with ...codes.Code) bool {
	r, ok := errors.AsType[*device.Refusal](err)
	return ok && slices.Contains(with, r.Code)
}

// call runs one RPC within the endpoint's timeout, and classifies its error.
func (c *Conn) call(ctx context.Context, name string, rpc func(context.Context) error) error {
	return c.unlessLockedOut(ctx, name, c.attempt(ctx, name, rpc))
}

// unlessLockedOut turns a PermissionDenied into a transient error if the device no longer accepts the credentials.
func (c *Conn) unlessLockedOut(ctx context.Context, name string, err error) error {
	if !refused(err, codes.PermissionDenied) {
		return err
	}
	_, verdict := c.checkCredentials(ctx)
	if errors.Is(verdict, errCredentials) {
		return lockedOut(name)
	}
	return cmp.Or(verdict, err)
}

func lockedOut(name string) error {
	return fmt.Errorf("%s: %w; check username and password", name, errCredentials)
}

// attempt is call without a second look at a PermissionDenied.
func (c *Conn) attempt(ctx context.Context, name string, rpc func(context.Context) error) error {
	bounded, cancel := context.WithTimeout(ctx, c.timeout)
	defer cancel()
	return c.classify(ctx, name, rpc(bounded))
}

// classify tells a Refusal from a transient error.
func (c *Conn) classify(ctx context.Context, name string, err error) error {
	if err == nil {
		return nil
	}
	// A transient error leaves out the device's text, so that it can be logged.
	switch s := status.Convert(err); {
	case ctx.Err() != nil:
		return fmt.Errorf("%s: %w", name, ctx.Err())
	case s.Code() == codes.DeadlineExceeded:
		return fmt.Errorf("%s: timeout: no answer within %s: %w", name, c.timeout, context.DeadlineExceeded)
	case s.Code() == codes.Unauthenticated:
		return lockedOut(name)
	case s.Code() != codes.Unavailable && s.Code() != codes.Canceled && !brokenStream(s):
		return &device.Refusal{Code: s.Code(), Text: c.login.hide(s.Message())}
	case c.wire.lost():
		return fmt.Errorf("%s: connection lost: %w", name, c.wire.cause())
	default:
		return fmt.Errorf("%s: the call ended with %s", name, s.Code())
	}
}

// brokenStream recognizes the errors that gRPC makes up, under codes that a device might use too,
// when a stream ends with no verdict.
func brokenStream(s *status.Status) bool {
	return strings.HasPrefix(s.Message(), "stream terminated by RST_STREAM") ||
		strings.HasPrefix(s.Message(), "server closed the stream without sending trailers") ||
		s.Code() == codes.Internal && s.Message() == "unexpected EOF"
}
