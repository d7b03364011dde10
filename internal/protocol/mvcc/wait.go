package mvcc

import (
	"cmp"
	"slices"
	"strings"
	"time"

	"github.com/lockstep-config/lockstep/internal/failure"
	"github.com/lockstep-config/lockstep/internal/protocol/rules"
)

const (
	// WaitRenewal is how often a waiting call shows that it is still there.
	WaitRenewal = time.Second
	// waitLease is how long a wait outlives the node that served it.
	waitLease = 5 * WaitRenewal
)

// Wait is one write that waits: the edges of the wait graph that lead from its candidate.
type Wait struct {
	Call string    `json:"call"`
	For  []Blocker `json:"for"`
	// Since is when it came to wait for these blockers, and Seen when its call last showed that it is there.
	Since time.Time `json:"since"`
	Seen  time.Time `json:"seen"`
}

func (w Wait) lapsed(now time.Time) bool { return now.Sub(w.Seen) > waitLease }

// WaitingFor returns the locks that the candidate's writes wait for.
func (c *Candidate) WaitingFor(now time.Time) []Blocker {
	var all []Blocker
	for _, w := range c.Waits {
		if !w.lapsed(now) {
			all = append(all, w.For...)
		}
	}
	return all
}

// StopWaiting takes a call out of the wait graph.
func StopWaiting(s State, c *Candidate, call string) {
	c.Waits = slices.DeleteFunc(c.Waits, func(w Wait) bool { return w.Call == call || w.lapsed(s.Now()) })
	s.Save(c)
	s.Wake()
}

func wait(s State, c *Candidate, call string, blockers []Blocker) {
	now := s.Now()
	n := slices.IndexFunc(c.Waits, func(w Wait) bool { return w.Call == call })
	if n < 0 {
		n, c.Waits = len(c.Waits), append(c.Waits, Wait{Call: call})
	}
	w := &c.Waits[n]
	due := now.Sub(w.Seen) >= WaitRenewal
	if w.lapsed(now) || !slices.Equal(w.For, blockers) {
		w.For, w.Since, due = blockers, now, true
		s.Wake()
	}
	w.Seen = now
	cycle := findCycle(s, c)
	if due || cycle != nil {
		s.Save(c)
	}
	if cycle != nil && cycle.confirmed() {
		cycle.abortYoungest(s)
	}
}

// edge is a candidate with the wait that leads from it to the next.
type edge struct {
	from *Candidate
	wait Wait
}

type cycle []edge

// findCycle returns a cycle of waits through start, or nil.
func findCycle(s State, start *Candidate) cycle {
	visited := map[string]bool{}
	var search func(from *Candidate) cycle
	search = func(from *Candidate) cycle {
		for _, w := range from.Waits {
			for _, b := range w.For {
				if w.lapsed(s.Now()) || visited[b.Candidate] {
					continue
				}
				if b.Candidate == start.ID {
					return cycle{{from, w}}
				}
				visited[b.Candidate] = true
				if next := s.Candidate(b.Candidate); next != nil {
					if rest := search(next); rest != nil {
						return append(cycle{{from, w}}, rest...)
					}
				}
			}
		}
		return nil
	}
	return search(start)
}

// confirmed reports whether every member has been seen waiting since the cycle closed. The wait that closes it
// wakes the others, so this takes a moment; and a wait whose node has died costs nobody their candidate.
func (c cycle) confirmed() bool {
	closed := slices.MaxFunc(c, func(a, b edge) int { return a.wait.Since.Compare(b.wait.Since) }).wait.Since
	return !slices.ContainsFunc(c, func(e edge) bool { return e.wait.Seen.Before(closed) })
}

func (c cycle) abortYoungest(s State) {
	victim := slices.MaxFunc(c, func(a, b edge) int { return cmp.Compare(a.from.Number, b.from.Number) }).from
	at := slices.IndexFunc(c, func(e edge) bool { return e.from == victim })
	var others []string
	for _, e := range slices.Concat(c[at+1:], c[:at]) {
		others = append(others, e.from.ID+" of "+e.from.Owner)
	}
	end(s, victim, rules.Failf(failure.Aborted,
		"deadlock: it waited for %s, which waited for it, and it was the youngest; begin a new candidate",
		strings.Join(others, ", which waited for ")))
}
