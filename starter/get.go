package starter

import (
	"context"
	"encoding/json"
	"time"

	"github.com/lockstep-config/lockstep/api"
	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/data/convert"
)

// Leaf is one value of a target's configuration. A leaf-list is one Leaf whose value is an array. A presence container
// is one with the value {}, and the order of a user-ordered list is one at the list's own path.
type Leaf struct {
	Target change.Target `json:"target"`
	Path   string        `json:"path"`
	// Value is RFC 7951 JSON.
	Value json.RawMessage `json:"value"`
	// Secret is as in Edit.
	Secret bool `json:"-"`
}

func leafOf(l *api.Leaf) Leaf {
	return Leaf{Target: change.Target(l.GetTarget()), Path: l.GetPath(), Value: valueOf(l.GetValue()), Secret: l.GetSecret()}
}

// Selection says what Read reads.
type Selection struct {
	// Targets holds names and selectors. None means all.
	Targets []change.Target
	// Path may have wildcards. Empty means the root.
	Path string
	// At reads the configuration just after this transaction, or change.Baseline, instead of the latest.
	At change.Index
	// Candidate reads what this candidate sees: its snapshot and its own writes.
	Candidate string
}

// Get returns the committed leaves at and beneath a path, sorted. If there are none, that is no error.
func (c *Client) Get(ctx context.Context, target change.Target, path string) ([]Leaf, error) {
	return c.Read(ctx, Selection{Targets: []change.Target{target}, Path: path})
}

// Read is Get for several targets at one moment, for the past, or for a candidate.
func (c *Client) Read(ctx context.Context, s Selection) ([]Leaf, error) {
	out, err := unary(ctx, c, c.api.Get, &api.GetRequest{Targets: convert.Texts[string](s.Targets), Path: s.Path, At: uint64(s.At), Candidate: s.Candidate})
	return convert.Each(out.GetLeaves(), leafOf), err
}

// Blame is a leaf with the transaction that last set it.
type Blame struct {
	Leaf
	// Index is zero for what the device held at first contact.
	Index  change.Index `json:"index"`
	Caller string       `json:"user,omitempty"`
	Time   time.Time    `json:"time,omitzero"`
	// Intents names those that list the leaf, the highest priority first.
	Intents []string `json:"intents,omitempty"`
}

// Blame returns the leaves at and beneath a path of the given targets, or of all.
func (c *Client) Blame(ctx context.Context, path string, targets ...change.Target) ([]Blame, error) {
	out, err := unary(ctx, c, c.api.Blame, &api.BlameRequest{Targets: convert.Texts[string](targets), Path: path})
	return convert.Each(out.GetLeaves(), func(b *api.Blame) Blame {
		return Blame{Leaf: leafOf(b.GetLeaf()), Index: change.Index(b.GetIndex()), Caller: b.GetCaller(), Time: timeOf(b.GetTime()), Intents: b.GetIntents()}
	}), err
}
