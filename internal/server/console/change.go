package console

import (
	"cmp"
	"context"
	"fmt"
	"strings"
	"time"

	"github.com/google/uuid"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/lockstep-config/lockstep/api"
	"github.com/lockstep-config/lockstep/api/browse"
	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/auth"
	"github.com/lockstep-config/lockstep/internal/failure"
	"github.com/lockstep-config/lockstep/internal/server/paging"
)

// review is a dry run, with the form that applies exactly that.
type review struct {
	File string
	// Digest binds the form to these diffs, and ID makes a second click the same transaction.
	Digest, ID string
	Request    change.Request
	// Verb is on the button, and Effect says what follows.
	Verb, Effect string
	Parts        *browse.Parts
	// Targets counts those on which something changes.
	Targets, Edits int
	// Plan is set for a request with a rollout.
	Plan *plan
}

// Editable reports whether the request is a file that a person may want to go on writing.
func (r review) Editable() bool { return len(r.Request.Changes)+len(r.Request.Intents) > 0 }

// Confirmable reports whether the request can be made to await confirmation.
func (r review) Confirmable() bool {
	r.Request.ConfirmWithin = change.Duration(time.Minute)
	return r.Request.Check() == nil
}

func (c *console) editor(v *visit) (reply, error) {
	return show("editor", "", "New change", v.values.Get("file")), auth.From(v.Context()).Require(auth.Write)
}

func (c *console) reviewFile(v *visit) (reply, error) {
	file := v.values.Get("file")
	reviewed, err := c.review(v, file)
	if err != nil {
		return show("editor", "", "New change", file).despite(err)
	}
	return reviewed, nil
}

// reviewAction reviews what a button asks for, which its address spells out.
func (c *console) reviewAction(v *visit) (reply, error) {
	r := change.Request{AndLater: v.Value("and_later") != ""}
	for name, field := range map[string]*change.Index{"rollback": &r.Rollback, "revert": &r.Revert, "restore": &r.Restore} {
		i, err := v.moment(name)
		if err != nil {
			return nil, err
		}
		*field = change.Index(i)
	}
	for name, field := range map[string]*[]change.Target{"sync": &r.Sync, "import": &r.Import, "target": &r.Targets} {
		for _, target := range v.values[name] {
			*field = append(*field, change.Target(target))
		}
	}
	r.SyncIntents, r.DeleteIntents, r.ReleaseIntents = v.values["sync_intent"], v.values["delete_intent"], v.values["release_intent"]
	reviewed, err := c.reviewRequest(v, r)
	if err != nil && r.Rollback != 0 && !r.AndLater {
		return show("superseded", inLog, fmt.Sprint("Roll back transaction ", r.Rollback), r.Rollback).despite(err)
	}
	return reviewed, err
}

func (c *console) reviewRequest(v *visit, r change.Request) (reply, error) {
	file, err := r.MarshalJSON()
	if err != nil {
		return nil, err
	}
	return c.review(v, string(file))
}

func (c *console) review(v *visit, file string) (*page[review], error) {
	r, err := change.Parse("change", []byte(file))
	if err != nil {
		return nil, err
	}
	diffs, err := c.dryRun(v.Context(), r)
	if err != nil {
		return nil, err
	}
	out := review{File: file, Digest: diffs.GetDigest(), ID: uuid.NewString(), Request: r}
	for _, d := range diffs.GetTargets() {
		out.Targets, out.Edits = out.Targets+min(1, len(d.GetEdits())), out.Edits+len(d.GetEdits())
	}
	out.Parts = paging.PageOfDiffs(diffs.GetTargets(), v.offset())
	var title string
	title, out.Verb, out.Effect = describe(r)
	if r.Rollout != nil {
		text, err := r.MarshalJSON()
		if err != nil {
			return nil, err
		}
		preview, err := c.management.PreviewRollout(v.Context(), &api.StartRolloutRequest{Request: string(text)})
		if err != nil {
			return nil, err
		}
		out.Plan, out.Verb = new(planOf(v, preview, 0)), "Start the rollout"
	}
	return show("review", "", title, out), nil
}

func describe(r change.Request) (title, verb, effect string) {
	switch r.Kind() {
	case change.KindRollback:
		return fmt.Sprint("Roll back transaction ", r.Rollback), "Roll back", "The devices return to what they had before it."
	case change.KindRevert:
		return fmt.Sprint("Revert transaction ", r.Revert), "Revert", "A new change undoes it, and keeps what came later."
	case change.KindRestore:
		return "Restore an earlier version", "Restore", "A new change returns the configuration to that version."
	case change.KindSync:
		return "Sync", "Sync", "The devices get back what Lockstep applied. What was changed on them is overwritten."
	case change.KindImport:
		return "Import", "Import", "Lockstep takes on what the devices hold. Nothing is sent to them."
	case change.KindIntent:
		if len(r.Intents) == 0 {
			return describeStored(r)
		}
		fallthrough
	default:
		return "Review the change", "Apply", "It is valid on every target, and nothing has been sent yet."
	}
}

func describeStored(r change.Request) (title, verb, effect string) {
	switch {
	case len(r.DeleteIntents) > 0:
		return "Delete an intent", "Delete", "What no other intent has leaves the devices."
	case len(r.ReleaseIntents) > 0:
		return "Release an intent", "Release", "Its configuration stays on the devices, without an owner."
	}
	return "Sync intents", "Sync", "The targets are made to match the stored intents."
}

func (c *console) dryRun(ctx context.Context, r change.Request) (*api.Diffs, error) {
	file, err := r.MarshalJSON()
	if err != nil {
		return nil, err
	}
	return c.management.DryRun(ctx, &api.DryRunRequest{Request: string(file), Digest: true})
}

// submit leaves the wait to the transaction's page. If the request is refused, it shows how things stand now.
func (c *console) submit(v *visit) (reply, error) {
	file := v.values.Get("file")
	next, err := c.apply(v, file)
	if err == nil {
		return next, nil
	}
	if again, reviewErr := c.review(v, file); reviewErr == nil {
		return again.despite(err)
	}
	return show("editor", "", "New change", file).despite(err)
}

// errStale is for a form whose dry run no longer holds.
var errStale = failure.Precondition.Errorf("Nothing was applied: the network has changed since that dry run. This is what would happen now.")

func (c *console) apply(v *visit, file string) (reply, error) {
	r, err := change.Parse("change", []byte(file))
	if err != nil {
		return nil, err
	}
	r.Message = cmp.Or(v.Value("message"), r.Message)
	if within := strings.ReplaceAll(v.Value("confirm_within"), " ", ""); within != "" {
		if err := r.ConfirmWithin.UnmarshalText([]byte(within)); err != nil {
			return nil, failure.Invalid.Errorf("confirm within: %w", err)
		}
	}
	ctx, cancel := context.WithCancel(v.Context())
	defer cancel()
	if tx, err := c.management.Show(ctx, &api.ShowRequest{Transaction: &api.ShowRequest_Id{Id: v.Value("id")}}); err == nil {
		return transactionAt(tx.GetIndex()), nil // The form was sent twice.
	}
	if _, err := c.glance(ctx, v.Value("id")); err == nil {
		return rolloutAt(v.Value("id")), nil
	}
	// Looking first keeps a stale form out of the log. The service then checks again as it commits.
	if now, err := c.dryRun(ctx, r); err != nil || now.GetDigest() != v.Value("digest") {
		return nil, cmp.Or(err, errStale)
	}
	r.Expect = v.Value("digest")
	text, err := r.MarshalJSON()
	if err != nil {
		return nil, err
	}
	if r.Rollout != nil {
		started, err := c.management.StartRollout(ctx, &api.StartRolloutRequest{Request: string(text), Id: v.Value("id")})
		return rolloutAt(started.GetName()), err
	}
	updates, err := c.management.Submit(ctx, &api.SubmitRequest{Request: string(text), Id: v.Value("id")})
	if err != nil {
		return nil, err
	}
	first, err := updates.Recv()
	if status.Code(err) == codes.FailedPrecondition {
		if _, err := c.glance(ctx, v.Value("id")); err == nil {
			return rolloutAt(v.Value("id")), nil // It awaits approval.
		}
	}
	return transactionAt(first.GetTransaction().GetIndex()), err
}
