package starter

import (
	"context"
	"encoding/json"
	"fmt"

	"github.com/lockstep-config/lockstep/api"
	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/data/convert"
	"github.com/lockstep-config/lockstep/internal/failure"
)

// Intent is a stored intent, and how it stands. To apply, sync, delete or release one, give Apply a change.Request.
type Intent struct {
	Name     string             `json:"name"`
	Priority change.Priority    `json:"priority"`
	Source   string             `json:"source,omitempty"`
	State    change.IntentState `json:"state"`
	// Index is the transaction that put it in force.
	Index change.Index `json:"index"`
	// Targets holds those that have it or should have it, as far as the caller may read them.
	Targets  []change.Target `json:"targets"`
	Findings []Finding       `json:"findings,omitempty"`
	// Definition is set by ShowIntent, for a caller who may read all of its targets and their secrets.
	Definition *change.Intent `json:"definition,omitempty"`
}

// Finding is one way in which a target is not in sync with an intent.
type Finding struct {
	Target change.Target      `json:"target"`
	State  change.IntentState `json:"state"`
	// Path is empty if the target is out of date.
	Path   string `json:"path,omitempty"`
	Reason string `json:"reason"`
}

// IntentEdit is what a transaction does to an intent on one target.
type IntentEdit struct {
	Name   string              `json:"name"`
	Action change.IntentAction `json:"action"`
}

// Intents returns the stored intents, sorted by name.
func (c *Client) Intents(ctx context.Context) ([]Intent, error) {
	out, err := unary(ctx, c, c.api.ListIntents, &api.ListIntentsRequest{})
	return convert.Each(out.GetIntents(), intentOf), err
}

// ShowIntent returns one stored intent with its definition.
func (c *Client) ShowIntent(ctx context.Context, name string) (Intent, error) {
	out, err := unary(ctx, c, c.api.ShowIntent, &api.ShowIntentRequest{Name: name})
	in := intentOf(out)
	if err == nil && out.GetDefinition() != "" {
		if err := json.Unmarshal([]byte(out.GetDefinition()), &in.Definition); err != nil {
			return in, fmt.Errorf("cannot read the definition of %s: %w", name, err)
		}
	}
	return in, err
}

func intentOf(m *api.Intent) Intent {
	return Intent{
		Name: m.GetName(), Priority: change.Priority(m.GetPriority()), Source: m.GetSource(), State: change.IntentState(m.GetState()),
		Index: change.Index(m.GetIndex()), Targets: convert.Texts[change.Target](m.GetTargets()),
		Findings: convert.Each(m.GetFindings(), func(f *api.Finding) Finding {
			return Finding{Target: change.Target(f.GetTarget()), State: change.IntentState(f.GetState()), Path: f.GetPath(), Reason: f.GetReason()}
		}),
	}
}

func intentEditsOf(list []*api.IntentEdit) (edits []IntentEdit) {
	for _, e := range list {
		edits = append(edits, IntentEdit{Name: e.GetName(), Action: change.IntentAction(e.GetKind())})
	}
	return edits
}

// Exported is configuration as a request that brings it about. Request.YAML writes it as a file.
type Exported struct {
	Request change.Request
	// Secrets is set if it holds a password or a key.
	Secrets bool
	// Warnings names values that the model does not accept.
	Warnings []string
}

// Export returns what Read would, as a change that replaces each subtree or, given a name, as an intent.
// It takes no candidate.
func (c *Client) Export(ctx context.Context, s Selection, intent string) (Exported, error) {
	if s.Candidate != "" {
		return Exported{}, failure.Invalid.Errorf("a candidate cannot be exported")
	}
	out, err := unary(ctx, c, c.api.Export, &api.ExportRequest{Targets: convert.Texts[string](s.Targets), Path: s.Path, At: uint64(s.At), Intent: intent})
	e := Exported{Secrets: out.GetSecrets(), Warnings: out.GetWarnings()}
	if err == nil {
		err = e.Request.UnmarshalJSON([]byte(out.GetRequest()))
	}
	return e, err
}
