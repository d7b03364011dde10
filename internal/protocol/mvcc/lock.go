package mvcc

import (
	"maps"
	"slices"
	"strings"

	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/data/leaf"
)

// Lock is a path that an unfinished candidate has written. It covers everything beneath.
type Lock struct {
	Candidate string
	Path      leaf.Path
}

// Blocker is a lock that a write waits for.
type Blocker struct {
	Candidate string        `json:"candidate"`
	Owner     string        `json:"owner"`
	Target    change.Target `json:"target"`
	Path      leaf.Path     `json:"path"`
}

// Claim is what one write needs to lock.
type Claim struct {
	// Call tells the write from others of the same candidate.
	Call   string
	Scopes map[change.Target][]leaf.Path
}

// Acquire gives a candidate all of a claim's locks, or none: then it returns one blocker for each candidate
// in the way, and the call repeats it after every Wake, and at least every WaitRenewal.
// It fails if the candidate is not open, which includes that it has just lost a deadlock.
func Acquire(s State, c *Candidate, claim Claim) ([]Blocker, error) {
	if err := c.Writable(); err != nil {
		return nil, err
	}
	Touch(s, c)
	if blockers := blockers(s, c, claim); len(blockers) > 0 {
		wait(s, c, claim.Call, blockers)
		return blockers, c.Writable()
	}
	for target, scopes := range claim.Scopes {
		s.Lock(c.ID, target, scopes)
	}
	c.Targets = c.TargetsWith(claim)
	StopWaiting(s, c, claim.Call)
	return nil, nil
}

// TargetsWith returns the targets that the candidate has once a claim is granted.
func (c *Candidate) TargetsWith(claim Claim) []change.Target {
	targets := slices.AppendSeq(slices.Clone(c.Targets), maps.Keys(claim.Scopes))
	slices.Sort(targets)
	return slices.Compact(targets)
}

func blockers(s State, c *Candidate, claim Claim) []Blocker {
	var found []Blocker
	seen := map[string]bool{}
	for _, target := range slices.Sorted(maps.Keys(claim.Scopes)) {
		scopes := claim.Scopes[target]
		if len(scopes) == 0 {
			continue
		}
		locks := s.Locks(c.ID, target, cover(scopes))
		if len(locks) == 0 {
			continue
		}
		wanted := leaf.NewPathSet(scopes)
		for _, l := range locks {
			if seen[l.Candidate] || !wanted.Overlaps(l.Path) {
				continue
			}
			seen[l.Candidate] = true
			if holder := Load(s, l.Candidate); !holder.Status.Ended() {
				found = append(found, Blocker{Candidate: holder.ID, Owner: holder.Owner, Target: target, Path: l.Path})
			}
		}
	}
	return found
}

// cover returns a path that contains all of these, and little else.
func cover(paths []leaf.Path) leaf.Path {
	common := paths[0]
	for _, p := range paths {
		for !common.Contains(p) {
			common = common[:max(1, strings.LastIndexAny(string(common), "/["))]
		}
	}
	return common
}
