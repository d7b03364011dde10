package starter

import (
	"context"
	"encoding/json"
	"errors"
	"io"
	"strings"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/peer"
	"google.golang.org/grpc/status"

	"github.com/lockstep-config/lockstep/api"
	"github.com/lockstep-config/lockstep/internal/failure"
)

// These tell a missing server from a server that says Unavailable. Test for them with errors.Is.
var (
	// ErrNoServer means that the request was never sent.
	ErrNoServer = errors.New("no server answers")
	// ErrLost means that the connection broke, so the request may or may not have been carried out.
	ErrLost = errors.New("lost the connection to the server")
)

// Failure is a server's refusal, or the reason why a transaction, a proposal or a check did not succeed.
type Failure struct {
	// Code is the device's own if a device refused.
	Code    codes.Code
	Message string
}

func (f *Failure) Error() string { return f.Message }

// GRPCStatus lets status.Code read the code.
func (f *Failure) GRPCStatus() *status.Status { return status.New(f.Code, f.Message) }

// MarshalJSON writes the code by name.
func (f *Failure) MarshalJSON() ([]byte, error) {
	return json.Marshal(failureJSON{f.Code.String(), f.Message})
}

// UnmarshalJSON reads what MarshalJSON writes.
func (f *Failure) UnmarshalJSON(data []byte) error {
	var read failureJSON
	err := json.Unmarshal(data, &read)
	f.Code, f.Message = codes.Unknown, read.Message
	for code := codes.OK; code <= codes.Unauthenticated; code++ {
		if code.String() == read.Code {
			f.Code = code
		}
	}
	return err
}

type failureJSON struct {
	Code    string `json:"code"`
	Message string `json:"message"`
}

func failureOf(f *api.Failure) *Failure {
	if f == nil {
		return nil
	}
	return &Failure{Code: codes.Code(f.GetCode()), Message: f.GetMessage()}
}

// call is what one RPC has shown of the connection.
type call struct {
	*Client
	peer    peer.Peer
	trailer metadata.MD
}

func (c *call) options() []grpc.CallOption {
	return []grpc.CallOption{grpc.Peer(&c.peer), grpc.Trailer(&c.trailer)}
}

// end turns an RPC's error into the caller's.
func (c *call) end(ctx context.Context, err error) error {
	if c.peer.Addr != nil {
		c.reached.Store(true)
	}
	// The server enforces the deadline too, and its word can arrive before the context's own timer has run.
	if deadline, set := ctx.Deadline(); err != nil && set && !time.Now().Before(deadline) {
		<-ctx.Done()
	}
	// A server that refuses before its first message puts all of its headers into the trailer.
	switch s, refused := status.Convert(err), len(c.trailer) > 0; {
	case err == nil:
		return nil
	case ctx.Err() != nil && (!refused || s.Code() == codes.DeadlineExceeded || s.Code() == codes.Canceled):
		return ended(ctx)
	case refused || s.Code() != codes.Unavailable && !strings.Contains(s.Message(), "RST_STREAM"):
		return &Failure{Code: s.Code(), Message: s.Message()}
	case c.peer.Addr == nil:
		return failure.Unavailable.Errorf("%w at %s: %s", ErrNoServer, c.server, c.whyNoServer(s.Message()))
	default:
		return failure.Unavailable.Errorf("%w at %s: %s", ErrLost, c.server, rootCause(s.Message()))
	}
}

// ended returns the context's error with its gRPC code.
func ended(ctx context.Context) error {
	return failure.Kind(status.FromContextError(ctx.Err()).Code()).Errorf("%w", ctx.Err())
}

// whyNoServer names the usual cause of a failed greeting, which gRPC's words do not suggest.
func (c *Client) whyNoServer(message string) string {
	if c.plaintext && strings.Contains(message, "server preface") {
		return "it hung up, as a server that wants TLS does"
	}
	return rootCause(message)
}

// rootCause drops what gRPC wraps around the reason why a connection failed.
func rootCause(message string) string {
	for _, wrapper := range []string{`desc = "`, "transport: ", "Error while dialing: ", "authentication handshake failed: ", "connect: "} {
		if _, inner, found := strings.Cut(message, wrapper); found {
			message = strings.TrimSuffix(inner, `"`)
		}
	}
	return message
}

func unary[In, Out any](ctx context.Context, client *Client, method func(context.Context, In, ...grpc.CallOption) (Out, error), in In) (Out, error) {
	c := &call{Client: client}
	out, err := method(ctx, in, c.options()...)
	return out, c.end(ctx, err)
}

// stream passes each message to receive, until the stream ends or receive fails.
func stream[In, Out any](ctx context.Context, client *Client,
	method func(context.Context, In, ...grpc.CallOption) (grpc.ServerStreamingClient[Out], error), in In, receive func(*Out) error,
) error {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	c := &call{Client: client}
	messages, err := method(ctx, in, c.options()...)
	for err == nil {
		var out *Out
		if out, err = messages.Recv(); err == nil {
			client.reached.Store(true)
			if err := receive(out); err != nil {
				return err
			}
		}
	}
	if errors.Is(err, io.EOF) {
		err = nil
	}
	return c.end(ctx, err)
}
