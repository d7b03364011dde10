package store

import (
	"context"
	"database/sql"
	"encoding/json"
	"maps"
	"slices"

	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/failure"
	"github.com/lockstep-config/lockstep/internal/protocol/rules"
)

// Submission is a request as it was accepted, under the ID of its transaction.
type Submission struct {
	ID     string `json:"-"`
	Caller string `json:"-"`
	// Size is that of the stored request, in bytes.
	Size int `json:"-"`

	Request change.Request `json:"request"`
	// Targets are those that the request resolved to, and that its caller may write.
	Targets []change.Target `json:"targets"`
	// Selected gives the targets that each selector among the request's changes stood for, or each name and selector of Intents.
	Selected map[change.Target][]change.Target `json:"selected,omitempty"`
	// Intents holds those to apply: the request's own, and the stored ones that it syncs.
	Intents []Definition `json:"intents,omitempty"`
	// Deleted names the intents that the request deletes or prunes.
	Deleted []string `json:"deleted,omitempty"`
	// Deferred holds the targets that the request leaves out, and that a later sync would give its intents to.
	Deferred []change.Target `json:"deferred,omitempty"`
	// Resolved is the revision at which the stored intents were looked up.
	Resolved rules.Revision `json:"resolved,omitempty"`
	// Snapshot is set when a candidate made the request: it aborts if a later commit overlaps it.
	Snapshot *rules.Revision `json:"snapshot,omitempty"`
	// Staged is set when the request waits outside the log, as the rollout of the same name.
	Staged bool `json:"staged,omitempty"`
	// Rollout names the rollout whose batch the request sends or takes back.
	Rollout string `json:"rollout,omitempty"`
	// ExtrasOnly limits an import to what the store lacks. Only store format 3 has such requests, for a changed model.
	ExtrasOnly bool `json:"extras_only,omitempty"`
	// Inline is set when the request was a workflow's input, so that Temporal has seen its values anyway.
	Inline bool `json:"inline,omitempty"`
}

// Submit stores a submission. Repeating it does nothing; another request under the same ID is an error.
func (s *Store) Submit(ctx context.Context, sub Submission) error {
	body, err := json.Marshal(sub)
	if err != nil {
		return failure.Invalid.Errorf("malformed request: %w", err)
	}
	digest := sub.Request.Digest()
	return s.Step(ctx, func(state *State) error {
		if state.sql.exec(`INSERT INTO submissions (id, digest, caller, message, created, body) VALUES (?, ?, ?, ?, ?, ?)
			ON CONFLICT (id) DO NOTHING`, sub.ID, digest, sub.Caller, sub.Request.Message, state.now.UnixNano(), body) == 1 {
			sub.Size = len(body)
			state.keepDefinitions(sub.Intents)
			s.fresh.add(kept{sub, state.now.UnixNano()})
			return nil
		}
		var stored string
		state.sql.query("SELECT digest FROM submissions WHERE id = ?", row{sub.ID}, into(&stored))
		if stored != digest {
			return failure.Exists.Errorf("the ID %q belongs to another request; choose a new one", sub.ID)
		}
		return nil
	})
}

// NoteCaller is the caller of the log's entries that nobody asked for.
const NoteCaller = "lockstep"

// submitNote gives such an entry the row that every entry of the log has.
func (s *State) submitNote(tx *rules.Transaction) {
	message := "its configuration was sent to the device again"
	if tx.Kind == change.KindScope {
		message = "what Lockstep manages of the device has changed"
	}
	s.sql.exec("INSERT INTO submissions (id, digest, caller, message, created, body) VALUES (?, '', ?, ?, ?, ?)",
		tx.ID, NoteCaller, message, s.now.UnixNano(), []byte(encode(Submission{})))
}

// Submission returns the submission with this ID.
func (s *Store) Submission(ctx context.Context, id string) (Submission, error) {
	if k, ok := s.fresh.get(id); ok {
		var created int64 // It differs if the request was withdrawn, and another has taken its ID.
		if err := s.read(ctx, "SELECT created FROM submissions WHERE id = ?", row{id}, into(&created)); err != nil || created == k.created {
			return k.Submission, err
		}
	}
	sub, found := Submission{ID: id}, false
	err := s.read(ctx, "SELECT caller, length(body), body FROM submissions WHERE id = ?", row{id}, func(rows *sql.Rows) error {
		found = true
		return rows.Scan(&sub.Caller, &sub.Size, record[Submission]{&sub})
	})
	if err == nil && !found {
		err = failure.NotFound.Errorf("no request was submitted under the ID %q", id)
	}
	return sub, err
}

// Changes returns the operations that the request holds for a target: those of the selectors that matched it,
// in the order of their text, and then its own, which therefore win.
func (sub Submission) Changes() map[change.Target]change.Change {
	merged := make(map[change.Target]change.Change, len(sub.Targets))
	add := func(target change.Target, c change.Change) {
		if m, ok := merged[target]; ok {
			c = change.Join(m, c)
		}
		merged[target] = c
	}
	for _, selector := range slices.Sorted(maps.Keys(sub.Selected)) {
		for _, target := range sub.Selected[selector] {
			add(target, sub.Request.Changes[selector])
		}
	}
	for target, c := range sub.Request.Changes {
		if !target.IsSelector() {
			add(target, c)
		}
	}
	return merged
}
