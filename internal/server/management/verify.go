package management

import (
	"bytes"

	"google.golang.org/grpc"

	"github.com/lockstep-config/lockstep/api"
	"github.com/lockstep-config/lockstep/internal/data/convert"
	"github.com/lockstep-config/lockstep/internal/service/verify"
)

// tracePart is how many bytes of the trace make a message.
const tracePart = 64 << 10

// Verify implements api.ManagementServer.
func (s *Server) Verify(in *api.VerifyRequest, out grpc.ServerStreamingServer[api.VerifyResponse]) error {
	var lines []byte
	flush := func() error {
		part := lines
		lines = nil // A message that was sent must not change.
		return out.Send(&api.VerifyResponse{Part: &api.VerifyResponse_Trace{Trace: part}})
	}
	var trace func([]byte) error
	if in.GetTrace() {
		trace = func(line []byte) error {
			if lines = append(append(lines, bytes.TrimSuffix(line, []byte("\n"))...), '\n'); len(lines) < tracePart {
				return nil
			}
			return flush()
		}
	}
	r, err := verify.Run(out.Context(), s.core, trace)
	if err == nil && len(lines) > 0 {
		err = flush()
	}
	if err != nil {
		return err
	}
	return out.Send(&api.VerifyResponse{Part: &api.VerifyResponse_Verdict{Verdict: &api.Verdict{
		Events: uint64(r.Events), Transactions: uint64(r.Transactions), Devices: uint64(r.Devices), Unchecked: convert.Each(r.Unchecked, valid),
		Violations: convert.Each(r.Violations, func(v verify.Violation) *api.Violation {
			return &api.Violation{Invariant: string(v.Invariant), Index: uint64(v.Index), Target: string(v.Target), Text: valid(v.Text)}
		}),
	}}})
}
