package starter

import (
	"context"

	"github.com/lockstep-config/lockstep/api"
	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/data/convert"
)

// Link is the state of the connection to a device.
type Link string

// The states of a link.
const (
	Connecting  Link = "connecting"
	Syncing     Link = "syncing" // connected; its configuration is being read or sent again
	Ready       Link = "ready"
	Unreachable Link = "unreachable"
)

// Target is one device of the inventory.
type Target struct {
	Name    change.Target     `json:"name"`
	Address string            `json:"address"`
	Model   string            `json:"model"`
	Labels  map[string]string `json:"labels,omitempty"`
	Link    Link              `json:"link"`
	// Reason says why it is unreachable.
	Reason string `json:"reason,omitempty"`
	// Node is the server that masters it, in this Term.
	Node string `json:"node,omitempty"`
	Term uint64 `json:"term"`
	// Head is the latest change in force.
	Head change.Index `json:"head"`
	// Unfinished counts the transactions that have not ended on it.
	Unfinished int `json:"unfinished"`
	// Confirming is the change that awaits confirmation.
	Confirming change.Index `json:"confirming,omitempty"`
	// Held says why it takes no new change, and the way out.
	Held string `json:"held,omitempty"`
	// Drifted counts the leaves that differed at the latest drift check.
	Drifted int `json:"drifted"`
	// Skipped counts the nodes of its first configuration that lay outside its model.
	Skipped int `json:"skipped"`
	// Misfit says what its model does not accept of its stored configuration.
	Misfit string `json:"misfit,omitempty"`
	// Unread holds the subtrees that its device could not give. No change may touch them.
	Unread []Unread `json:"unread,omitempty"`
}

// Targets returns the named or selected targets, or all that the caller may read, sorted by name.
func (c *Client) Targets(ctx context.Context, targets ...change.Target) ([]Target, error) {
	return targetsOf(unary(ctx, c, c.api.Targets, &api.TargetsRequest{Targets: convert.Texts[string](targets)}))
}

// Takeover wins the arbitration of devices that follow a higher election ID, as they do after another server
// has managed them. It returns how their targets fare then. A device that is away is taken over when it returns.
func (c *Client) Takeover(ctx context.Context, targets ...change.Target) ([]Target, error) {
	return targetsOf(unary(ctx, c, c.api.Takeover, &api.TargetsRequest{Targets: convert.Texts[string](targets)}))
}

func targetsOf(out *api.TargetsResponse, err error) ([]Target, error) {
	return convert.Each(out.GetTargets(), func(t *api.Target) Target {
		return Target{
			Name: change.Target(t.GetName()), Address: t.GetAddress(), Model: t.GetModel(), Labels: t.GetLabels(),
			Link: Link(t.GetLink()), Reason: t.GetReason(), Node: t.GetNode(), Term: t.GetTerm(),
			Head: change.Index(t.GetHead()), Unfinished: int(t.GetUnfinished()), Confirming: change.Index(t.GetConfirming()),
			Held: t.GetHeld(), Drifted: int(t.GetDrifted()), Skipped: int(t.GetSkipped()), Misfit: t.GetMisfit(), Unread: unreadOf(t.GetUnread()),
		}
	}), err
}

// ReloadOptions adjust Reload.
type ReloadOptions struct {
	// Force removes even a target with unfinished transactions, and takes those back.
	Force bool
	// DryRun says what would change, and changes nothing.
	DryRun bool
}

// Reloaded is what a reload changed.
type Reloaded struct {
	Added   []change.Target `json:"added"`
	Changed []change.Target `json:"changed"`
	Removed []change.Target `json:"removed"`
	// Warnings names the stored configuration that a changed model does not accept, and the work that was given up.
	Warnings []string `json:"warnings"`
	// Renamed gives the new name of each renamed target.
	Renamed map[change.Target]change.Target `json:"renamed,omitempty"`
	Scopes  []ScopeChange                   `json:"scopes,omitempty"`
}

// ScopeChange says which paths Lockstep begins and ceases to manage on some targets.
type ScopeChange struct {
	Targets []change.Target `json:"targets"`
	Enters  []string        `json:"enters,omitempty"`
	Leaves  []string        `json:"leaves,omitempty"`
}

// Reload makes the server read its configuration file and its models again. If it refuses them, it runs on as before.
// In a cluster, every node then reads its own file, and a warning names each that could not.
func (c *Client) Reload(ctx context.Context, o ReloadOptions) (Reloaded, error) {
	out, err := unary(ctx, c, c.api.Reload, &api.ReloadRequest{Force: o.Force, DryRun: o.DryRun})
	r := Reloaded{
		Added: convert.Texts[change.Target](out.GetAdded()), Changed: convert.Texts[change.Target](out.GetChanged()),
		Removed: convert.Texts[change.Target](out.GetRemoved()), Warnings: convert.Texts[string](out.GetWarnings()),
	}
	for from, to := range out.GetRenamed() {
		if r.Renamed == nil {
			r.Renamed = map[change.Target]change.Target{}
		}
		r.Renamed[change.Target(from)] = change.Target(to)
	}
	for _, c := range out.GetScopes() {
		r.Scopes = append(r.Scopes, ScopeChange{Targets: convert.Texts[change.Target](c.GetTargets()), Enters: c.GetEnters(), Leaves: c.GetLeaves()})
	}
	return r, err
}
