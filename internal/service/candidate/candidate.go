// Package candidate serves interactive transactions under snapshot isolation: begin, read, write, commit, abort.
//
// All of a candidate is in the store, so any node serves any call. The rules are package mvcc's.
// Every call checks the caller in its context: a candidate belongs to its creator.
package candidate

import (
	"context"
	"crypto/rand"
	"strings"
	"time"

	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/auth"
	"github.com/lockstep-config/lockstep/internal/failure"
	"github.com/lockstep-config/lockstep/internal/protocol/mvcc"
	"github.com/lockstep-config/lockstep/internal/protocol/rules"
	"github.com/lockstep-config/lockstep/internal/service"
	"github.com/lockstep-config/lockstep/internal/service/transaction"
	"github.com/lockstep-config/lockstep/internal/store"
)

// MetadataKey is the gRPC metadata with which a gNMI call joins a candidate. Its value is the ID.
const MetadataKey = "lockstep-candidate"

const (
	idLength = 12
	// remembered is how long a candidate that has ended still says how.
	remembered = 24 * time.Hour
)

// Service is safe for concurrent use.
type Service struct {
	core         *service.Core
	transactions *transaction.Service
}

// New returns the service.
func New(core *service.Core) *Service {
	return &Service{core: core, transactions: transaction.New(core)}
}

// Blocker is another candidate's lock that a write waits for.
type Blocker = mvcc.Blocker

// Info describes an unfinished candidate.
type Info struct {
	ID, Owner, Message string
	// Status is open or committing.
	Status           mvcc.Status
	Created, Expires time.Time
	// Targets are those that it has written, sorted.
	Targets    []change.Target
	WaitingFor []Blocker
}

func describe(c *mvcc.Candidate) Info {
	return Info{
		ID: c.ID, Owner: c.Owner, Message: c.Message, Status: c.Status, Created: c.Created, Expires: c.Expires,
		Targets: c.Targets, WaitingFor: c.WaitingFor(time.Now()),
	}
}

// Begin opens a candidate on the latest revision. The message is that of its transaction, unless Commit gives another.
func (s *Service) Begin(ctx context.Context, message string) (Info, error) {
	caller, inv := auth.From(ctx), s.core.Inventory.Current()
	if err := caller.Require(auth.Write); err != nil {
		return Info{}, err
	}
	if err := checkSettings(change.Request{Message: message}); err != nil {
		return Info{}, err
	}
	c := &mvcc.Candidate{ID: strings.ToLower(rand.Text()[:idLength]), Owner: caller.Name, Message: message, Idle: inv.CandidateIdle}
	begin := func(st store.Candidates) error {
		unfinished, number := st.Census()
		if unfinished >= inv.Limits.Waiting {
			return failure.OverLimit.Errorf("%d candidates are open, which is the limit (limits.waiting); commit or abort one", unfinished)
		}
		c.Number, c.Snapshot = number, st.Revision()
		mvcc.Begin(st, c)
		st.Forget(st.Now().Add(-remembered))
		return nil
	}
	err := s.core.Store.StepCandidates(ctx, begin)
	if failure.OverLimit.Is(err) {
		// Some may be over, and nobody has looked yet.
		if _, err = s.core.Store.UnfinishedCandidates(ctx); err == nil {
			err = s.core.Store.StepCandidates(ctx, begin)
		}
	}
	if err != nil {
		return Info{}, err
	}
	return describe(c), nil
}

// List returns the caller's unfinished candidates, or everybody's for an administrator, oldest first.
func (s *Service) List(ctx context.Context) ([]Info, error) {
	caller := auth.From(ctx)
	all, err := s.core.Store.UnfinishedCandidates(ctx)
	var infos []Info
	for _, c := range all {
		if c.Owner == caller.Name || caller.Admin() {
			infos = append(infos, describe(c))
		}
	}
	return infos, err
}

// Abort discards a candidate's writes and frees its locks. An administrator may abort anybody's. Repeating it does nothing.
func (s *Service) Abort(ctx context.Context, id string) error {
	caller := auth.From(ctx)
	return s.step(ctx, id, func(st store.Candidates, c *mvcc.Candidate) error {
		if err := owned(ctx, c); err != nil && !caller.Admin() {
			return err
		}
		return mvcc.Abort(st, c, rules.Failf(failure.Aborted, "%s aborted it", caller.Name))
	})
}

// step runs an action on a candidate as it stands now, whoever owns it.
func (s *Service) step(ctx context.Context, id string, action func(store.Candidates, *mvcc.Candidate) error) error {
	if change.CheckID(id) != nil {
		return unknown(id)
	}
	return s.core.Store.StepCandidates(ctx, func(st store.Candidates) error {
		c := mvcc.Load(st, id)
		if c == nil {
			return unknown(id)
		}
		return action(st, c)
	})
}

// use returns one of the caller's candidates, and restarts its idle time. Mostly that waits for no writer.
func (s *Service) use(ctx context.Context, id string) (*mvcc.Candidate, error) {
	if change.CheckID(id) != nil {
		return nil, unknown(id)
	}
	c, err := s.core.Store.Candidate(ctx, id)
	switch {
	case err != nil:
		return nil, err
	case c == nil:
		return nil, unknown(id)
	}
	if err := owned(ctx, c); err != nil || c.Status == mvcc.Open && c.Fresh(time.Now()) {
		return c, err
	}
	err = s.step(ctx, id, func(st store.Candidates, latest *mvcc.Candidate) error {
		c = latest
		mvcc.Touch(st, c)
		return nil
	})
	return c, err
}

func owned(ctx context.Context, c *mvcc.Candidate) error {
	if c.Owner != auth.From(ctx).Name {
		return failure.Denied.Errorf("candidate %s belongs to %s", c.ID, c.Owner)
	}
	return nil
}

func unknown(id string) error {
	return failure.NotFound.Errorf(`there is no candidate %.40q; "lockstep candidate list" lists them`, id)
}
