// Package gateway serves the management service as JSON over HTTP. It is a client of the gRPC server like any other,
// and one handler serves every method, from the protocol's own description and the table in routes.go.
package gateway

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"

	"github.com/grpc-ecosystem/grpc-gateway/v2/runtime"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/reflect/protoreflect"
	"google.golang.org/protobuf/reflect/protoregistry"

	"github.com/lockstep-config/lockstep/api"
	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/auth"
	"github.com/lockstep-config/lockstep/internal/data/rawjson"
	"github.com/lockstep-config/lockstep/internal/failure"
	"github.com/lockstep-config/lockstep/internal/server/intake"
)

// Backend is the gRPC server, as the HTTP listener reaches it.
type Backend struct {
	Guard  *auth.Guard
	Intake *intake.Server
	// Conn comes from auth.Local.
	Conn grpc.ClientConnInterface
}

// Description is the path of the OpenAPI description.
const Description = Prefix + "/openapi.json"

// New returns the handler of everything under Prefix.
func New(b Backend) (http.Handler, error) {
	// Without the fallback, a POST that curl labels as a form is never read as one, nor taken for a GET.
	mux := runtime.NewServeMux(runtime.WithDisablePathLengthFallback(), runtime.WithRoutingErrorHandler(noRoute),
		runtime.WithUnescapingMode(runtime.UnescapingModeAllExceptReserved))
	description, err := describe()
	if err != nil {
		return nil, err
	}
	err = mux.HandlePath(get, Description, func(w http.ResponseWriter, _ *http.Request, _ map[string]string) {
		write(w, http.StatusOK, description)
	})
	for _, r := range routes {
		err = errors.Join(err, mux.HandlePath(r.verb, Prefix+r.path, b.handler(r.rpc())))
	}
	return mux, err
}

func noRoute(_ context.Context, _ *runtime.ServeMux, _ runtime.Marshaler, w http.ResponseWriter, r *http.Request, code int) {
	err := failure.NotFound.Errorf("there is no call %.20s %.200q; %s lists them", r.Method, r.URL.Path, Description)
	write(w, code, errorBody(err, nil))
}

func newMessage(d protoreflect.MessageDescriptor) proto.Message {
	t, _ := protoregistry.GlobalTypes.FindMessageByName(d.FullName()) // The package that has the descriptor has registered it.
	return t.New().Interface()
}

func (b Backend) handler(m protoreflect.MethodDescriptor) runtime.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request, inPath map[string]string) {
		ctx, err := b.Guard.Admit(r)
		if err != nil {
			fail(w, err, nil)
			return
		}
		ctx, cancel := context.WithCancel(ctx)
		defer cancel()
		stream, err := b.call(w, r.WithContext(ctx), m, inPath)
		if err != nil {
			fail(w, err, nil)
			return
		}
		answer(w, m, stream)
	}
}

// call sends the request, after which the memory that it takes is the gRPC server's to count.
func (b Backend) call(w http.ResponseWriter, r *http.Request, m protoreflect.MethodDescriptor, inPath map[string]string) (grpc.ClientStream, error) {
	body, done, err := b.Intake.ReadBody(w, r)
	if err != nil {
		return nil, err
	}
	defer done()
	request := newMessage(m.Input())
	if err := fill(request, r, inPath, body); err != nil {
		return nil, err
	}
	stream, err := b.Conn.NewStream(r.Context(), &grpc.StreamDesc{ServerStreams: true}, fmt.Sprintf("/%s/%s", m.Parent().FullName(), m.Name()))
	if err != nil {
		return nil, err
	}
	if err := stream.SendMsg(request); err != nil && !errors.Is(err, io.EOF) { // At the end of the stream, receiving says why.
		return nil, err
	}
	return stream, stream.CloseSend()
}

func answer(w http.ResponseWriter, m protoreflect.MethodDescriptor, stream grpc.ClientStream) {
	var last proto.Message
	var err error
	for manner := mannerOf(m); err == nil; {
		next := newMessage(m.Output())
		if err = stream.RecvMsg(next); err != nil {
			break
		}
		if last = next; manner == lines {
			writeLine(w, appendMessage(nil, next.ProtoReflect()))
		}
	}
	update, _ := last.(*api.Update)
	switch tx, ended := update.GetTransaction(), errors.Is(err, io.EOF); {
	case mannerOf(m) == lines && last != nil:
		if !ended {
			writeLine(w, errorBody(err, nil))
		}
	case !ended:
		fail(w, err, tx)
	case tx != nil:
		code := http.StatusOK
		if s := change.Status(tx.GetStatus()); !s.Ended() && s != change.Unconfirmed {
			code = http.StatusAccepted
		}
		locate(w, tx)
		write(w, code, appendMessage(nil, tx.ProtoReflect()))
	case mannerOf(m) == silent || last == nil:
		write(w, http.StatusOK, []byte("{}"))
	default:
		write(w, http.StatusOK, appendMessage(nil, last.ProtoReflect()))
	}
}

func locate(w http.ResponseWriter, tx *api.Transaction) {
	if tx.GetIndex() != 0 {
		w.Header().Set("Location", fmt.Sprintf("%s/transactions/%d", Prefix, tx.GetIndex()))
	}
}

// StatusOf returns the HTTP status of an error.
func StatusOf(err error) int {
	switch code := status.Code(err); {
	case errors.Is(err, intake.ErrTooLarge):
		return http.StatusRequestEntityTooLarge
	case code == codes.FailedPrecondition:
		return http.StatusConflict
	case failure.Kind(code) == failure.Pruned:
		return http.StatusGone
	default:
		return runtime.HTTPStatusFromCode(code)
	}
}

// fail answers with an error, and with the transaction if one was logged.
func fail(w http.ResponseWriter, err error, tx *api.Transaction) {
	code := StatusOf(err)
	// A refusal keeps the device's own code, which says nothing about this caller or this server.
	if change.Status(tx.GetStatus()) == change.Failed {
		code = http.StatusUnprocessableEntity
	}
	if code == http.StatusUnauthorized {
		w.Header()["Www-Authenticate"] = []string{`Basic realm="Lockstep"`, `Bearer realm="Lockstep"`}
	}
	locate(w, tx)
	write(w, code, errorBody(err, tx))
}

func errorBody(err error, tx *api.Transaction) []byte {
	s := status.Convert(err)
	out := rawjson.AppendString(fmt.Appendf(nil, `{"error":{"code":%q,"message":`, s.Code()), s.Message())
	if out = append(out, '}'); tx != nil {
		out = appendMessage(append(out, `,"transaction":`...), tx.ProtoReflect())
	}
	return append(out, '}')
}

func write(w http.ResponseWriter, code int, body []byte) {
	w.Header().Set("Content-Type", "application/json")
	w.WriteHeader(code)
	_, _ = fmt.Fprintf(w, "%s\n", body) // If the client has gone, there is nobody to tell.
}

func writeLine(w http.ResponseWriter, line []byte) {
	w.Header().Set("Content-Type", "application/x-ndjson")
	if _, err := fmt.Fprintf(w, "%s\n", line); err == nil {
		_ = http.NewResponseController(w).Flush() // If the client has gone, the call ends with its context.
	}
}
