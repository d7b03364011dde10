package cli

import (
	"context"

	"github.com/spf13/cobra"

	"github.com/lockstep-config/lockstep/change"
)

func addCommand() *cobra.Command {
	return membersCommand(&cobra.Command{
		Use:   "add",
		Short: "Add members to a leaf-list",
		Long: `Add one member to a leaf-list, or several in square brackets, on every target in one transaction.
Its other members stay. A member that is already there is no error, and keeps its place.`,
		Example: `  lockstep add role=leaf /system/dns/config/search example.net
  lockstep add leaf1 '/interfaces/interface[name=eth0]/ethernet/switched-vlan/config/trunk-vlans' '[10, 20]'`,
	}, func(a change.Assignments) change.Change { return change.Change{Add: a} })
}

func removeCommand() *cobra.Command {
	return membersCommand(&cobra.Command{
		Use:   "remove",
		Short: "Remove members from a leaf-list",
		Long: `Remove one member from a leaf-list, or several in square brackets, on every target in one transaction.
Its other members stay. A member that is not there is no error.`,
		Example: `  lockstep remove role=leaf /system/dns/config/search example.net`,
	}, func(a change.Assignments) change.Change { return change.Change{Remove: a} })
}

func membersCommand(cmd *cobra.Command, operation func(change.Assignments) change.Change) *cobra.Command {
	var targets []change.Target
	var path, text string
	takes(cmd, targetArgument(&targets), pathArgument(&path), textArgument("VALUE", &text, nil))
	parse := textFlag(cmd)
	return changeCommand(cmd, func(context.Context, *session, *submission) (draft, error) {
		value, err := parse(text)
		return draft{Request: onEach(targets, operation(change.Assignments{{Path: path, Value: value}}))}, err
	})
}
