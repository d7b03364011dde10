package console

import (
	"cmp"
	"context"
	"fmt"
	"time"

	"github.com/google/uuid"

	"github.com/lockstep-config/lockstep/api"
	"github.com/lockstep-config/lockstep/api/browse"
	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/server/paging"
)

const reviewPath = "/changes/review"

// review is a dry run, with the form that applies exactly that.
type review struct {
	// Digest binds the form to these diffs, and ID makes a second click the same transaction.
	Digest, ID string
	// Verb is on the button, and Effect says what follows.
	Verb, Effect string
	// These are the request's.
	Message       string
	ConfirmWithin change.Duration
	Releases      bool
	// Confirmable is set if the request can be made to await confirmation.
	Confirmable bool

	*paging.Diffs
	Parts *browse.Parts
	// Plan is set for a request with a rollout.
	Plan *plan
}

// request returns what a review is of. Its address either names a draft, or spells out what a button asks for.
func (c *console) request(v *visit) (change.Request, error) {
	if v.Value("draft") != "" {
		file, err := c.Drafts.Draft(v.Context(), v.Caller(), v.Value("draft"))
		if err != nil {
			return change.Request{}, err
		}
		return change.Parse("change", file)
	}
	r := change.Request{AndLater: v.Value("and_later") != ""}
	for name, field := range map[string]*change.Index{"rollback": &r.Rollback, "revert": &r.Revert, "restore": &r.Restore} {
		i, err := v.moment(name)
		if err != nil {
			return r, err
		}
		*field = change.Index(i)
	}
	for name, field := range map[string]*[]change.Target{"sync": &r.Sync, "import": &r.Import, "target": &r.Targets} {
		for _, target := range v.values[name] {
			*field = append(*field, change.Target(target))
		}
	}
	r.SyncIntents, r.DeleteIntents, r.ReleaseIntents = v.values["sync_intent"], v.values["delete_intent"], v.values["release_intent"]
	return r, r.Check()
}

func (c *console) review(v *visit) (reply, error) {
	if err := v.requireWriter(); err != nil {
		return nil, err
	}
	return c.later(v, task{title: "Dry run", doing: "Lockstep is working out what would change on each device. Nothing is sent.", work: func(v *visit) outcome {
		r, err := c.request(v)
		var o outcome
		if err == nil {
			o, err = c.tryOut(v, r)
		}
		if err != nil {
			return once(c.invalid(v, r, cmp.Or(v.refusal, err)))
		}
		return o
	}})
}

// invalid returns the page on which to do something about a request that has no dry run.
func (c *console) invalid(v *visit, r change.Request, why error) (reply, error) {
	switch {
	case v.Value("leaf") != "":
		return c.leafAgain(v, r, why)
	case v.Value("draft") != "":
		return c.editorDespite(v, why)
	case r.Rollback != 0 && !r.AndLater:
		return show("superseded", inLog, fmt.Sprint("Roll back transaction ", r.Rollback), r.Rollback).despite(why)
	}
	return nil, why
}

func (c *console) tryOut(v *visit, r change.Request) (outcome, error) {
	diffs, err := c.dryRun(v.Context(), r)
	if err != nil {
		return outcome{}, err
	}
	whole := review{
		Digest: diffs.GetDigest(), ID: uuid.NewString(), Diffs: paging.ArrangeDiffs(diffs.GetTargets()),
		Message: r.Message, ConfirmWithin: r.ConfirmWithin, Releases: len(r.ReleaseIntents) > 0,
	}
	var title string
	title, whole.Verb, whole.Effect = describe(r)
	if r.Rollout != nil {
		text, err := r.MarshalJSON()
		if err != nil {
			return outcome{}, err
		}
		preview, err := c.management.PreviewRollout(v.Context(), &api.StartRolloutRequest{Request: string(text)})
		if err != nil {
			return outcome{}, err
		}
		whole.Plan, whole.Verb = new(planOf(v, paging.PageOfPreview(preview))), "Start the rollout"
	}
	r.ConfirmWithin = change.Duration(time.Minute)
	whole.Confirmable = r.Check() == nil
	return paged(whole.Diffs, whole.Digest, func(v *visit, parts *browse.Parts) (reply, error) {
		p := show("review", "", title, whole)
		p.Data.Parts = parts
		return p.despite(v.refusal)
	}), nil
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
