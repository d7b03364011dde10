// Package cli is the lockstep command.
package cli

import (
	"fmt"
	"os"

	"github.com/spf13/cobra"

	"github.com/lockstep-config/lockstep/internal/cli/servecli"
	"github.com/lockstep-config/lockstep/internal/simulator/simcli"
)

// Main runs the command and returns its exit status.
func Main(args []string) int {
	root := &cobra.Command{Use: "lockstep", SilenceUsage: true, SilenceErrors: true}
	root.PersistentFlags().StringP("output", "o", "text", "text or json")
	root.AddCommand(servecli.Serve(), servecli.Demo(), simcli.Command())
	root.SetArgs(args)
	if err := root.Execute(); err != nil {
		fmt.Fprintln(os.Stderr, "lockstep:", err)
		return 1
	}
	return 0
}
