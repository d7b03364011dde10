package cli

import (
	"context"

	"github.com/spf13/cobra"

	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/failure"
	"github.com/lockstep-config/lockstep/starter"
)

func rollbackCommand() *cobra.Command {
	var r change.Request
	cmd := takes(&cobra.Command{
		Use:   "rollback",
		Short: "Take back the latest change",
		Long: `Take back a change that is the latest in force on each of its targets, as a new transaction.
Repeated rollbacks walk backwards. For an older change, see "lockstep revert".`,
		Example: `  lockstep rollback 7
  lockstep rollback last
  lockstep rollback 7 --and-later --dry-run`,
	}, indexArgument("INDEX", &r.Rollback))
	cmd.Flags().BoolVar(&r.AndLater, "and-later", false, "also take back every later change that stands in its way")
	return transactionCommand(cmd, change.KindRollback, &r)
}

func revertCommand() *cobra.Command {
	var r change.Request
	return transactionCommand(takes(&cobra.Command{
		Use:   "revert",
		Short: "Take back an older change, and keep the later ones",
		Long:  "Take back a change as a new transaction. It is refused, naming the paths, if a later change overlaps it.",
		Example: `  lockstep revert 4 --dry-run
  lockstep revert 4 -m "the new VLAN is not needed"`,
	}, indexArgument("INDEX", &r.Revert)), change.KindRevert, &r)
}

func restoreCommand() *cobra.Command {
	var r change.Request
	return transactionCommand(takes(&cobra.Command{
		Use:   "restore",
		Short: "Return targets to an earlier configuration",
		Long: `Return the given targets, or all, to their configuration just after a transaction, in one new transaction.
INDEX 0 is the baseline: what the devices held before Lockstep changed anything.`,
		Example: `  lockstep restore 4 --dry-run
  lockstep restore 4 role=leaf`,
	}, pointArgument("INDEX", &r.Restore), targetArgument(&r.Targets).orNone()), change.KindRestore, &r)
}

func confirmCommand() *cobra.Command {
	var index change.Index
	cmd := takes(&cobra.Command{
		Use:   "confirm",
		Short: "Keep a change that awaits confirmation",
		Long:  `Keep a change that was made with --confirm-within. To take it back before its time is up, use "lockstep rollback".`,
		Example: `  lockstep set spine1 /system/config/hostname core1 --confirm-within 5m
  lockstep confirm 7`,
	}, indexArgument("INDEX", &index))
	dryRun := cmd.Flags().Bool("dry-run", false, "print the change that would be kept, and leave its timer running")
	diffFlags(cmd)
	return remote(cmd, func(ctx context.Context, s *session) error {
		if err := s.resolve(ctx, &index); err != nil {
			return err
		}
		if !*dryRun {
			return s.await(stageEnded, func(options ...starter.Option) (starter.Transaction, error) { return s.Confirm(ctx, index, options...) })
		}
		tx, err := s.Show(ctx, index)
		if err == nil && tx.Status != change.Unconfirmed {
			err = failure.Precondition.Errorf("cannot confirm %d: it is %s", index, tx.Status)
		}
		if err != nil {
			return err
		}
		return result(s.out, tx, func(tx starter.Transaction) {
			s.out.Transaction(tx)
			s.out.Line("Dry run: transaction %d is not confirmed yet.", index)
		})
	})
}
