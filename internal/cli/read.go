package cli

import (
	"cmp"
	"context"

	"github.com/spf13/cobra"

	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/failure"
	"github.com/lockstep-config/lockstep/starter"
)

func getCommand() *cobra.Command {
	var what starter.Selection
	cmd := takes(&cobra.Command{
		Use:   "get",
		Short: "Print committed configuration",
		Long: `Print the committed leaves at and beneath PATH, at one moment for all targets. PATH may have wildcards.
The exit status is 1 if PATH is given and holds nothing.`,
		Example: `  lockstep get leaf1
  lockstep get role=leaf '/interfaces/interface[name=*]/config/mtu'
  lockstep get leaf1 /system --at 4 --output json`,
	}, targetArgument(&what.Targets), pathArgument(&what.Path).orNone())
	atFlag(cmd, &what.At)
	candidate := candidateFlag(cmd, "read what the candidate with this `ID` sees")
	exclusive(cmd, "at", "candidate")
	return remote(cmd, func(ctx context.Context, s *session) error {
		if err := s.resolve(ctx, &what.At); err != nil {
			return err
		}
		what.Candidate = *candidate
		leaves, err := s.Read(ctx, what)
		if err := cmp.Or(err, nothingAt(what.Path, len(leaves))); err != nil {
			return err
		}
		return result(s.out, leaves, func(leaves []starter.Leaf) { s.out.Leaves(leaves, several(what.Targets)) })
	})
}

func atFlag(cmd *cobra.Command, at *change.Index) {
	cmd.Flags().Var(&parsed{parse: point(at)}, "at", "read the configuration just after the transaction with this `INDEX`; 0 is the baseline")
	completeFlag(cmd, "at", completer(completeIndex).run)
}

func nothingAt(path string, found int) error {
	if found > 0 || path == "" || path == "/" {
		return nil
	}
	return failure.NotFound.Errorf("nothing is configured at %s", path)
}

func several(targets []change.Target) bool { return len(targets) > 1 || targets[0].IsSelector() }

func blameCommand() *cobra.Command {
	var targets []change.Target
	var path string
	cmd := takes(&cobra.Command{
		Use:   "blame",
		Short: "Say who last set each leaf",
		Long:  `Say which transaction and user last set each leaf, and which intents own it. "(device)" marks what the device held at first contact.`,
		Example: `  lockstep blame leaf1
  lockstep blame leaf1 '/interfaces/interface[name=eth0]'`,
	}, targetArgument(&targets), pathArgument(&path).orNone())
	secretsFlag(cmd)
	return remote(cmd, func(ctx context.Context, s *session) error {
		leaves, err := s.Blame(ctx, path, targets...)
		if err := cmp.Or(err, nothingAt(path, len(leaves))); err != nil {
			return err
		}
		return result(s.out, leaves, func(leaves []starter.Blame) { s.out.Blame(leaves, several(targets)) })
	})
}
