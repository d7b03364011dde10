package cli

import (
	"context"

	"github.com/spf13/cobra"

	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/starter"
)

func exportCommand() *cobra.Command {
	var what starter.Selection
	var intent string
	cmd := takes(&cobra.Command{
		Use:   "export",
		Short: "Print configuration as a change file or an intent",
		Long: `Print the committed configuration at and beneath PATH as a change file, which replaces each subtree that it names.
Applied to the same device it changes nothing. Applied to a blank one it gives an equal device, with its lists in the same order.`,
		Example: `  lockstep export leaf1 > leaf1.yaml
  lockstep export leaf1 /interfaces --at 4
  lockstep export role=leaf /vlans --intent vlans > intents/vlans.yaml`,
	}, targetArgument(&what.Targets), pathArgument(&what.Path).orNone())
	atFlag(cmd, &what.At)
	filled(cmd.Flags(), &intent, "intent", "print an intent with this `NAME` instead")
	return remote(cmd, func(ctx context.Context, s *session) error {
		if err := s.resolve(ctx, &what.At); err != nil {
			return err
		}
		e, err := s.Export(ctx, what, intent)
		if err != nil {
			return err
		}
		file, err := e.Request.YAML()
		if err != nil {
			return err
		}
		if s.stderr.Notes("Warning: ", e.Warnings); e.Secrets {
			s.stderr.Line("Warning: the output holds secrets. Put !env NAME or !file PATH in their place before you share or commit it.")
		}
		return result(s.out, e.Request, func(change.Request) { s.out.File(file) })
	})
}
