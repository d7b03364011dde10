package cli

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/spf13/cobra"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/failure"
	"github.com/lockstep-config/lockstep/starter"
)

// stage is how far a command waits for its transaction.
type stage string

const (
	stageApplied   stage = "applied"
	stageCommitted stage = "committed"
	stageEnded     stage = "ended"
)

func waitFlag(cmd *cobra.Command, until *stage) {
	*until = stageApplied
	choice(cmd, cmd.Flags(), until, "wait", "",
		"applied, committed (even with a device away), or ended (past its confirmation)", stageApplied, stageCommitted, stageEnded)
}

// submission holds the flags of a command that makes a transaction.
type submission struct {
	settings                            change.Request
	id                                  string
	until                               stage
	dryRun, showSet, onDevice, exitCode bool
}

// submissionFlags adds the flags that go with this kind of request.
func submissionFlags(cmd *cobra.Command, kind change.Kind) *submission {
	s, f := &submission{}, cmd.Flags()
	f.StringVarP(&s.settings.Message, "message", "m", "", "a `TEXT` for the log")
	filled(f, &s.id, "id", "the transaction's `ID`; running the command again with it makes no second transaction")
	f.BoolVar(&s.dryRun, "dry-run", false, "validate, print each target's diff, and change nothing")
	f.BoolVar(&s.showSet, "show-set", false, "with --dry-run, also print the gNMI Set or the XML that each device would get")
	f.BoolVar(&s.onDevice, "on-device", false, "with --dry-run, also have each device that can do so validate the change")
	f.BoolVar(&s.exitCode, "exit-code", false, "with --dry-run, exit with 3 if something would change")
	filled(f, &s.settings.Expect, "expect", "apply only if the diffs are still those of the dry run that printed this `DIGEST`")
	waitFlag(cmd, &s.until)
	choice(cmd, f, &s.settings.Isolation, "isolation", "",
		"serializable (all or nothing; the default) or read-committed (each target alone)", change.Serializable, change.ReadCommitted)
	choice(cmd, f, &s.settings.OnReject, "on-reject", "",
		"if a device refuses: undo (the default) or hold", change.Undo, change.Hold)
	if kind != change.KindSync && kind != change.KindImport {
		f.BoolVar(&s.settings.NoOverwrite, "no-overwrite", false, "refuse if a device was altered at these paths behind Lockstep's back")
		planFlag(cmd, &s.settings.Rollout)
		if kind != change.KindRollback {
			duration(f, &s.settings.ConfirmWithin, "confirm-within", "roll it back unless it is confirmed within this `TIME`, such as 5m")
		}
	}
	if kind != change.KindSync {
		f.BoolVar(&s.settings.Force, "force", false, "go ahead even if this overlaps a rollout, and pause that")
	}
	diffFlags(cmd)
	return s
}

// on returns a request with the flags' settings in place of its own.
func (s *submission) on(r change.Request) change.Request {
	r.Message = cmp.Or(s.settings.Message, r.Message)
	r.Isolation = cmp.Or(s.settings.Isolation, r.Isolation)
	r.OnReject = cmp.Or(s.settings.OnReject, r.OnReject)
	r.ConfirmWithin = cmp.Or(s.settings.ConfirmWithin, r.ConfirmWithin)
	r.Expect = cmp.Or(s.settings.Expect, r.Expect)
	r.Rollout, r.Force = cmp.Or(s.settings.Rollout, r.Rollout), s.settings.Force || r.Force
	r.NoOverwrite = s.settings.NoOverwrite || r.NoOverwrite
	return r
}

type applyFunc func(context.Context, change.Request, ...starter.Option) (starter.Transaction, error)

// submit makes the request a transaction, or a dry run.
func (s *submission) submit(ctx context.Context, in *session, r change.Request) error {
	if err := in.resolve(ctx, &r.Rollback, &r.Revert, &r.Restore); err != nil {
		return err
	}
	return s.through(ctx, in, r, in.Client, in.Apply)
}

func (s *submission) through(ctx context.Context, in *session, r change.Request, to submitter, apply applyFunc) error {
	switch r = s.on(r); {
	case s.dryRun:
		options := []starter.DryRunOption{starter.WithDigest()}
		if s.showSet {
			options = append(options, starter.WithSets())
		}
		if s.onDevice {
			options = append(options, starter.OnDevice())
		}
		diffs, err := to.DryRun(ctx, r, options...)
		if err != nil {
			return err
		}
		if r.Rollout != nil {
			return s.previewRollout(ctx, in.out, r, diffs, to)
		}
		return s.report(in.out, diffs)
	case s.exitCode:
		return usagef("--exit-code goes with --dry-run")
	case s.showSet:
		return usagef("--show-set goes with --dry-run")
	case s.onDevice:
		return usagef("--on-device goes with --dry-run")
	case r.Rollout != nil:
		return s.rollOut(ctx, in, r, to)
	}
	return in.await(s.until, func(options ...starter.Option) (starter.Transaction, error) {
		return apply(ctx, r, append(options, starter.WithID(s.id))...)
	})
}

// errWouldChange is no failure. It only sets the exit status.
var errWouldChange = errors.New("something would change")

// report prints a dry run.
func (s *submission) report(out *output, diffs []starter.TargetDiff) error {
	write := out.DryRun
	if out.markdown {
		write = out.Markdown
	}
	return s.exit(diffs, result(out, diffs, write))
}

// exit returns what a dry run ends with, given the error of printing it.
func (s *submission) exit(diffs []starter.TargetDiff, err error) error {
	if err == nil && s.exitCode && slices.ContainsFunc(diffs, starter.TargetDiff.Changes) {
		return errWouldChange
	}
	return err
}

// await shows progress while call waits for a transaction, and then the outcome.
func (s *session) await(until stage, call func(...starter.Option) (starter.Transaction, error)) error {
	progress := s.stderr.Progress()
	options := []starter.Option{
		starter.WithProgress(progress.Transaction),
		starter.WithOutage(func(err error) { progress.Show("waiting for the server to return", err.Error()) }),
	}
	switch until {
	case stageCommitted:
		options = append(options, starter.UntilCommitted())
	case stageEnded:
		options = append(options, starter.UntilEnded())
	}
	tx, err := call(options...)
	progress.Clear()
	if err == nil || tx.Failure != nil && errors.Is(err, tx.Failure) {
		return errors.Join(err, result(s.out, tx, s.out.Outcome))
	}
	if s.out.json && tx.Status != "" {
		if err := result(s.out, tx, nil); err != nil {
			return err
		}
	}
	return leftWaiting(tx, err)
}

// leftWaiting says what becomes of a transaction that the command has not seen to its end.
func leftWaiting(tx starter.Transaction, err error) error {
	stopped := errors.Is(err, context.Canceled) || errors.Is(err, context.DeadlineExceeded) || status.Code(err) == codes.DeadlineExceeded
	lost := errors.Is(err, starter.ErrLost) || errors.Is(err, starter.ErrNoServer) && tx.Status != ""
	switch cause := plainly(err); {
	case !stopped && !lost:
	case tx.Index != 0:
		return fmt.Errorf(`%w; transaction %d goes on: see "lockstep show %[2]d", or "lockstep wait %[2]d"`, cause, tx.Index)
	case tx.ID != "":
		show := failure.Command[string]("show --id " + failure.Quote(tx.ID))
		return fmt.Errorf("%w; the request may have been logged, and then it goes on: see %s", cause, show)
	}
	return err
}

// transactionCommand completes a command that submits what request holds once its arguments are read.
func transactionCommand(cmd *cobra.Command, kind change.Kind, request *change.Request) *cobra.Command {
	flags := submissionFlags(cmd, kind)
	return remote(cmd, func(ctx context.Context, s *session) error { return flags.submit(ctx, s, *request) })
}

func waitCommand() *cobra.Command {
	var index change.Index
	var until stage
	cmd := takes(&cobra.Command{
		Use:   "wait",
		Short: "Wait for a transaction",
		Long:  "Wait for a transaction, as the command that made it would. The exit status is 1 if it fails.",
		Example: `  lockstep wait 7
  lockstep wait 7 --timeout 30s`,
	}, indexArgument("INDEX", &index))
	waitFlag(cmd, &until)
	return remote(cmd, func(ctx context.Context, s *session) error {
		if err := s.resolve(ctx, &index); err != nil {
			return err
		}
		return s.await(until, func(options ...starter.Option) (starter.Transaction, error) { return s.Wait(ctx, index, options...) })
	})
}
