package cli

import (
	"context"
	"errors"
	"fmt"
	"os"

	"github.com/spf13/cobra"

	"github.com/lockstep-config/lockstep/internal/cli/screen"
	"github.com/lockstep-config/lockstep/starter"
)

func reloadCommand() *cobra.Command {
	var o starter.ReloadOptions
	cmd := takes(&cobra.Command{
		Use:   "reload",
		Short: "Make the server read its configuration file again",
		Long: `Make the server read its configuration file and its models again, as SIGHUP does. If it refuses them,
it runs on as before. In a cluster, every node then reads its own file.`,
		Example: `  lockstep reload --dry-run
  lockstep reload`,
	})
	cmd.Flags().BoolVar(&o.Force, "force", false, "remove even a target with unfinished transactions, and take those back")
	cmd.Flags().BoolVar(&o.DryRun, "dry-run", false, "say what would change, and change nothing")
	allFlag(cmd)
	return remote(cmd, func(ctx context.Context, s *session) error {
		r, err := s.Reload(ctx, o)
		if err != nil {
			return err
		}
		return result(s.out, r, func(r starter.Reloaded) { s.out.Reloaded(r, o.DryRun) })
	})
}

func verifyCommand() *cobra.Command {
	var trace string
	cmd := takes(&cobra.Command{
		Use:   "verify",
		Short: "Check the guarantees on the recorded events and the devices",
		Long:  "Check Order, Consistency and Isolation on the recorded events and on the devices. The exit status is 1 if one is violated.",
		Example: `  lockstep verify
  lockstep verify --trace events.jsonl`,
	})
	filled(cmd.Flags(), &trace, "trace", "also write the events to this `FILE`, as JSON lines; with - they are the output, and the verdict goes to standard error")
	allFlag(cmd)
	return remote(cmd, func(ctx context.Context, s *session) error {
		verdict, err := s.verify(ctx, trace)
		if err != nil {
			return err
		}
		if n := len(verdict.Violations); n > 0 {
			err = fmt.Errorf("found %s", screen.Count(n, "violation"))
		}
		return errors.Join(err, result(s.out, verdict, s.out.Verdict))
	})
}

func (s *session) verify(ctx context.Context, trace string) (starter.Verdict, error) {
	switch trace {
	case "":
		return s.Verify(ctx, nil)
	case "-":
		s.stderr.All, s.out.Screen = s.out.All, s.stderr
		return s.Verify(ctx, s.cmd.OutOrStdout())
	}
	file, err := os.Create(trace)
	if err != nil {
		return starter.Verdict{}, err
	}
	verdict, err := s.Verify(ctx, file)
	return verdict, errors.Join(err, file.Close())
}
