package cli

import (
	"context"

	"github.com/spf13/cobra"

	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/starter"
)

func intentCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "intent",
		Short: "List, sync and remove stored intents",
		Long:  `An intent says what should be true on some targets, and owns what it lists. "lockstep apply" stores one.`,
		Example: `  lockstep intent list
  lockstep intent sync --dry-run`,
	}
	cmd.AddCommand(intentListCommand(), intentShowCommand(),
		intentTransaction(&cobra.Command{
			Use:   "sync [NAME...]",
			Short: "Apply stored intents again",
			Long: `Apply the named stored intents again, or all of them, with the labels, variables and targets of now.
That configures a new device, and puts back what was overridden.`,
			Example: `  lockstep intent sync --dry-run
  lockstep intent sync ntp --target leaf9`,
		}, func(names []string) change.Request {
			if len(names) == 0 {
				names = []string{change.AllIntents}
			}
			return change.Request{SyncIntents: names}
		}),
		intentTransaction(&cobra.Command{
			Use:     "delete NAME...",
			Short:   "Remove intents, and the configuration that only they have",
			Long:    "Remove stored intents in one transaction. What they list is deleted from the devices, unless another intent has it.",
			Example: `  lockstep intent delete ntp --dry-run`,
		}, func(names []string) change.Request { return change.Request{DeleteIntents: names} }),
		intentTransaction(&cobra.Command{
			Use:     "release NAME...",
			Short:   "Remove intents, and leave their configuration",
			Long:    "Remove stored intents in one transaction, and delete nothing. Where one overruled another intent, that one's value returns.",
			Example: `  lockstep intent release ntp`,
		}, func(names []string) change.Request { return change.Request{ReleaseIntents: names} }),
	)
	return cmd
}

func intentListCommand() *cobra.Command {
	return remote(takes(&cobra.Command{
		Use:   "list",
		Short: "List the stored intents, and how they stand",
		Long: `List the stored intents. Each is in sync, overruled by one with a higher priority, overridden by a plain change,
or out of date because labels, variables or targets have changed.`,
		Example: `  lockstep intent list --output json`,
	}), func(ctx context.Context, s *session) error {
		list, err := s.Intents(ctx)
		if err != nil {
			return err
		}
		return result(s.out, list, s.out.Intents)
	})
}

func intentShowCommand() *cobra.Command {
	var name string
	cmd := takes(&cobra.Command{
		Use:     "show",
		Short:   "Print a stored intent, and where it is not in sync",
		Long:    `Print how a stored intent stands on each target, and its definition. As with "lockstep get", secrets in that are not masked.`,
		Example: `  lockstep intent show ntp`,
	}, textArgument("NAME", &name, completeIntent))
	allFlag(cmd)
	return remote(cmd, func(ctx context.Context, s *session) error {
		in, err := s.ShowIntent(ctx, name)
		var definition []byte
		if err == nil && in.Definition != nil {
			definition, err = change.Request{Intents: []change.Intent{*in.Definition}}.YAML()
		}
		if err != nil {
			return err
		}
		return result(s.out, in, func(in starter.Intent) { s.out.Intent(in, definition) })
	})
}

// intentTransaction completes a command that makes a transaction of the names that it is given.
func intentTransaction(cmd *cobra.Command, ask func(names []string) change.Request) *cobra.Command {
	var r change.Request
	var only []change.Target
	cmd.Args = func(_ *cobra.Command, names []string) error {
		if r = ask(names); r.Kind() != change.KindIntent {
			return usagef("NAME is missing")
		}
		r.Targets = only
		return nil
	}
	cmd.ValidArgsFunction = completer(completeIntent).run
	limitFlag(cmd, &only)
	return transactionCommand(cmd, change.KindIntent, &r)
}

func limitFlag(cmd *cobra.Command, targets *[]change.Target) {
	cmd.Flags().Var(&parsed{parse: targetArgument(targets).parse}, "target", "of the intents' targets, change only this `TARGET`")
	completeFlag(cmd, "target", completer(completeTargets).run)
}

func completeIntent(ctx context.Context, c *starter.Client, _ []string, _ string) (suggestions []suggestion, _ error) {
	list, err := c.Intents(ctx)
	for _, in := range list {
		suggestions = append(suggestions, suggestion{in.Name, string(in.State)})
	}
	return suggestions, err
}
