package cli

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/cli/screen"
	"github.com/lockstep-config/lockstep/internal/failure"
	"github.com/lockstep-config/lockstep/starter"
)

func targetsCommand() *cobra.Command {
	var names []change.Target
	cmd := takes(&cobra.Command{
		Use:   "targets",
		Short: "List the targets and how they fare",
		Long: `List the targets with their state, their latest change in force and their unfinished transactions.
Of more than 50, it lists those that need attention and counts the rest.`,
		Example: `  lockstep targets
  lockstep targets role=leaf --output json`,
	}, targetArgument(&names).orNone())
	allFlag(cmd)
	return remote(cmd, func(ctx context.Context, s *session) error {
		targets, err := s.Targets(ctx, names...)
		if err != nil {
			return err
		}
		return result(s.out, targets, s.out.Targets)
	})
}

func driftCommand() *cobra.Command {
	var names []change.Target
	cmd := takes(&cobra.Command{
		Use:   "drift",
		Short: "Compare devices with what was applied to them",
		Long: `Compare the given devices, or all, with what was applied to them. "+" marks what only the device has, and "-" what it lacks.
The exit status is 1 if a device differs, or a part of it cannot be read.`,
		Example: `  lockstep drift
  lockstep drift role=leaf`,
	}, targetArgument(&names).orNone())
	diffFlags(cmd)
	skipped := cmd.Flags().Bool("skipped", false, "also list the devices' nodes that their models lack")
	return remote(cmd, func(ctx context.Context, s *session) error {
		drifts, err := s.Drift(ctx, names...)
		if err != nil {
			return err
		}
		return errors.Join(result(s.out, drifts, func(drifts []starter.TargetDiff) {
			if s.out.Drift(drifts); *skipped {
				s.out.Skipped(drifts)
			}
		}), driftError(drifts))
	})
}

// mostRepaired is the longest list of targets in a printed command.
const mostRepaired = 20

func driftError(drifts []starter.TargetDiff) (err error) {
	var drifted []string
	unchecked := 0
	for _, d := range drifts {
		if d.Failure != nil || len(d.Unread) > 0 {
			unchecked++
		}
		if len(d.Edits) > 0 {
			drifted = append(drifted, string(d.Target))
		}
	}
	all := screen.Count(len(drifts), "target")
	if len(drifted) > 0 {
		which, what := "the device", "it has"
		if len(drifted) > mostRepaired {
			which, what = fmt.Sprintf("the first %d", mostRepaired), "they have"
		} else if len(drifted) > 1 {
			which, what = "the devices", "they have"
		}
		names := strings.Join(drifted[:min(len(drifted), mostRepaired)], ",")
		err = fmt.Errorf("drift on %d of %s; %s repairs %s, and %s keeps what %s",
			len(drifted), all, failure.Command("sync", names), which, failure.Command("import", names), what)
	}
	if unchecked > 0 {
		err = errors.Join(err, fmt.Errorf("%d of %s could not be checked in full", unchecked, all))
	}
	return err
}

func syncCommand() *cobra.Command {
	var r change.Request
	return transactionCommand(takes(&cobra.Command{
		Use:   "sync",
		Short: "Make devices hold what was applied to them",
		Long:  "Repair drift: make the devices hold what was applied to them, as a transaction. Nothing outside their models is touched.",
		Example: `  lockstep sync leaf1 --dry-run
  lockstep sync role=leaf`,
	}, targetArgument(&r.Sync)), change.KindSync, &r)
}

func importCommand() *cobra.Command {
	var r change.Request
	return transactionCommand(takes(&cobra.Command{
		Use:   "import",
		Short: "Commit what devices hold",
		Long:  "Accept drift: commit what the devices hold, as a transaction. Nothing is sent to them.",
		Example: `  lockstep import leaf1 --dry-run
  lockstep import leaf1 -m "keep last night's fix"`,
	}, targetArgument(&r.Import)), change.KindImport, &r)
}

func takeoverCommand() *cobra.Command {
	var names []change.Target
	cmd := takes(&cobra.Command{
		Use:   "takeover",
		Short: "Become the master of devices that follow another",
		Long: `Raise the election ID until the devices accept this server as their master. A device follows a higher one after
another server, or this one on a restored backup, has managed it. Stop that server first: it loses the devices.`,
		Example: `  lockstep takeover leaf1
  lockstep takeover '*'`,
	}, targetArgument(&names))
	allFlag(cmd)
	return remote(cmd, func(ctx context.Context, s *session) error {
		targets, err := s.Takeover(ctx, names...)
		if err != nil {
			return err
		}
		if slices.ContainsFunc(targets, func(t starter.Target) bool { return t.Link != starter.Ready && t.Held == "" }) {
			err = errors.New("not every device has answered; each is taken over when it does")
		}
		return errors.Join(result(s.out, targets, s.out.Targets), err)
	})
}
