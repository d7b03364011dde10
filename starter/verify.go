package starter

import (
	"context"
	"io"

	"github.com/lockstep-config/lockstep/api"
	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/data/convert"
)

// Verdict is what Verify looked at, and what it found.
type Verdict struct {
	Events       int         `json:"events"`
	Transactions int         `json:"transactions"`
	Devices      int         `json:"devices"`
	Violations   []Violation `json:"violations"`
	// Unchecked says what could not be checked, and why.
	Unchecked []string `json:"unchecked"`
}

// Violation is one breach of an invariant.
type Violation struct {
	Invariant string        `json:"invariant"`
	Index     change.Index  `json:"index,omitempty"`
	Target    change.Target `json:"target,omitempty"`
	Text      string        `json:"text"`
}

// Verify checks Order, Consistency and Isolation on the recorded events and on the devices. A violation is no error.
// Unless trace is nil, it gets the events as JSON lines.
func (c *Client) Verify(ctx context.Context, trace io.Writer) (Verdict, error) {
	var v *api.Verdict
	err := stream(ctx, c, c.api.Verify, &api.VerifyRequest{Trace: trace != nil}, func(out *api.VerifyResponse) (err error) {
		if v = out.GetVerdict(); v == nil && trace != nil {
			_, err = trace.Write(out.GetTrace())
		}
		return err
	})
	return Verdict{
		Events: int(v.GetEvents()), Transactions: int(v.GetTransactions()), Devices: int(v.GetDevices()),
		Violations: convert.Each(v.GetViolations(), func(v *api.Violation) Violation {
			return Violation{Invariant: v.GetInvariant(), Index: change.Index(v.GetIndex()), Target: change.Target(v.GetTarget()), Text: v.GetText()}
		}),
		Unchecked: convert.Texts[string](v.GetUnchecked()),
	}, err
}
