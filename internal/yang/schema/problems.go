package schema

import (
	"errors"
	"slices"

	"github.com/lockstep-config/lockstep/internal/failure"
	"github.com/lockstep-config/lockstep/internal/failure/near"
)

// MaxProblems is how many errors are reported together.
const MaxProblems = 20

// Problems gathers errors to report together, one a line. The zero value is empty.
type Problems struct {
	errs []error
	more int
}

// Add records an error, unless it repeats one that is reported.
func (p *Problems) Add(err error) {
	for _, known := range p.errs {
		if known.Error() == err.Error() {
			return
		}
	}
	if len(p.errs) == MaxProblems {
		p.more++
		return
	}
	p.errs = append(p.errs, err)
}

// Len returns the number of errors recorded.
func (p *Problems) Len() int { return len(p.errs) + p.more }

// Err returns nil, or all errors as one failure of the first one's kind, which is failure.Invalid if it has none.
func (p *Problems) Err() error {
	if len(p.errs) == 0 {
		return nil
	}
	kind, ok := failure.KindOf(p.errs[0])
	if !ok {
		kind = failure.Invalid
	}
	if p.more > 0 {
		return kind.Errorf("%w\nand %d more", errors.Join(p.errs...), p.more)
	}
	return kind.Errorf("%w", errors.Join(p.errs...))
}

// suggest names the nearest to a mistyped name, if one is near.
func suggest(typed string, names []string) string { return near.Hint(typed, slices.Values(names)) }
