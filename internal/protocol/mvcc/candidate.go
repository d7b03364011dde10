// Package mvcc is snapshot isolation for candidates, as a state machine with no I/O: their life, their locks,
// their waits and their deadlocks. The versions that they read are the store's, and the write conflict is the planner's.
//
// The store runs each action inside one database transaction. What an action saves stands even if it returns an error.
package mvcc

import (
	"time"

	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/data/leaf"
	"github.com/lockstep-config/lockstep/internal/failure"
	"github.com/lockstep-config/lockstep/internal/protocol/rules"
)

// State is what the actions work on.
type State interface {
	// Candidate returns a copy of a record, or nil.
	Candidate(id string) *Candidate
	Save(*Candidate)
	// Wake has every waiter look again.
	Wake()

	// Locks returns at least those locks of other candidates that overlap a path.
	Locks(except string, target change.Target, under leaf.Path) []Lock
	Lock(id string, target change.Target, paths []leaf.Path)
	// Release removes a candidate's locks and writes.
	Release(id string)

	// ByID returns the logged transaction with this ID, or nil.
	ByID(id string) *rules.Transaction
	// Submitted reports whether a request is stored under this ID, in the log or on its way there.
	Submitted(id string) bool
	// Withdraw keeps a request that is not in the log from ever reaching it.
	Withdraw(id string)

	Now() time.Time
}

// Status is how far a candidate has come.
type Status string

// The statuses. A candidate holds its snapshot and its locks in the first two.
const (
	Open       Status = "open"
	Committing Status = "committing"
	Committed  Status = "committed"
	Aborted    Status = "aborted"
)

// Ended reports whether the status is final.
func (s Status) Ended() bool { return s == Committed || s == Aborted }

// Candidate is an interactive transaction.
type Candidate struct {
	ID string `json:"id"`
	// Number is higher for a younger candidate.
	Number   int64          `json:"number"`
	Owner    string         `json:"owner"`
	Message  string         `json:"message,omitempty"`
	Snapshot rules.Revision `json:"snapshot"`

	Status Status `json:"status"`
	// Failure says why it was aborted.
	Failure *rules.Failure `json:"failure,omitempty"`

	// Targets are those that it has written, sorted.
	Targets []change.Target `json:"targets,omitempty"`
	Written Written         `json:"written,omitzero"`
	Waits   []Wait          `json:"waits,omitempty"`
	Commit  Commit          `json:"commit,omitzero"`

	Idle    time.Duration `json:"idle"`
	Created time.Time     `json:"created"`
	Expires time.Time     `json:"expires"`
	Ended   time.Time     `json:"ended,omitzero"`
}

// Written sums up a candidate's writes.
type Written struct {
	Count  int `json:"count"`
	Leaves int `json:"leaves"`
	Bytes  int `json:"bytes"`
}

// Begin opens a candidate that has its ID, number, owner, snapshot and idle time.
func Begin(s State, c *Candidate) {
	c.Status, c.Created = Open, s.Now()
	Touch(s, c)
	s.Wake()
}

// Fresh reports whether a use at this time needs no Touch.
func (c *Candidate) Fresh(now time.Time) bool { return !c.Expires.Before(now.Add(c.Idle)) }

// Touch restarts the idle time. It adds a hundredth, so that most reads write nothing.
func Touch(s State, c *Candidate) {
	if !c.Status.Ended() && !c.Fresh(s.Now()) {
		c.Expires = s.Now().Add(c.Idle + c.Idle/100)
		s.Save(c)
	}
}

// Load returns a candidate as it stands now, or nil. Whoever looks first ends one that has expired or whose
// transaction has been decided, so no lock depends on a timer or on a node that may be gone.
func Load(s State, id string) *Candidate {
	c := s.Candidate(id)
	if c != nil && c.Status == Committing {
		followCommit(s, c)
	}
	if c != nil && c.Status == Open && !s.Now().Before(c.Expires) {
		end(s, c, rules.Failf(failure.Aborted, "it expired after %s without use", c.Idle))
	}
	return c
}

// Abort ends an open candidate. It does nothing to one that is aborted already.
func Abort(s State, c *Candidate, why *rules.Failure) error {
	if c.Status == Aborted {
		return nil
	}
	err := c.Writable()
	if err == nil {
		end(s, c, why)
	}
	return err
}

// end commits a candidate or, given a failure, aborts it.
func end(s State, c *Candidate, why *rules.Failure) {
	c.Status, c.Failure, c.Waits, c.Ended = Committed, why, nil, s.Now()
	if why != nil {
		c.Status = Aborted
	}
	s.Save(c)
	s.Release(c.ID)
	s.Wake()
}

// Readable returns why the candidate cannot be read, or nil.
func (c *Candidate) Readable() error {
	switch c.Status {
	case Aborted:
		return failure.Aborted.Errorf("candidate %s is aborted: %s", c.ID, c.Failure.Text())
	case Committed:
		return failure.Precondition.Errorf("candidate %s was committed as transaction %d; begin a new one", c.ID, c.Commit.Index)
	default:
		return nil
	}
}

// Writable returns why the candidate is not open, or nil.
func (c *Candidate) Writable() error {
	if c.Status == Committing {
		return failure.Precondition.Errorf("candidate %s is being committed; commit it again to wait for the outcome", c.ID)
	}
	return c.Readable()
}
