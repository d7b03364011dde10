package cli

import (
	"context"
	"errors"
	"fmt"
	"os"

	"github.com/spf13/cobra"

	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/failure"
	"github.com/lockstep-config/lockstep/starter"
)

func rolloutCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "rollout",
		Short: "Watch and steer rollouts, and approve changes",
		Long: `A rollout sends a change out in waves, checks the network after each batch, and takes itself back if that fails.
A change file with a "rollout" starts one, and so does --rollout FILE. Its name is the --id that it was given.
A change that awaits approval is listed, shown, approved and aborted here too.`,
		Example: `  lockstep apply -f change.yaml --rollout plan.yaml --id jumbo
  lockstep rollout show jumbo`,
	}
	cmd.AddCommand(
		remote(takes(&cobra.Command{
			Use: "list", Short: "List rollouts, and the changes that await approval", Example: "  lockstep rollout list",
			Long: "List the rollouts that are unfinished, with the changes that await approval, and then the 100 that ended last.",
		}), func(ctx context.Context, s *session) error {
			list, err := s.Rollouts(ctx)
			if err != nil {
				return err
			}
			return result(s.out, list, s.out.Rollouts)
		}),
		rolloutVerb("show", "Print a rollout's batches and checks, and what awaits approval",
			"Print how each batch stands, what the checks saw before and after it, and the diffs that await approval.",
			func(ctx context.Context, s *session, name string) error {
				r, err := s.ShowRollout(ctx, name)
				if err != nil {
					return err
				}
				return result(s.out, r, s.out.Rollout)
			}),
		rolloutVerb("wait", "Wait for a rollout to end", "Show a rollout's progress until it ends. The exit status is 0 if it is complete, and else 1.",
			func(ctx context.Context, s *session, name string) error {
				return s.awaitRollout(ctx, name, change.RolloutComplete)
			}),
		approveCommand(),
		rolloutVerb("pause", "Start no further batch", "Let the batch that is under way finish, and start no other until the rollout is resumed.",
			func(ctx context.Context, s *session, name string) error { return s.steered(s.PauseRollout(ctx, name)) }),
		rolloutVerb("resume", "Go on with a paused rollout", "Go on with a paused rollout. A batch that was taken back is sent again.",
			func(ctx context.Context, s *session, name string) error { return s.steered(s.ResumeRollout(ctx, name)) }),
		rolloutVerb("abort", "Stop a rollout, and take back what it has sent",
			"Stop a rollout, take back its batches, newest first, and wait for that. It also declines a change that awaits approval.",
			func(ctx context.Context, s *session, name string) error {
				r, err := s.AbortRollout(ctx, name)
				if err != nil || r.Status.Ended() {
					return s.steered(r, err)
				}
				return s.awaitRollout(ctx, name, change.RolloutUndone)
			}),
		rolloutVerb("undo", "Take back a rollout that has finished",
			"Take back the batches of a rollout that is complete, or those that a failed one has left, newest first, and wait for that.",
			func(ctx context.Context, s *session, name string) error {
				if _, err := s.UndoRollout(ctx, name); err != nil {
					return err
				}
				return s.awaitRollout(ctx, name, change.RolloutUndone)
			}),
	)
	return cmd
}

func rolloutVerb(verb, short, long string, run func(context.Context, *session, string) error) *cobra.Command {
	var name string
	cmd := takes(&cobra.Command{Use: verb, Short: short, Long: long, Example: "  lockstep rollout " + verb + " jumbo"},
		textArgument("NAME", &name, completeRollout))
	diffFlags(cmd)
	return remote(cmd, func(ctx context.Context, s *session) error { return run(ctx, s, name) })
}

func approveCommand() *cobra.Command {
	var digest string
	cmd := rolloutVerb("approve", "Approve a wave, or a change",
		`Approve the diffs that a rollout or a change waits to send. They are printed, and the approval is void if they change.
To approve exactly what you have reviewed with "lockstep rollout show", give its digest with --expect.`,
		func(ctx context.Context, s *session, name string) error {
			var shown []starter.TargetDiff
			if digest == "" {
				r, err := s.ShowRollout(ctx, name)
				if err != nil {
					return err
				}
				if p := r.Pending; p != nil && p.Failure != nil {
					return p.Failure
				} else if p != nil {
					digest, shown = p.Digest, p.Diffs
				}
			}
			r, err := s.ApproveRollout(ctx, name, digest)
			if err != nil {
				return err
			}
			return result(s.out, r, func(r starter.Rollout) {
				s.out.Diffs(shown)
				s.out.Line("Approved the diffs with the digest %s.", digest)
				s.out.RolloutSummary(r)
			})
		})
	filled(cmd.Flags(), &digest, "expect", "approve only if the diffs are still those with this `DIGEST`")
	return cmd
}

func completeRollout(ctx context.Context, c *starter.Client, _ []string, _ string) (suggestions []suggestion, _ error) {
	list, err := c.Rollouts(ctx)
	for _, r := range list {
		suggestions = append(suggestions, suggestion{r.Name, string(r.Status)})
	}
	return suggestions, err
}

func (s *session) steered(r starter.Rollout, err error) error {
	if err != nil {
		return err
	}
	return result(s.out, r, s.out.RolloutSummary)
}

// awaitRollout shows progress until a rollout ends. It is an error if that is not as wanted.
func (s *session) awaitRollout(ctx context.Context, name string, wanted change.RolloutStatus) error {
	progress := s.stderr.Progress()
	r, err := s.WaitRollout(ctx, name, starter.WithRolloutProgress(progress.Rollout),
		starter.WithOutage(func(err error) { progress.Show("waiting for the server to return", err.Error()) }))
	progress.Clear()
	switch {
	case r.Status == wanted || r.Status == change.RolloutCanceled && wanted == change.RolloutUndone:
		return result(s.out, r, func(r starter.Rollout) {
			s.out.Waves(r)
			s.out.RolloutSummary(r)
		})
	case r.Status.Ended():
		return errors.Join(failure.Aborted.Errorf("%s", r.Summary), result(s.out, r, s.out.Waves))
	case r.Status == "":
		return err
	case s.out.json:
		if err := result(s.out, r, nil); err != nil {
			return err
		}
	}
	return fmt.Errorf("%w; rollout %s goes on: see %s", plainly(err), name, failure.Command("rollout wait", name))
}

// planFlag adds --rollout, which reads its file at once.
func planFlag(cmd *cobra.Command, plan **change.Rollout) {
	cmd.Flags().Var(&parsed{parse: func(file string) error {
		data, err := os.ReadFile(file)
		if err == nil {
			*plan, err = change.ParseRollout(file, data)
		}
		return err
	}}, "rollout", "send it out in waves, by the plan in this `FILE`")
}

// submitter is the client, or one of its candidates.
type submitter interface {
	DryRun(context.Context, change.Request, ...starter.DryRunOption) ([]starter.TargetDiff, error)
	PreviewRollout(context.Context, change.Request) (starter.Rollout, error)
	StartRollout(context.Context, change.Request, ...starter.Option) (starter.Rollout, error)
}

// rollOut starts a rollout, and waits for its end unless the command only waits until a change is committed.
func (s *submission) rollOut(ctx context.Context, in *session, r change.Request, to submitter) error {
	started, err := to.StartRollout(ctx, r, starter.WithID(s.id))
	if errors.Is(err, starter.ErrLost) || err != nil && ctx.Err() != nil {
		return fmt.Errorf("%w; the rollout may have started, and then it goes on: see %s", plainly(err), failure.Command("rollout show", started.Name))
	}
	if err != nil || s.until == stageCommitted {
		return in.steered(started, err)
	}
	return in.awaitRollout(ctx, started.Name, change.RolloutComplete)
}

// previewed is the result of a rollout's dry run.
type previewed struct {
	Diffs   []starter.TargetDiff `json:"diffs"`
	Rollout starter.Rollout      `json:"rollout"`
}

func (s *submission) previewRollout(ctx context.Context, out *output, r change.Request, diffs []starter.TargetDiff, to submitter) error {
	plan, err := to.PreviewRollout(ctx, r)
	if err != nil {
		return err
	}
	return s.exit(diffs, result(out, previewed{diffs, plan}, func(previewed) {
		if out.markdown {
			out.Markdown(diffs)
			out.MarkdownPlan(plan)
		} else {
			out.Plan(plan)
			out.DryRun(diffs)
		}
	}))
}
