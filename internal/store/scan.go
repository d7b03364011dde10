package store

import (
	"context"

	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/data/effort"
)

// scan is the rows of the table leaves that a query goes through, of which it may want few. If the effort is limited, it has only the first.
type scan struct {
	store *Store
	// source follows FROM, and calls the rows l.
	source string
	args   row
}

const inSpan = " FROM leaves WHERE target = ? AND path >= ? AND path < ?"

func (s *Store) scan(ctx context.Context, target change.Target, span Span) scan {
	args := row{string(target), string(span.From), string(span.Below)}
	if effort.Limited(ctx) {
		return scan{s, "(SELECT *" + inSpan + " ORDER BY path LIMIT ?) l", append(args, effort.Rows)}
	}
	return scan{s, "(SELECT *" + inSpan + ") l", args}
}

// ended follows a query that has run out of rows. It fails if the limit was the cause, rather than the end of the span.
func (s scan) ended(ctx context.Context) error {
	if !effort.Limited(ctx) {
		return nil
	}
	var beyond bool
	if err := s.store.read(ctx, "SELECT TRUE"+inSpan+" ORDER BY path LIMIT 1 OFFSET ?", s.args, into(&beyond)); err != nil || !beyond {
		return err
	}
	return effort.Unbounded(ctx)
}
