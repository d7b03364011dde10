package cli

import (
	"context"
	"errors"
	"regexp"
	"slices"

	"github.com/spf13/cobra"

	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/data/leaf"
	"github.com/lockstep-config/lockstep/starter"
)

// pointWord matches what can only have been meant as a point in history.
var pointWord = regexp.MustCompile(`^(-?\d*|` + change.LastWord + `)$`)

func diffCommand() *cobra.Command {
	var from, to change.Index
	var targets []change.Target
	var a, b, path string
	cmd := takes(&cobra.Command{
		Use:   "diff",
		Short: "Compare the configuration at two transactions, or of two devices",
		Long: `Print what turns the configuration just after transaction A into that just after B, on the given targets or on all.
0 is the baseline: what the devices held before Lockstep changed anything.

If A and B are targets, print what would turn the committed configuration of A into that of B. A PATH may follow them.`,
		Example: `  lockstep diff 4 9
  lockstep diff 0 last
  lockstep diff 9 4 leaf1
  lockstep diff leaf1 leaf2 /interfaces`,
	}, pointArgument("A", &from), pointArgument("B", &to), targetArgument(&targets).orNone())
	devices := cmd.Flags().Bool("devices", false, "take A and B for targets, even if their names are numbers")
	ofHistory := cmd.Args
	ofDevices := takes(&cobra.Command{}, deviceArgument("A", &a), deviceArgument("B", &b), pathArgument(&path).orNone()).Args
	cmd.Args = func(cmd *cobra.Command, words []string) error {
		if *devices = *devices || len(words) > 1 && !slices.ContainsFunc(words[:2], pointWord.MatchString); *devices {
			return ofDevices(cmd, words)
		}
		return ofHistory(cmd, words)
	}
	diffFlags(cmd)
	return remote(cmd, func(ctx context.Context, s *session) error {
		if *devices {
			return s.compare(ctx, change.Target(a), change.Target(b), path)
		}
		if err := s.resolve(ctx, &from, &to); err != nil {
			return err
		}
		diffs, err := s.Diff(ctx, from, to, targets...)
		if err != nil {
			return err
		}
		return result(s.out, diffs, s.out.Diffs)
	})
}

func deviceArgument(name string, device *string) argument {
	return argument{name: name, parse: func(word string) error {
		if *device = word; change.Target(word).IsSelector() {
			return errors.New("name one target, or give an index")
		}
		return nil
	}}
}

// compare prints the edits that would make one target like another, as they are at one moment.
func (s *session) compare(ctx context.Context, from, to change.Target, path string) error {
	leaves, err := s.Read(ctx, starter.Selection{Targets: []change.Target{from, to}, Path: path})
	if err != nil {
		return err
	}
	held, secret := map[change.Target][]leaf.Leaf{}, map[leaf.Path]bool{}
	for _, l := range leaves {
		at := leaf.Path(l.Path)
		held[l.Target], secret[at] = append(held[l.Target], leaf.Leaf{Path: at, Value: leaf.Value(l.Value)}), secret[at] || l.Secret
	}
	d, diffs := starter.TargetDiff{Target: from}, []starter.TargetDiff{}
	for _, e := range leaf.Compare(held[from], held[to]) {
		// An absent value must be nil, not empty.
		d.Edits = append(d.Edits, starter.Edit{Path: string(e.Path), Old: append([]byte(nil), e.Old...), New: append([]byte(nil), e.New...), Secret: secret[e.Path]})
	}
	if len(d.Edits) > 0 {
		diffs = append(diffs, d)
	}
	return result(s.out, diffs, func(diffs []starter.TargetDiff) {
		for n := range diffs {
			diffs[n].Target = from + " -> " + to
		}
		s.out.Diffs(diffs)
	})
}
