package planner

import (
	"context"
	"errors"
	"fmt"
	"strings"

	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/failure"
	"github.com/lockstep-config/lockstep/internal/protocol/rules"
	"github.com/lockstep-config/lockstep/internal/store"
)

// ownWords marks an error that quotes nothing but the request.
type ownWords struct{ error }

func (e ownWords) Unwrap() error { return e.error }

type refusal struct {
	target change.Target
	err    error
}

type refusals []refusal

// failure reports every target's errors together. If Temporal has the request anyway, it may see what quotes only that.
func (rs refusals) failure(inline bool) *rules.Failure {
	f := &rules.Failure{}
	f.Kind, _ = failure.KindOf(rs[0].err)
	var texts []failure.OnTarget
	for _, r := range rs {
		_, own := errors.AsType[ownWords](r.err)
		inline = inline && own
		f.Targets, texts = append(f.Targets, r.target), append(texts, failure.OnTarget{Target: string(r.target), Text: r.err.Error()})
	}
	f.Detail = strings.Join(failure.Group(texts), "\n")
	f.Summary = fmt.Sprintf("not accepted for %s (%s)", failure.Few(f.Targets), f.Kind)
	if inline {
		f.Summary = fmt.Sprintf("%.2000s", f.Detail)
	}
	return f
}

// passes reports whether err is the store's or the context's, and so no verdict on the request.
func passes(ctx context.Context, err error) bool {
	_, definite := failure.KindOf(err)
	return !definite || errors.Is(err, store.ErrUnavailable) || ctx.Err() != nil
}
