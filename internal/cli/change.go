package cli

import (
	"context"
	"encoding/json"
	"fmt"
	"maps"
	"reflect"
	"regexp"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/starter"
)

// wantedScalar matches the server's refusal of an array or an object for a leaf.
var wantedScalar = regexp.MustCompile(`expected a value of type \S+, found an (array|object)`)

func setCommand() *cobra.Command {
	var targets []change.Target
	var path, text string
	var replace bool
	cmd := takes(&cobra.Command{
		Use:   "set",
		Short: "Set a value on one or more targets",
		Long: `Set a leaf, or merge an object into a subtree, on every target in one transaction.
The leaf's YANG type decides what VALUE means. In braces or square brackets, it is YAML or JSON, unless you give --text.
Put -- before a VALUE that starts with a dash and is no number.`,
		Example: `  lockstep set leaf1,leaf2 /system/config/domain-name example.net
  lockstep set role=leaf '/interfaces/interface[name=eth0]/config/mtu' 9000 --dry-run
  lockstep set leaf1 /system/dns/config '{search: [example.net]}' --replace
  lockstep set spine1 '/interfaces/interface[name=eth0]/config/enabled' false --confirm-within 5m`,
	}, targetArgument(&targets), pathArgument(&path), textArgument("VALUE", &text, nil))
	cmd.Flags().BoolVar(&replace, "replace", false, "replace the subtree instead of merging into it")
	parse := textFlag(cmd)
	explain := func(err error) error {
		if err != nil && wantedScalar.MatchString(err.Error()) && strings.Contains(err.Error(), path+": expected") {
			return fmt.Errorf("%w\nto set text in brackets, add --text", err)
		}
		return err
	}
	return changeCommand(cmd, func(context.Context, *session, *submission) (draft, error) {
		value, err := parse(text)
		c := change.Change{Update: change.Assignments{{Path: path, Value: value}}}
		if replace {
			c = change.Change{Replace: c.Update}
		}
		return draft{Request: onEach(targets, c), explain: explain}, err
	})
}

// textFlag returns what reads a command's VALUE.
func textFlag(cmd *cobra.Command) func(string) (json.RawMessage, error) {
	literal := cmd.Flags().Bool("text", false, "take VALUE as it is, even in braces or square brackets")
	return func(text string) (json.RawMessage, error) {
		if *literal {
			return change.ParseScalar(text)
		}
		return change.ParseValue(text)
	}
}

func deleteCommand() *cobra.Command {
	var targets []change.Target
	var path string
	return changeCommand(takes(&cobra.Command{
		Use:   "delete",
		Short: "Delete a path on one or more targets",
		Long:  "Delete a leaf or a subtree on every target in one transaction. Deleting what is absent is no error.",
		Example: `  lockstep delete leaf1,leaf2 /system/config/domain-name
  lockstep delete role=leaf '/interfaces/interface[name=eth9]' --dry-run`,
	}, targetArgument(&targets), pathArgument(&path)), func(context.Context, *session, *submission) (draft, error) {
		return draft{Request: onEach(targets, change.Change{Delete: []string{path}})}, nil
	})
}

func onEach(targets []change.Target, c change.Change) change.Request {
	changes := make(map[change.Target]change.Change, len(targets))
	for _, target := range targets {
		changes[target] = c
	}
	return change.Request{Changes: changes}
}

func required(cmd *cobra.Command, flag string) {
	_ = cmd.MarkFlagRequired(flag) // It fails only for a flag that does not exist.
}

// exclusive makes it wrong usage to give both flags. Cobra's own check words that badly.
func exclusive(cmd *cobra.Command, a, b string) {
	cmd.PreRunE = func(cmd *cobra.Command, _ []string) error {
		if cmd.Flags().Changed(a) && cmd.Flags().Changed(b) {
			return usagef("give --%s or --%s, not both", a, b)
		}
		return nil
	}
}

// draft is the request that a command has put together.
type draft struct {
	change.Request
	// skipped is what a folder holds beside its change files.
	skipped []string
	// explain, unless it is nil, adds what only the command knows to the server's error, which may be nil.
	explain func(error) error
}

// changeCommand completes a command whose request goes into a transaction, or into a candidate.
func changeCommand(cmd *cobra.Command, prepare func(context.Context, *session, *submission) (draft, error)) *cobra.Command {
	flags := submissionFlags(cmd, change.KindChange)
	candidate := candidateFlag(cmd, "write to the candidate with this `ID` instead")
	return remote(cmd, func(ctx context.Context, s *session) error {
		for _, name := range []string{"message", "id", "wait", "isolation", "on-reject", "confirm-within", "no-overwrite", "show-set", "on-device", "expect", "rollout", "force"} {
			if *candidate != "" && cmd.Flags().Changed(name) {
				return usagef(`--%s does not go with --candidate: give it to "lockstep candidate commit"`, name)
			}
		}
		d, err := interruptible(ctx, func() (draft, error) { return prepare(ctx, s, flags) })
		if err != nil {
			return err
		}
		s.stderr.Notes("Not a change file, so left out: ", d.skipped)
		_ = s.stderr.Flush() // The change does not depend on this notice.
		if *candidate != "" {
			err = s.write(ctx, s.Candidate(*candidate), d.Request, flags)
		} else {
			err = flags.submit(ctx, s, d.Request)
		}
		if d.explain != nil {
			return d.explain(err)
		}
		return err
	})
}

// interruptible returns when ctx ends, even if read still waits for its input.
func interruptible[T any](ctx context.Context, read func() (T, error)) (T, error) {
	var value, none T
	done := make(chan error, 1)
	go func() {
		var err error
		value, err = read()
		done <- err
	}()
	select {
	case err := <-done:
		return value, err
	case <-ctx.Done():
		return none, ctx.Err()
	}
}

// written is the result of a write to a candidate.
type written struct {
	Candidate string          `json:"candidate"`
	Targets   []change.Target `json:"targets"`
}

func (s *session) write(ctx context.Context, c starter.Candidate, r change.Request, flags *submission) error {
	if r.Kind() != change.KindChange {
		return fmt.Errorf("a candidate takes changes, not %s", r.Kind().Noun())
	}
	if !reflect.DeepEqual(r, change.Request{Changes: r.Changes}) {
		s.stderr.Line(`The candidate takes only the file's changes. Give its message and settings to "lockstep candidate commit".`)
	}
	if flags.dryRun {
		diffs, err := c.Preview(ctx, r.Changes)
		if err != nil {
			return err
		}
		return flags.report(s.out, diffs)
	}
	progress := s.stderr.Progress()
	err := c.Write(ctx, r.Changes, func(b starter.Blocker) {
		progress.Show(fmt.Sprintf("waiting for candidate %s of %s", b.Candidate, b.Owner), fmt.Sprintf("it has written %s on %s", b.Path, b.Target))
	})
	if progress.Clear(); err != nil {
		return err
	}
	return result(s.out, written{c.ID, slices.Sorted(maps.Keys(r.Changes))}, func(w written) { s.out.Line("Written to candidate %s.", w.Candidate) })
}
