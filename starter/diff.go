package starter

import (
	"context"
	"fmt"

	"github.com/openconfig/gnmi/proto/gnmi"
	"google.golang.org/protobuf/encoding/protojson"
	"google.golang.org/protobuf/proto"

	"github.com/lockstep-config/lockstep/api"
	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/data/convert"
)

// TargetDiff is how two configurations of one target differ.
type TargetDiff struct {
	Target change.Target `json:"target"`
	// Edits is sorted by path.
	Edits []Edit `json:"edits"`
	// Intents holds those that a dry run would add to the target, change there or remove from it.
	Intents []IntentEdit `json:"intents,omitempty"`
	// Digest is that of the whole dry run, if it asks for one. It is the same on every target.
	Digest string `json:"digest,omitempty"`
	// Set is what the device would get, in a dry run that asks for it. It is nil if the device would get nothing.
	Set *Set `json:"set,omitempty"`
	// MaskedSet is Set with "(secret)" in the place of its secrets. It is nil if there are none.
	MaskedSet *Set `json:"-"`
	// XML stands in for Set on a NETCONF device, and MaskedXML for MaskedSet.
	XML       string `json:"xml,omitempty"`
	MaskedXML string `json:"-"`
	// OnDevice is the device's verdict, in a dry run that asks for it. It is empty if the device would get nothing.
	OnDevice change.Verdict `json:"on_device,omitempty"`
	// Failure is why Drift could not check the device.
	Failure *Failure `json:"error,omitempty"`
	// Warning says, in a dry run, what the request would leave out.
	Warning string `json:"warning,omitempty"`
	// Unread holds the subtrees that Drift could not compare, and Skipped the device's nodes that its model lacks.
	Unread  []Unread `json:"unread,omitempty"`
	Skipped []string `json:"skipped,omitempty"`
}

// Changes reports whether there is any difference, in configuration or in intents.
func (d TargetDiff) Changes() bool { return len(d.Edits)+len(d.Intents) > 0 }

// DigestOf returns the digest of a dry run that asked for one, for Request.Expect.
func DigestOf(diffs []TargetDiff) string {
	if len(diffs) == 0 {
		return ""
	}
	return diffs[0].Digest
}

// Unread is a subtree that a device could not give. What it holds is unknown.
type Unread struct {
	Path   string `json:"path"`
	Reason string `json:"reason"`
}

func unreadOf(list []*api.Unread) (all []Unread) {
	for _, u := range list {
		all = append(all, Unread{Path: u.GetPath(), Reason: u.GetReason()})
	}
	return all
}

// Set is a gNMI request whose JSON is protobuf's.
type Set struct{ *gnmi.SetRequest }

// MarshalJSON writes the request in protobuf's JSON mapping.
func (s Set) MarshalJSON() ([]byte, error) { return protojson.Marshal(s.SetRequest) }

// UnmarshalJSON reads what MarshalJSON writes.
func (s *Set) UnmarshalJSON(data []byte) error {
	s.SetRequest = &gnmi.SetRequest{}
	return protojson.Unmarshal(data, s.SetRequest)
}

// DryRunOption adjusts a dry run.
type DryRunOption func(*api.DryRunRequest)

// WithSets asks for the Set, or the XML, that each device would get.
func WithSets() DryRunOption { return func(r *api.DryRunRequest) { r.Sets = true } }

// WithDigest asks for the digest of the diffs.
func WithDigest() DryRunOption { return func(r *api.DryRunRequest) { r.Digest = true } }

// OnDevice has every device that can do so validate the change, without applying it. If one refuses, so does the dry run.
func OnDevice() DryRunOption { return func(r *api.DryRunRequest) { r.OnDevice = true } }

// DryRun validates a request against what is committed now, and returns what it would change on each of its targets.
// It leaves no trace in the log or on a device.
func (c *Client) DryRun(ctx context.Context, r change.Request, options ...DryRunOption) ([]TargetDiff, error) {
	if err := r.Check(); err != nil {
		return nil, err
	}
	return c.dryRun(ctx, r, "", options)
}

func (c *Client) dryRun(ctx context.Context, r change.Request, candidate string, options []DryRunOption) ([]TargetDiff, error) {
	request, err := encode(r)
	if err != nil {
		return nil, err
	}
	in := &api.DryRunRequest{Request: request, Candidate: candidate}
	for _, option := range options {
		option(in)
	}
	return diffsOf(unary(ctx, c, c.api.DryRun, in))
}

// Diff returns what turns the configuration just after one transaction into that just after another,
// on the given targets or on all. Either may be the earlier, or change.Baseline.
func (c *Client) Diff(ctx context.Context, from, to change.Index, targets ...change.Target) ([]TargetDiff, error) {
	return diffsOf(unary(ctx, c, c.api.Diff, &api.DiffRequest{From: uint64(from), To: uint64(to), Targets: convert.Texts[string](targets)}))
}

// Drift compares the given devices, or all, with what was applied to them. It returns an entry for each,
// whose edits have what was applied as Old, and what the device holds as New.
func (c *Client) Drift(ctx context.Context, targets ...change.Target) ([]TargetDiff, error) {
	return diffsOf(unary(ctx, c, c.api.Drift, &api.DriftRequest{Targets: convert.Texts[string](targets)}))
}

func diffsOf(out *api.Diffs, err error) ([]TargetDiff, error) {
	if err != nil {
		return nil, err
	}
	diffs := make([]TargetDiff, len(out.GetTargets()))
	for n, d := range out.GetTargets() {
		diffs[n] = TargetDiff{
			Target: change.Target(d.GetTarget()), Edits: convert.Each(d.GetEdits(), editOf), Failure: failureOf(d.GetFailure()),
			Warning: d.GetWarning(), Unread: unreadOf(d.GetUnread()), Skipped: d.GetSkipped(),
			Intents: intentEditsOf(d.GetIntents()), Digest: out.GetDigest(),
			XML: d.GetXml(), MaskedXML: d.GetMaskedXml(), OnDevice: change.Verdict(d.GetOnDevice()),
		}
		if diffs[n].Set, err = setOf(d.GetSet()); err == nil {
			diffs[n].MaskedSet, err = setOf(d.GetMaskedSet())
		}
		if err != nil {
			return nil, fmt.Errorf("cannot read the Set for %s: %w", d.GetTarget(), err)
		}
	}
	return diffs, nil
}

func setOf(encoded []byte) (*Set, error) {
	if len(encoded) == 0 {
		return nil, nil
	}
	set := &Set{&gnmi.SetRequest{}}
	return set, proto.Unmarshal(encoded, set.SetRequest)
}
