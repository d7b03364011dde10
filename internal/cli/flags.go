package cli

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"
)

// checkFlags reads a command line again, to refuse the flags that parsing would drop without a word.
// No error quotes a value, since that may be a password.
func checkFlags(cmd *cobra.Command, line []string) error {
	if cmd.DisableFlagParsing {
		return nil
	}
	flags, given := pflag.NewFlagSet(cmd.Name(), pflag.ContinueOnError), map[string]string{}
	flags.AddFlagSet(cmd.Flags())
	return flags.ParseAll(line, func(f *pflag.Flag, value string) error {
		if earlier, twice := given[f.Name]; twice && earlier != value && !collects(f) {
			return fmt.Errorf("--%s is given twice, with different values; give it once", f.Name)
		}
		if given[f.Name] = value; value == "" && mustBeFilled(f.Name) {
			return fmt.Errorf("--%s is empty; give it a value, or leave it out", f.Name)
		}
		return nil
	})
}

// collects reports whether a flag keeps every value that it is given. One with a parser of its own says so in its help.
func collects(f *pflag.Flag) bool {
	_, list := f.Value.(pflag.SliceValue)
	return list || strings.Contains(f.Usage, "can be repeated")
}

// mustBeFilled names the flags that an unset shell variable would turn into another server, other data, or less security.
func mustBeFilled(name string) bool {
	return strings.Contains(name, "tls-") || slices.Contains([]string{"server", "config", "data", "temporal-namespace"}, name)
}

// checkOutput refuses Markdown from a command that has none to give.
func checkOutput(cmd *cobra.Command) error {
	dry, _ := cmd.Flags().GetBool("dry-run") // A command without the flag makes no dry run.
	if output := cmd.Flag("output"); output != nil && output.Value.String() == "markdown" && (!dry || cmd.Flags().Lookup("exit-code") == nil) {
		return errors.New("--output markdown goes with the --dry-run of a change; use one of text, json")
	}
	return nil
}
