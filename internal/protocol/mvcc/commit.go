package mvcc

import (
	"fmt"
	"time"

	"github.com/lockstep-config/lockstep/internal/failure"
	"github.com/lockstep-config/lockstep/internal/protocol/rules"
)

// CommitPatience is how long a call may take to get a candidate's transaction into the log.
// After that its node counts as gone, and the candidate is open again.
const CommitPatience = 30 * time.Second

// Commit is the transaction that a candidate is submitted as.
type Commit struct {
	ID string `json:"id"`
	// Index is zero until it is in the log.
	Index rules.Index `json:"index,omitempty"`
	// Calls counts those that are submitting it, which they do by Deadline.
	Calls    int       `json:"calls,omitempty"`
	Deadline time.Time `json:"deadline"`
}

// StartCommit closes a candidate to writes, for a call that is about to submit it under c.Commit.ID:
// the given ID, or that of a commit that is under way.
func StartCommit(s State, c *Candidate, id string) error {
	if err := c.Readable(); err != nil {
		return err
	}
	if c.Status == Open {
		if s.Submitted(id) {
			return failure.Exists.Errorf("the ID %q belongs to another request; choose a new one", id)
		}
		c.Status, c.Commit, c.Waits = Committing, Commit{ID: id}, nil
	}
	c.Commit.Calls++
	c.Commit.Deadline = s.Now().Add(CommitPatience)
	s.Save(c)
	s.Wake()
	return nil
}

// GiveUpCommit follows a call that failed to submit the transaction with this ID. The last such call opens
// the candidate again, unless the transaction reached the log after all.
func GiveUpCommit(s State, c *Candidate, id string) {
	if c.Status == Committing && c.Commit.ID == id {
		c.Commit.Calls--
		s.Save(c)
		followCommit(s, c)
	}
}

// followCommit keeps the locks until the transaction has committed or aborted. Were they freed sooner,
// a waiter would find no conflict yet, and write.
func followCommit(s State, c *Candidate) {
	tx := s.ByID(c.Commit.ID)
	switch {
	case tx == nil:
		if c.Commit.Calls == 0 || s.Now().After(c.Commit.Deadline) {
			s.Withdraw(c.Commit.ID)
			c.Status, c.Commit = Open, Commit{}
			s.Save(c)
			s.Wake()
		}
	case !tx.Uncommitted():
		c.Commit.Index = tx.Index
		end(s, c, outcome(tx))
	case c.Commit.Index == 0:
		c.Commit.Index = tx.Index
		s.Save(c)
	}
}

func outcome(tx *rules.Transaction) *rules.Failure {
	if tx.Failure == nil {
		return nil
	}
	summary := fmt.Sprintf("its transaction %d did not succeed", tx.Index)
	return &rules.Failure{Kind: failure.Aborted, Summary: summary, Detail: summary + ": " + tx.Failure.Text()}
}
