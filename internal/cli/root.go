// Package cli is the lockstep command. Its client commands reach the server through package starter alone.
package cli

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/lockstep-config/lockstep/internal/cli/screen"
	"github.com/lockstep-config/lockstep/internal/cli/servecli"
	"github.com/lockstep-config/lockstep/internal/failure/near"
	"github.com/lockstep-config/lockstep/internal/simulator/simcli"
	"github.com/lockstep-config/lockstep/starter"
)

// The exit statuses.
const (
	statusDone = iota
	statusFailed
	statusUsage
	statusWouldChange
)

// Main runs the command and returns its exit status.
func Main(args []string) int {
	root := newRoot()
	// Whatever fails before a command runs is wrong usage: its name, its flags or its arguments.
	ran := false
	walk(root, func(cmd *cobra.Command) {
		if run := cmd.RunE; run != nil {
			cmd.RunE = func(cmd *cobra.Command, args []string) error {
				ran = true
				return run(cmd, args)
			}
		}
	})
	line := shieldNumbers(root, args)
	root.SetArgs(line)
	root.PersistentPreRunE = func(cmd *cobra.Command, _ []string) error { return cmp.Or(checkFlags(cmd, line), checkOutput(cmd)) }
	cmd, err := root.ExecuteC()
	if err == nil {
		return statusDone
	}
	if errors.Is(err, errWouldChange) {
		return statusWouldChange
	}
	stderr := screen.New(root.ErrOrStderr())
	defer stderr.Flush()
	stderr.Text("lockstep: ", err.Error())
	if _, wrong := errors.AsType[usageError](err); ran && !wrong {
		return statusFailed
	}
	if !cmd.HasSubCommands() {
		stderr.Line("Usage: %s", cmd.UseLine())
	}
	stderr.Line(`See "%s --help".`, cmd.CommandPath())
	return statusUsage
}

// usageError is wrong usage that a command finds once it runs.
type usageError struct{ error }

func usagef(format string, args ...any) error { return usageError{fmt.Errorf(format, args...)} }

func newRoot() *cobra.Command {
	root := &cobra.Command{
		Use:   "lockstep",
		Short: "Change many network devices as one transaction",
		Long: `Lockstep changes the configuration of many network devices as one durable transaction.

TARGET is a name, a list such as leaf1,leaf2, a selector such as role=leaf,site=ams, or '*'.
INDEX is a transaction's number in the log, or last for your own latest.
The exit status is 0 when done, 1 when refused or failed, and 2 for wrong usage.
With --dry-run --exit-code, it is 3 if something would change.`,
		Example: `  lockstep demo
  lockstep set leaf1,leaf2 /system/config/domain-name example.net
  lockstep log`,
		Version: buildVersion(), SilenceUsage: true, SilenceErrors: true,
	}
	root.PersistentFlags().String("server", "", "the server's `HOST:PORT` (or LOCKSTEP_SERVER; default "+starter.DefaultServer+")")
	choice(root, root.PersistentFlags(), new("text"), "output", "o", "text, json or, for a dry run, markdown", "text", "json", "markdown")
	for _, group := range []struct {
		title    string
		commands []*cobra.Command
	}{
		{"Change", []*cobra.Command{setCommand(), deleteCommand(), addCommand(), removeCommand(), applyCommand(), intentCommand(), candidateCommand(), rolloutCommand(), waitCommand()}},
		{"Take back", []*cobra.Command{rollbackCommand(), revertCommand(), restoreCommand(), confirmCommand()}},
		{"Look", []*cobra.Command{getCommand(), exportCommand(), logCommand(), showCommand(), diffCommand(), blameCommand(), targetsCommand(), verifyCommand()}},
		{"Devices", []*cobra.Command{driftCommand(), syncCommand(), importCommand(), takeoverCommand()}},
		{"Server", []*cobra.Command{servecli.Serve(), servecli.Demo(), reloadCommand(), backupCommand(), migrateCommand()}},
		{"Without a server", []*cobra.Command{discoverCommand(), modelsCommand(), simcli.Command(), hashPasswordCommand(), versionCommand()}},
	} {
		root.AddGroup(&cobra.Group{ID: group.title, Title: group.title + ":"})
		for _, cmd := range group.commands {
			cmd.GroupID = group.title
			root.AddCommand(cmd)
		}
	}
	root.InitDefaultCompletionCmd()
	walk(root, requireSubcommand)
	root.RunE = func(cmd *cobra.Command, _ []string) error { return cmd.Help() }
	root.AddCommand(connectionTopic())
	root.InitDefaultHelpCmd()
	help, _, _ := root.Find([]string{"help"}) // It has just been added.
	help.Args = func(_ *cobra.Command, args []string) error {
		cmd, rest, _ := root.Find(args) // It fails only for a command without Args.
		return noSuchCommand(cmd, rest)
	}
	return root
}

func walk(cmd *cobra.Command, visit func(*cobra.Command)) {
	visit(cmd)
	for _, child := range cmd.Commands() {
		walk(child, visit)
	}
}

// requireSubcommand makes it wrong usage to run a command that only groups others. Cobra would print its help, and succeed.
func requireSubcommand(cmd *cobra.Command) {
	if cmd.HasSubCommands() && !cmd.Runnable() {
		cmd.Args = noSuchCommand
		cmd.RunE = func(cmd *cobra.Command, _ []string) error {
			return usagef("give one of the commands %s", strings.Join(subcommands(cmd), ", "))
		}
	}
}

func noSuchCommand(parent *cobra.Command, args []string) error {
	if len(args) == 0 {
		return nil
	}
	return fmt.Errorf("unknown command %q%s", args[0], near.Hint(args[0], slices.Values(subcommands(parent))))
}

func subcommands(parent *cobra.Command) (names []string) {
	for _, cmd := range parent.Commands() {
		if cmd.IsAvailableCommand() {
			names = append(names, cmd.Name())
		}
	}
	return names
}
