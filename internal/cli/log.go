package cli

import (
	"context"
	"math"

	"github.com/spf13/cobra"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/cli/screen"
	"github.com/lockstep-config/lockstep/starter"
)

func showCommand() *cobra.Command {
	var index change.Index
	var id string
	cmd := takes(&cobra.Command{
		Use:   "show",
		Short: "Print a transaction and its diffs",
		Long:  "Print a transaction: its outcome, and each target's state, what it waits for and its diff.",
		Example: `  lockstep show 7
  lockstep show --id ticket-4711 --output json`,
	}, indexArgument("INDEX", &index).orNone())
	filled(cmd.Flags(), &id, "id", "find the transaction by its `ID` instead")
	diffFlags(cmd)
	return remote(cmd, func(ctx context.Context, s *session) (err error) {
		if err := s.resolve(ctx, &index); err != nil {
			return err
		}
		var tx starter.Transaction
		switch {
		case (index == 0) == (id == ""):
			return usagef("give either INDEX or --id")
		case id != "":
			tx, err = s.ShowID(ctx, id)
		default:
			tx, err = s.Show(ctx, index)
		}
		if err != nil {
			return err
		}
		return result(s.out, tx, s.out.Transaction)
	})
}

func logCommand() *cobra.Command {
	var q starter.Query
	cmd := takes(&cobra.Command{
		Use:   "log",
		Short: "List transactions",
		Long: `List transactions, newest first. With --follow, list the latest oldest first, and then each one as it ends;
JSON is then one transaction a line.`,
		Example: `  lockstep log
  lockstep log --target leaf1 --path /interfaces --since 2h
  lockstep log --status failed --limit 0
  lockstep log --follow --output json`,
	})
	f := cmd.Flags()
	filled(f, (*string)(&q.Target), "target", "only those on the target with this `NAME`")
	completeFlag(cmd, "target", completer(completeTargets).run)
	filled(f, &q.Path, "path", "only those that changed a leaf at or beneath this `PATH`")
	filled(f, &q.Caller, "user", "only those of this `USER`")
	choice(cmd, f, &q.Status, "status", "", "only those that are pending, validated, committed, unconfirmed, applied, failed or aborted",
		change.Pending, change.Validated, change.Committed, change.Unconfirmed, change.Applied, change.Failed, change.Aborted)
	moment(f, &q.Since, "since", "only those from this `TIME` on: 2026-12-20, 2026-12-20T14:30:00Z, or 2h for so long ago")
	moment(f, &q.Until, "until", "only those before this `TIME`")
	f.Var((*indexValue)(&q.Before), "before", "start below this `INDEX`")
	limit := f.Uint32P("limit", "n", 20, "list at most `N`; 0 lists all")
	follow := f.BoolP("follow", "f", false, "go on listing transactions as they end")
	exclusive(cmd, "follow", "before")
	allFlag(cmd)
	return remote(cmd, func(ctx context.Context, s *session) error {
		if err := s.resolve(ctx, &q.Before); err != nil {
			return err
		}
		list, next, err := s.list(ctx, q, *limit)
		switch {
		case err != nil:
			return err
		case *follow:
			return s.follow(ctx, q, list)
		case next != 0 && !s.out.json:
			defer s.stderr.Line("For older ones, add --before %d.", next)
		}
		return result(s.out, list, func(list []starter.Transaction) { s.out.Log(list).Add(list...) })
	})
}

// list reads as many pages as the limit takes.
func (s *session) list(ctx context.Context, q starter.Query, limit uint32) ([]starter.Transaction, change.Index, error) {
	if q.Limit = int(limit); limit == 0 {
		q.Limit = math.MaxInt32
	}
	for list := []starter.Transaction{}; ; {
		page, next, err := s.Log(ctx, q)
		list, q.Before, q.Limit = append(list, page...), next, q.Limit-len(page)
		if err != nil || next == 0 || q.Limit <= 0 {
			return list, next, err
		}
	}
}

func (s *session) follow(ctx context.Context, q starter.Query, latest []starter.Transaction) error {
	var after change.Index
	if len(latest) > 0 {
		after = latest[len(latest)-1].Index - 1
	}
	var rows *screen.Log
	if !s.out.json {
		rows = s.out.Log(latest)
		if err := s.out.Flush(); err != nil {
			return err
		}
	}
	err := s.Follow(ctx, q, after, func(tx starter.Transaction) error {
		return result(s.out, tx, func(tx starter.Transaction) { rows.Add(tx) })
	}, starter.WithOutage(func(err error) {
		s.stderr.Line("%v; waiting for the server to return", err)
		_ = s.stderr.Flush() // Following does not depend on this notice.
	}))
	if ctx.Err() != nil || status.Code(err) == codes.DeadlineExceeded {
		return nil // That is how following ends.
	}
	return err
}
