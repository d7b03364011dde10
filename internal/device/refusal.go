package device

import (
	"errors"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
)

// Refusal is a no that retrying does not change: the device's own code and text, or the reason why a
// request could not be put to it. The text may quote configuration values.
type Refusal struct {
	Code codes.Code
	Text string
}

func (r *Refusal) Error() string { return r.Code.String() + ": " + r.Text }

// GRPCStatus lets a gRPC handler pass the refusal on.
func (r *Refusal) GRPCStatus() *status.Status { return status.New(r.Code, r.Text) }

// ErrSuperseded is the transient error of a Set or a claim that lost the device's arbitration.
var ErrSuperseded = errors.New("the device follows a master with a higher election ID")

// IsRefusal reports whether err is a device's last word.
func IsRefusal(err error) bool {
	_, ok := errors.AsType[*Refusal](err)
	return ok
}
