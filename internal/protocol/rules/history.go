package rules

import (
	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/failure"
)

// RevisionAfter returns the revision that shows the network as a transaction left it. That of change.Baseline is zero.
func RevisionAfter(s State, i Index) (Revision, error) {
	switch tx := s.Transaction(i); {
	case i == change.Baseline:
		return 0, nil
	case tx == nil:
		return 0, failure.NotFound.Errorf("there is no transaction %d", i)
	case tx.Uncommitted():
		return 0, failure.Precondition.Errorf("transaction %d has not committed yet", i)
	case tx.Revision < s.Horizon():
		return 0, failure.Pruned.Errorf("transaction %d is past the retention horizon: its versions have been pruned", i)
	default:
		return tx.Revision, nil
	}
}
