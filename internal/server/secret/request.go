package secret

import (
	"bytes"
	"context"
	"strings"

	"google.golang.org/protobuf/proto"

	"github.com/lockstep-config/lockstep/api"
	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/auth"
	"github.com/lockstep-config/lockstep/internal/failure"
)

// CheckChanges refuses the mask as a value from a caller who is shown it. A client that reads a subtree and writes it
// back would otherwise give every password in it a value that everybody knows.
func CheckChanges(ctx context.Context, changes map[change.Target]change.Change) error {
	if !auth.From(ctx).HidesSecrets() {
		return nil
	}
	for target, c := range changes {
		for _, a := range c.Assignments() {
			if bytes.Contains(a.Value, []byte(Masked)) {
				return failure.Invalid.Errorf("%.200s: %.500s: %s stands for a value that is hidden from you, and cannot be written; "+
					"give a new value, or use an update that leaves the leaf out", target, a.Path, api.Mask)
			}
		}
	}
	return nil
}

// CheckRequest is CheckChanges for any message that holds a change file. If that is malformed, its handler says so.
func CheckRequest(ctx context.Context, message proto.Message) error {
	m, ok := message.(interface{ GetRequest() string })
	if !ok || !auth.From(ctx).HidesSecrets() || !strings.Contains(m.GetRequest(), api.Mask) {
		return nil
	}
	var r change.Request
	if r.UnmarshalJSON([]byte(m.GetRequest())) != nil {
		return nil
	}
	for _, in := range r.Intents {
		for target, listed := range in.Config {
			if err := CheckChanges(ctx, map[change.Target]change.Change{target: {Update: listed}}); err != nil {
				return err
			}
		}
	}
	return CheckChanges(ctx, r.Changes)
}
