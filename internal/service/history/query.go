package history

import (
	"math"
	"slices"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/failure"
)

// Query chooses transactions. A zero field does not filter.
type Query struct {
	// Target is a name or a selector.
	Target change.Target
	// Path keeps the transactions that changed a leaf at or beneath it. It may have wildcards.
	// It finds nothing past the retention horizon.
	Path   string
	Caller string
	Status change.Status
	// Since is included and Until is not. They are compared with the time at which a transaction was logged.
	Since, Until time.Time

	// Before and Limit choose a page of Log: up to Limit transactions with an index under Before.
	Before change.Index
	Limit  int
	// Brief, if set, lets an entry name only so many of its targets.
	Brief int
}

func (q Query) check() error {
	statuses := []change.Status{change.Pending, change.Validated, change.Committed, change.Unconfirmed, change.Applied, change.Failed, change.Aborted}
	switch text := q.Caller + " " + q.Path; {
	case q.Status != "" && !slices.Contains(statuses, q.Status):
		return failure.Invalid.Errorf("unknown status %.40q; use one of %v", q.Status, statuses)
	case q.Limit < 0:
		return failure.Invalid.Errorf("the limit is negative")
	case !utf8.ValidString(text) || strings.Contains(text, "\x00"):
		return failure.Invalid.Errorf("a user and a path are UTF-8 without NUL")
	}
	return nil
}

// storable moves a time into the range of the store's nanoseconds.
func storable(t time.Time) time.Time {
	if t.IsZero() {
		return t
	}
	return time.Unix(0, 0).Add(t.Sub(time.Unix(0, 0))) // Sub saturates.
}

// maxIndex is the largest index that the store can compare with.
const maxIndex = change.Index(math.MaxInt64)
