package simcli

import (
	"encoding/json"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/spf13/cobra"
	"google.golang.org/grpc/codes"

	"github.com/lockstep-config/lockstep/internal/simulator"
)

// verb is a word that follows the address.
type verb struct {
	action           simulator.Action
	kind             simulator.FaultKind
	minArgs, maxArgs int
}

func verbs() map[string]verb {
	return map[string]verb{
		"refuse":              {simulator.DoInject, simulator.Refuse, 0, 2},
		"hang":                {simulator.DoInject, simulator.Hang, 0, 2},
		"apply-then-fail":     {simulator.DoInject, simulator.ApplyThenFail, 0, 2},
		"cut-off":             {simulator.DoInject, simulator.CutOff, 0, 2},
		"answer-then-cut-off": {simulator.DoInject, simulator.AnswerThenCutOff, 0, 2},
		"ignore":              {simulator.DoInject, simulator.Ignore, 0, 2},
		"ignore-deletes":      {simulator.DoInject, simulator.IgnoreDeletes, 0, 1},
		"down":                {simulator.DoInject, simulator.Down, 0, 2},
		"distort":             {simulator.DoInject, simulator.Distort, 2, 2},
		"fail-get":            {simulator.DoInject, simulator.FailGet, 0, 1},
		"refuse-commit":       {simulator.DoInject, simulator.RefuseCommit, 0, 2},
		"hang-validation":     {simulator.DoInject, simulator.HangValidation, 0, 2},
		"lock":                {action: simulator.DoLock},
		"alter":               {action: simulator.DoAlter, minArgs: 1, maxArgs: 2},
		"offline":             {action: simulator.DoOffline},
		"online":              {action: simulator.DoOnline},
		"restart":             {action: simulator.DoRestartEmpty},
		"clear":               {action: simulator.DoClearFaults},
	}
}

func faultCommand() *cobra.Command {
	var order simulator.Order
	var code string
	var count uint16
	cmd := &cobra.Command{
		Use:   "fault ADDRESS FAULT [PATH [VALUE]]",
		Short: "Make a running simulated device misbehave",
		Long: `Make a running simulated device misbehave.

These strike every Set, or those that touch PATH, or those that set it to VALUE:
  refuse               change nothing and answer with an error
  hang                 do not answer
  apply-then-fail      apply, and answer with an error
  cut-off              apply, and go offline without an answer
  answer-then-cut-off  apply, answer, and go offline
  ignore               change nothing and answer that all is well

These too last until they are cleared:
  ignore-deletes [PATH]  acknowledge a delete and keep the data
  distort PATH VALUE     store VALUE in place of whatever a Set writes there
  down [PATH [VALUE]]    take down the port or BGP session at PATH, or only while it has VALUE
  fail-get [PATH]        answer a Get or a subscription with an error

Over NETCONF, a commit stands for the Set, and refuse strikes a validation too. There are also:
  refuse-commit [PATH [VALUE]]    pass the validation, and refuse the commit
  hang-validation [PATH [VALUE]]  do not answer the validation
  lock                            hold the device's lock, as someone at the console would

These act at once:
  clear                remove the faults above
  offline, online      drop all connections; accept them again
  restart              drop all connections and lose the configuration
  alter PATH [VALUE]   set a value, or delete it, as someone at the console would`,
		Example: `  lockstep sim fault 127.0.0.1:9401 refuse /system/config/hostname
  lockstep sim fault 127.0.0.1:9401 apply-then-fail --count 1 --code Unavailable
  lockstep sim fault 127.0.0.1:9401 alter /system/config/hostname rogue
  lockstep sim fault 127.0.0.1:9401 clear`,
		Args: cobra.MatchAll(cobra.RangeArgs(2, 4), func(_ *cobra.Command, args []string) (err error) {
			order.Fault.Count = int(count)
			if order.Fault.Code, err = parseCode(code); err != nil {
				return err
			}
			return fill(&order, args[1], args[2:])
		}),
		ValidArgsFunction: func(_ *cobra.Command, args []string, _ string) ([]string, cobra.ShellCompDirective) {
			if len(args) != 1 {
				return nil, cobra.ShellCompDirectiveNoFileComp
			}
			return slices.Sorted(maps.Keys(verbs())), cobra.ShellCompDirectiveNoFileComp
		},
		RunE: func(cmd *cobra.Command, args []string) error {
			if _, err := simulator.Remote(cmd.Context(), args[0], order); err != nil {
				return err
			}
			fault := strings.Join(args[1:], " ")
			return output(cmd, map[string]string{"address": args[0], "fault": fault}, [][]string{{args[0], fault}})
		},
	}
	cmd.Flags().Uint16VarP(&count, "count", "n", 0, "strike only so many requests (default: until cleared)")
	cmd.Flags().StringVar(&code, "code", codes.FailedPrecondition.String(), "the error's gRPC status code")
	cmd.Flags().StringVar(&order.Fault.Text, "text", "", "the error's text")
	return cmd
}

func fill(order *simulator.Order, word string, args []string) error {
	v, ok := verbs()[word]
	if !ok {
		return fmt.Errorf("unknown fault %q; use one of %s", word, strings.Join(slices.Sorted(maps.Keys(verbs())), ", "))
	}
	if len(args) < v.minArgs {
		return fmt.Errorf("%s needs %s", word, []string{"a path", "a path and a value"}[v.minArgs-1])
	}
	if len(args) > v.maxArgs {
		return fmt.Errorf("%s takes no %s", word, []string{"path", "value"}[v.maxArgs])
	}
	order.Action, order.Fault.Kind = v.action, v.kind
	if len(args) > 0 {
		order.Path = args[0]
	}
	if len(args) > 1 {
		if order.Value = args[1]; !json.Valid([]byte(args[1])) {
			quoted, _ := json.Marshal(args[1]) // a string always encodes
			order.Value = string(quoted)
		}
	}
	order.Fault.Path, order.Fault.Value = order.Path, order.Value
	if v.kind == simulator.Distort {
		order.Fault.Value, order.Fault.Instead = "", order.Value
	}
	return nil
}

func parseCode(name string) (codes.Code, error) {
	for c := codes.Canceled; c <= codes.Unauthenticated; c++ {
		if strings.EqualFold(c.String(), strings.ReplaceAll(name, "_", "")) {
			return c, nil
		}
	}
	return 0, fmt.Errorf("--code %q is not a gRPC error code such as InvalidArgument or Unavailable", name)
}

func showCommand() *cobra.Command {
	return &cobra.Command{
		Use:               "show ADDRESS",
		Short:             "Print what a running simulated device holds",
		Example:           "  lockstep sim show 127.0.0.1:9401",
		Args:              cobra.ExactArgs(1),
		ValidArgsFunction: cobra.NoFileCompletions,
		RunE: func(cmd *cobra.Command, args []string) error {
			leaves, err := simulator.Remote(cmd.Context(), args[0], simulator.Order{Action: simulator.DoLeaves})
			if err != nil {
				return err
			}
			document, rows := map[string]json.RawMessage{}, [][]string{{"PATH", "VALUE"}}
			for _, path := range slices.Sorted(maps.Keys(leaves)) {
				document[path], rows = json.RawMessage(leaves[path]), append(rows, []string{path, leaves[path]})
			}
			return output(cmd, document, rows)
		},
	}
}
