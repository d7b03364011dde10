package cli

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/cli/screen"
	"github.com/lockstep-config/lockstep/internal/failure"
	"github.com/lockstep-config/lockstep/internal/inventory"
	"github.com/lockstep-config/lockstep/internal/store"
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
		Short: "Check models, and change files against them",
		Long: `Load the models, and sum up what is flawed or not enforced, with files and lines. A flaw costs only the construct
that has it. With --strict it is an error, and nothing is allowed that RFC 7950 does not allow.

With -f, also validate change files, in order, starting from an empty configuration. A change that builds on what
the devices already hold needs that as an earlier file, or --partial.`,
		Example: `  lockstep models check --config lockstep.yaml
  lockstep models check yang/openconfig --module openconfig-interfaces,iana-if-type
  lockstep models check my-modules --strict
  lockstep models check -f base.yaml -f change.yaml`,
	}
	source := modelFlags(cmd)
	files := cmd.Flags().StringArrayP("file", "f", nil, "a change `FILE` to validate; can be repeated")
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
		for _, file := range *files {
			r, err := readChange(cmd, file)
			if err != nil {
				return err
			}
			targets, warnings, err := network.apply(r)
			if err != nil {
				return fmt.Errorf("%s is not valid:\n%w", file, err)
			}
			report.Files = append(report.Files, checkedFile{file, targets, warnings})
		}
		return result(out, report, func(c checked) { c.print(out.Screen, *all) })
	})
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

// rehearsal is the configuration that the change files so far have built.
type rehearsal struct {
	inventory *inventory.Inventory
	partial   bool
	trees     map[change.Target]*tree.Tree
}

// brokenRule is an error that the rest of a device's configuration might cure.
type brokenRule struct{ error }

func (e brokenRule) Unwrap() error { return e.error }

// mostInvalidTargets bounds the targets whose errors are reported together.
const mostInvalidTargets = 10

func (r rehearsal) apply(request change.Request) (targets int, warnings []string, err error) {
	changes, err := r.resolve(request)
	if err != nil {
		return 0, nil, err
	}
	var refused []error
	var hint error
	for _, name := range slices.Sorted(maps.Keys(changes)) {
		tolerated, err := r.change(name, changes[name])
		for _, text := range tolerated {
			warnings = append(warnings, fmt.Sprintf("%s: %s", name, text))
		}
		if err != nil && len(refused) < mostInvalidTargets {
			if _, is := errors.AsType[brokenRule](err); is {
				hint = errors.New("the check starts from an empty configuration; give what the devices hold as an earlier -f, or use --partial")
			}
			kind, _ := failure.KindOf(err)
			refused = append(refused, kind.Errorf("%s: %s", name, strings.ReplaceAll(err.Error(), "\n", "\n"+string(name)+": ")))
		}
	}
	return len(changes), warnings, errors.Join(append(refused, hint)...)
}

// resolve returns each target's operations. Without an inventory of targets, a selector is taken for one more target.
func (r rehearsal) resolve(request change.Request) (map[change.Target]change.Change, error) {
	if request.Kind() != change.KindChange {
		return nil, fmt.Errorf(`only a server can check a %s; use "lockstep apply --dry-run"`, request.Kind())
	}
	if len(r.inventory.Targets()) == 0 {
		return request.Changes, nil
	}
	sub := store.Submission{Request: request, Selected: map[change.Target][]change.Target{}}
	for _, name := range slices.Sorted(maps.Keys(request.Changes)) {
		matches, err := r.inventory.SelectAmong(name, func(change.Target) bool { return true })
		if err != nil {
			return nil, err
		}
		if name.IsSelector() {
			sub.Selected[name] = matches
		}
	}
	return sub.Changes(), nil
}

func (r rehearsal) model(name change.Target) (*schema.Model, error) {
	if target, err := r.inventory.Target(name); err == nil {
		return target.Model, nil
	}
	return onlyModel(r.inventory)
}

func (r rehearsal) change(name change.Target, c change.Change) (tolerated []string, err error) {
	model, err := r.model(name)
	if err != nil {
		return nil, failure.Invalid.Errorf("%w", err)
	}
	plan, err := tree.Compile(model, c)
	if err != nil || r.partial {
		return nil, err
	}
	if r.trees[name] == nil {
		r.trees[name] = tree.New(model)
	}
	diff, err := r.trees[name].Try(plan)
	if err != nil {
		return nil, brokenRule{err}
	}
	r.trees[name].Patch(diff)
	return r.trees[name].Tolerated(), nil
}
