package console

import (
	"cmp"
	"errors"
	"fmt"
	"net/url"
	"time"

	"google.golang.org/protobuf/types/known/timestamppb"

	"github.com/lockstep-config/lockstep/api"
	"github.com/lockstep-config/lockstep/api/browse"
	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/data/effort"
	"github.com/lockstep-config/lockstep/internal/failure"
)

// instant reads a date or a time, which is in UTC unless it says otherwise, or how long ago that was.
func (v *visit) instant(name string) (*timestamppb.Timestamp, error) {
	text := v.Value(name)
	if text == "" {
		return nil, nil
	}
	if ago, err := time.ParseDuration(text); err == nil {
		return timestamppb.New(time.Now().Add(-ago).Truncate(time.Second)), nil
	}
	for _, layout := range []string{time.RFC3339, time.DateOnly, time.DateTime, "2006-01-02 15:04"} {
		if t, err := time.Parse(layout, text); err == nil {
			return timestamppb.New(t), nil
		}
	}
	return nil, failure.Invalid.Errorf("%s: write a time such as 2h, 2026-01-31 or 2026-01-31 14:00", name)
}

func (c *console) log(v *visit) (reply, error) {
	since, sinceErr := v.instant("since")
	until, untilErr := v.instant("until")
	before, err := index(cmp.Or(v.Value("before"), "0"))
	var log *browse.SummaryPage
	if err = errors.Join(sinceErr, untilErr, err); err == nil {
		log, err = c.browse.Summaries(v.Context(), &api.LogRequest{Before: before, Filter: &api.Filter{
			Target: v.Value("target"), Path: v.Value("path"), Caller: v.Value("user"), Status: v.Value("status"), Since: since, Until: until,
		}})
	}
	return show("log", inLog, "Log", log).despite(err)
}

type transactionPage struct {
	*browse.ChangesPage
	*api.Transaction
	Workflow string
	// Rollout is the one that has sent it, if any.
	Rollout *api.Rollout
}

// InForce reports whether there may be something to take back. The dry run says whether that can be done.
func (t transactionPage) InForce() bool {
	switch change.Kind(t.GetKind()) {
	case change.KindRollback, change.KindSync, change.KindScope, change.KindResync:
		return false
	default:
		held := change.Status(t.GetStatus()) == change.Failed && change.OnReject(t.GetOnReject()) == change.Hold
		return t.GetRolledBackBy() == 0 && !t.GetUnchanged() && (t.GetFailure() == nil || held)
	}
}

// Steered reports whether the transaction is a batch of a rollout that is under way, which confirms it or takes it back.
func (t transactionPage) Steered() bool {
	return t.Rollout != nil && !t.Rollout.GetPlain() && t.Rollout.GetEnded() == nil
}

func (c *console) changes(v *visit, template string) (reply, error) {
	i, err := index(v.PathValue("index"))
	if err != nil {
		return nil, err
	}
	changes, err := c.browse.Changes(v.Context(), &browse.ChangesRequest{Index: i, Target: v.Value("target"), Offset: v.offset(), Start: v.start()})
	t := transactionPage{ChangesPage: changes, Transaction: changes.GetSummary().GetTransaction()}
	if kind := change.Kind(t.GetKind()); c.Workflows != "" && kind != change.KindScope && kind != change.KindResync {
		t.Workflow = c.Workflows + url.PathEscape(t.GetId())
	}
	if name := rolloutOf(t.Transaction); name != "" {
		var unread error // The page does without one that has been pruned.
		if t.Rollout, unread = c.glance(v.Context(), name); effort.Exceeded(unread) {
			return nil, unread
		}
	}
	return show(template, inLog, fmt.Sprint("Transaction ", i), t), err
}

func (c *console) transaction(v *visit) (reply, error) { return c.changes(v, "transaction") }

// reviewConfirm needs no digest, since the diffs of a transaction that is applied stay as they are.
func (c *console) reviewConfirm(v *visit) (reply, error) { return c.changes(v, "confirm") }

func transactionAt(i uint64) redirect { return redirect(fmt.Sprint("/transactions/", i)) }

func (c *console) confirm(v *visit) (reply, error) {
	i, err := index(v.PathValue("index"))
	if err == nil {
		_, err = c.management.Confirm(v.Context(), &api.ConfirmRequest{Index: i})
	}
	return transactionAt(i), err
}
