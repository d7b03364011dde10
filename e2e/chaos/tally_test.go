package chaos_test

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/e2e/chaos"
	"github.com/lockstep-config/lockstep/starter"
)

// tally counts things by name.
type tally map[string]int

func (t tally) String() string {
	var text strings.Builder
	for _, name := range slices.Sorted(maps.Keys(t)) {
		fmt.Fprintf(&text, "\n%7d  %s", t[name], name)
	}
	return text.String()
}

func (t tally) sum() (sum int) {
	for _, n := range t {
		sum += n
	}
	return sum
}

// missing returns the kinds of work without which a storm shows too little.
func (t tally) missing() []string {
	wanted := []string{"change aborted", "answer applied", "answer committed", "rollout complete", "rollout undone", narrowed, widened, ignoring, observing}
	for _, kind := range []string{"change applied", "rollback applied", "intent applied", "change confirmed", "change expired", "batch applied", "scope applied"} {
		wanted = append(wanted, kind+" over gNMI", kind+" over NETCONF")
	}
	return slices.DeleteFunc(wanted, func(name string) bool { return t[name] > 0 })
}

// count says what the work has come to. A transaction on both protocols counts for each.
func (r *run) count(log []starter.Transaction, rollouts []starter.Rollout) tally {
	r.mu.Lock()
	defer r.mu.Unlock()
	counts, confirmed := tally(maps.Clone(r.reloads)), map[change.Index]bool{}
	for _, c := range r.calls {
		if c.Answer != chaos.Unknown {
			counts[fmt.Sprint("answer ", c.Answer)]++
		}
		confirmed[c.Index] = c.Confirmed
	}
	for _, roll := range rollouts {
		counts[fmt.Sprint("rollout ", roll.Status)]++
	}
	for _, tx := range log {
		name := fmt.Sprint(tx.Kind, " ", tx.Status)
		switch {
		case chaos.RolloutOf(tx) != "" && tx.Kind == change.KindChange:
			name = fmt.Sprint("batch ", tx.Status)
		case confirmed[tx.Index] && tx.Status == change.Applied:
			name = "change confirmed"
		case tx.Failure != nil && strings.Contains(tx.Failure.Message, "not confirmed within"):
			name = "change expired"
		}
		if counts[name]++; tx.Status == change.Applied || name == "change expired" {
			overNETCONF := func(target change.Target) bool { return slices.Contains(r.locking, target) }
			if slices.ContainsFunc(tx.Targets, overNETCONF) {
				counts[name+" over NETCONF"]++
			}
			if len(slices.DeleteFunc(slices.Clone(tx.Targets), overNETCONF)) > 0 {
				counts[name+" over gNMI"]++
			}
		}
		for _, p := range tx.Proposals {
			counts[fmt.Sprint("proposal ", p.State)]++
		}
	}
	return counts
}

// countSoFar goes by the lists, which are quick to read and have no proposals.
func (r *run) countSoFar(ctx context.Context, c *starter.Client) (tally, error) {
	var log []starter.Transaction
	for query := (starter.Query{Limit: 1000}); ; {
		page, next, err := c.Log(ctx, query)
		if log, query.Before = append(log, page...), next; err != nil {
			return nil, err
		} else if next == 0 {
			break
		}
	}
	rollouts, err := c.Rollouts(ctx)
	return r.count(log, rollouts), err
}
