// Package failure holds the errors that users see: each has a kind, which is its gRPC status code.
package failure

import (
	"errors"
	"fmt"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
)

// Kind classifies a failure. A device's refusal keeps the device's own code, so any code is a Kind.
type Kind codes.Code

// The kinds that Lockstep itself reports.
const (
	Invalid         = Kind(codes.InvalidArgument)    // a bad value, a broken constraint, a malformed path
	NotFound        = Kind(codes.NotFound)           // an unknown target or index, a path outside the model
	Exists          = Kind(codes.AlreadyExists)      // an ID that another request has taken
	Aborted         = Kind(codes.Aborted)            // a refused predecessor, a write conflict, a deadlock
	Precondition    = Kind(codes.FailedPrecondition) // a held target, a superseded change
	Unavailable     = Kind(codes.Unavailable)        // an unreachable target or store
	OverLimit       = Kind(codes.ResourceExhausted)
	Pruned          = Kind(codes.OutOfRange) // history that retention has removed
	Canceled        = Kind(codes.Canceled)
	Unimplemented   = Kind(codes.Unimplemented)
	Unauthenticated = Kind(codes.Unauthenticated)
	Denied          = Kind(codes.PermissionDenied)
)

// String returns the name of the gRPC code.
func (k Kind) String() string { return codes.Code(k).String() }

// Error is a failure that retrying unchanged does not cure. Its text may quote configuration values,
// so it goes to the caller and the store, never to a log or to Temporal.
type Error struct {
	Kind Kind
	err  error
}

// Errorf formats an error of this kind, as fmt.Errorf does.
func (k Kind) Errorf(format string, args ...any) error {
	return &Error{Kind: k, err: fmt.Errorf(format, args...)}
}

func (e *Error) Error() string { return e.err.Error() }

func (e *Error) Unwrap() error { return e.err }

// GRPCStatus lets a gRPC handler return the error, wrapped or not.
func (e *Error) GRPCStatus() *status.Status { return status.New(codes.Code(e.Kind), e.Error()) }

// KindOf returns the kind of the first Error in err's chain.
func KindOf(err error) (Kind, bool) {
	if e, ok := errors.AsType[*Error](err); ok {
		return e.Kind, true
	}
	return 0, false
}

// Is reports whether err is a failure of this kind.
func (k Kind) Is(err error) bool {
	kind, ok := KindOf(err)
	return ok && kind == k
}
