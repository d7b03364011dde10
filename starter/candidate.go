package starter

import (
	"context"
	"time"

	"github.com/lockstep-config/lockstep/api"
	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/data/convert"
	"github.com/lockstep-config/lockstep/internal/failure"
)

// Candidate is an interactive transaction. It reads the snapshot taken when it began, across all targets,
// and its own writes. It lives on the server, so any client of the same caller can go on with its ID.
type Candidate struct {
	ID     string
	client *Client
}

// CandidateInfo describes an open candidate.
type CandidateInfo struct {
	ID      string    `json:"id"`
	Owner   string    `json:"owner"`
	Message string    `json:"message,omitempty"`
	Created time.Time `json:"created"`
	// Expires is when it is aborted unless it is used.
	Expires time.Time `json:"expires"`
	// Targets are those that it has written to.
	Targets []change.Target `json:"targets"`
	// WaitingFor is what its write waits for.
	WaitingFor []Blocker `json:"waiting_for,omitempty"`
	// Committing is set once it has been submitted as a transaction.
	Committing bool `json:"committing,omitempty"`
}

// Blocker is another candidate's write, which a write waits for.
type Blocker struct {
	Candidate string        `json:"candidate"`
	Owner     string        `json:"owner"`
	Target    change.Target `json:"target"`
	Path      string        `json:"path"`
}

func blockerOf(b *api.Blocker) Blocker {
	return Blocker{Candidate: b.GetCandidate(), Owner: b.GetOwner(), Target: change.Target(b.GetTarget()), Path: b.GetPath()}
}

// Begin opens a candidate.
func (c *Client) Begin(ctx context.Context, message string) (Candidate, error) {
	out, err := unary(ctx, c, c.api.BeginCandidate, &api.BeginCandidateRequest{Message: message})
	return c.Candidate(out.GetId()), err
}

// Candidate returns the candidate that was begun with this ID. It does not ask the server.
func (c *Client) Candidate(id string) Candidate { return Candidate{ID: id, client: c} }

// Candidates returns the open candidates that the caller may see.
func (c *Client) Candidates(ctx context.Context) ([]CandidateInfo, error) {
	out, err := unary(ctx, c, c.api.ListCandidates, &api.ListCandidatesRequest{})
	return convert.Each(out.GetCandidates(), func(c *api.Candidate) CandidateInfo {
		return CandidateInfo{
			ID: c.GetId(), Owner: c.GetOwner(), Message: c.GetMessage(), Created: timeOf(c.GetCreated()), Expires: timeOf(c.GetExpires()),
			Targets: convert.Texts[change.Target](c.GetTargets()), WaitingFor: convert.Each(c.GetWaitingFor(), blockerOf), Committing: c.GetCommitting(),
		}
	}), err
}

// Get is Client.Get as the candidate sees it. It never waits.
func (c Candidate) Get(ctx context.Context, target change.Target, path string) ([]Leaf, error) {
	if err := c.check(); err != nil {
		return nil, err
	}
	return c.client.Read(ctx, Selection{Targets: []change.Target{target}, Path: path, Candidate: c.ID})
}

// check keeps a candidate without an ID from reading or changing the committed configuration instead.
func (c Candidate) check() error {
	if c.ID == "" {
		return failure.Invalid.Errorf("the candidate's ID is empty")
	}
	return nil
}

// Write changes the candidate. It waits while another open candidate has written an overlapping path, and tells
// waiting, unless that is nil. A write conflict or a deadlock is Aborted, and ends the candidate.
func (c Candidate) Write(ctx context.Context, changes map[change.Target]change.Change, waiting func(Blocker)) error {
	in, err := c.write(changes)
	if err != nil {
		return err
	}
	return stream(ctx, c.client, c.client.api.WriteCandidate, in, func(b *api.Blocker) error {
		if waiting != nil {
			waiting(blockerOf(b))
		}
		return nil
	})
}

// Preview returns what Write would change. It takes no lock.
func (c Candidate) Preview(ctx context.Context, changes map[change.Target]change.Change) ([]TargetDiff, error) {
	in, err := c.write(changes)
	if err != nil {
		return nil, err
	}
	return diffsOf(unary(ctx, c.client, c.client.api.PreviewWrite, in))
}

func (c Candidate) write(changes map[change.Target]change.Change) (*api.WriteCandidateRequest, error) {
	r := change.Request{Changes: changes}
	if err := r.Check(); err != nil {
		return nil, err
	}
	request, err := encode(r)
	return &api.WriteCandidateRequest{Candidate: c.ID, Request: request}, err
}

// Diff returns what the candidate has changed since its snapshot.
func (c Candidate) Diff(ctx context.Context) ([]TargetDiff, error) {
	return diffsOf(unary(ctx, c.client, c.client.api.DiffCandidate, &api.CandidateRequest{Candidate: c.ID}))
}

// Commit submits the candidate as an ordinary transaction, and waits as Client.Wait does.
// Settings gives the message, the isolation and so on, and no changes.
func (c Candidate) Commit(ctx context.Context, settings change.Request, options ...Option) (Transaction, error) {
	if err := c.check(); err != nil {
		return Transaction{}, err
	}
	return c.client.watch(options).submit(ctx, settings, c.ID)
}

// DryRun returns what Commit would change. The candidate stays open.
func (c Candidate) DryRun(ctx context.Context, settings change.Request, options ...DryRunOption) ([]TargetDiff, error) {
	if err := c.check(); err != nil {
		return nil, err
	}
	return c.client.dryRun(ctx, settings, c.ID, options)
}

// Abort drops the candidate and frees its locks.
func (c Candidate) Abort(ctx context.Context) error {
	_, err := unary(ctx, c.client, c.client.api.AbortCandidate, &api.CandidateRequest{Candidate: c.ID})
	return err
}
