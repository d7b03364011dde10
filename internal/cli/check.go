package cli

import (
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/cli/merge"
	"github.com/lockstep-config/lockstep/internal/cli/screen"
	"github.com/lockstep-config/lockstep/internal/inventory"
	"github.com/lockstep-config/lockstep/internal/yang/schema"
	"github.com/lockstep-config/lockstep/internal/yang/tree"
)

// checked is the result of "models check".
type checked struct {
	Models []checkedModel `json:"models"`
	Files  []checkedFile  `json:"files,omitempty"`
}

type checkedModel struct {
	Name    string   `json:"name"`
	Modules []string `json:"modules"`
	// NotEnforced names the constructs that validation passes over.
	NotEnforced []string `json:"not_enforced"`
	// Kinds has the same, by kind.
	Kinds map[schema.WarningKind][]string `json:"not_enforced_by_kind"`
	// Unlisted says why each module counts that was not asked for.
	Unlisted map[string]string `json:"unlisted"`
	Dialect  schema.Dialect    `json:"dialect"`
}

type checkedFile struct {
	File    string `json:"file"`
	Targets int    `json:"targets"`
	// Warnings are the musts and whens that it breaks, where the model only warns of that.
	Warnings []string `json:"warnings,omitempty"`
}

func modelsCheckCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "check",
		Short: "Check models, and change files and intents against them",
		Long: `Load the models, and sum up what is flawed or not enforced, with files and lines. A flaw costs only the construct
that has it. With --strict it is an error, and nothing is allowed that RFC 7950 does not allow.

With -f, also validate change files, in order, starting from an empty configuration. A change that builds on what
the devices already hold needs that as an earlier file, or --partial. Intents are checked together, after the change files,
with the labels and variables of --config.`,
		Example: `  lockstep models check --config lockstep.yaml
  lockstep models check yang/openconfig --module openconfig-interfaces,iana-if-type
  lockstep models check my-modules --strict
  lockstep models check -f base.yaml -f change.yaml`,
	}
	source := modelFlags(cmd)
	files := cmd.Flags().StringArrayP("file", "f", nil, "a change `FILE`, an intent or a folder of them to validate; can be repeated")
	partial := cmd.Flags().Bool("partial", false, "check only paths, keys and types, and not the rules that look at other leaves")
	cmd.Flags().BoolVar(&source.strict, "strict", false, "refuse what RFC 7950 refuses, for people who write models")
	all := cmd.Flags().Bool("all", false, fmt.Sprintf("print every warning, not only the first %d of each kind", mostWarningsShown))
	return local(cmd, func(out *output) error {
		inv, err := source.load()
		if err != nil {
			return err
		}
		report := checked{Models: describeModels(inv)}
		network := rehearsal{inventory: inv, partial: *partial, trees: map[change.Target]*tree.Tree{}}
		steps, err := checkSteps(cmd, *files)
		if err != nil {
			return err
		}
		for _, step := range steps {
			targets, warnings, err := network.apply(step.Request)
			if err != nil {
				return fmt.Errorf("%s is not valid:\n%w", step.Name, err)
			}
			report.Files = append(report.Files, checkedFile{step.Name, targets, warnings})
		}
		return result(out, report, func(c checked) { c.print(out.Screen, *all) })
	})
}

// checkSteps returns each change file, and then all intents as one request, since those may need each other.
func checkSteps(cmd *cobra.Command, given []string) (steps []merge.File, err error) {
	var intents []merge.File
	var holders []string
	for _, name := range given {
		files, _, err := changeFiles([]string{name})
		if err != nil {
			return nil, err
		}
		for _, file := range files {
			r, err := readChange(cmd, file)
			if err != nil {
				return nil, err
			} else if len(r.Intents) == 0 {
				steps = append(steps, merge.File{Name: file, Request: r})
			} else {
				intents, holders = append(intents, merge.File{Name: file, Request: r}), append(holders, name)
			}
		}
	}
	if len(intents) == 0 {
		return steps, nil
	}
	all, err := merge.Files(intents, nil)
	return append(steps, merge.File{Name: strings.Join(slices.Compact(holders), " with "), Request: all}), err
}

func describeModels(inv *inventory.Inventory) (models []checkedModel) {
	for _, name := range slices.Sorted(maps.Keys(inv.Models())) {
		model := inv.Models()[name]
		described := checkedModel{
			Name: name, NotEnforced: append([]string{}, model.Warnings()...),
			Kinds: model.WarningsByKind(), Unlisted: model.Unlisted(), Dialect: model.Dialect(),
		}
		for _, module := range model.Modules() {
			described.Modules = append(described.Modules, module.Name)
		}
		models = append(models, described)
	}
	return models
}

func (c checked) print(s *screen.Screen, all bool) {
	for _, m := range c.Models {
		m.print(s, all)
	}
	for _, f := range c.Files {
		s.Line("%s is valid for %s.", f.File, screen.Count(f.Targets, "target"))
		s.Notes("Warning: ", f.Warnings)
	}
}

const mostWarningsShown = 5

func (m checkedModel) print(s *screen.Screen, all bool) {
	s.Line("Model %s loads: %s, %s not enforced.", m.Name, screen.Count(len(m.Modules), "module"), screen.Count(len(m.NotEnforced), "construct"))
	if m.Dialect != schema.Standard {
		s.Line("  It is read in the dialect %s.", m.Dialect)
	}
	for _, module := range slices.Sorted(maps.Keys(m.Unlisted)) {
		s.Line("  %s counts because %s.", module, m.Unlisted[module])
	}
	for _, kind := range slices.Sorted(maps.Keys(m.Kinds)) {
		warnings := m.Kinds[kind]
		s.Line("  %s about %s:", screen.Count(len(warnings), "warning"), kind)
		for i, warning := range warnings {
			if i == mostWarningsShown && !all {
				s.Line("    and %d more; --all prints them", len(warnings)-i)
				break
			}
			s.Text("    ", warning)
		}
	}
}
