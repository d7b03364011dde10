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
}

type checkedFile struct {
	File    string `json:"file"`
	Targets int    `json:"targets"`
}

func modelsCheckCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "check",
		Short: "Check models, and change files against them",
		Long: `Load the models, and name every construct that is not enforced. A broken module is reported with its file and line.

With -f, also validate change files, in order, starting from an empty configuration. A change that builds on what
the devices already hold needs that as an earlier file, or --partial.`,
		Example: `  lockstep models check --config lockstep.yaml
  lockstep models check yang/openconfig --module openconfig-interfaces,iana-if-type
  lockstep models check -f base.yaml -f change.yaml`,
	}
	source := modelFlags(cmd)
	files := cmd.Flags().StringArrayP("file", "f", nil, "a change `FILE` to validate; can be repeated")
	partial := cmd.Flags().Bool("partial", false, "check only paths, keys and types, and not the rules that look at other leaves")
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
			targets, err := network.apply(r)
			if err != nil {
				return fmt.Errorf("%s is not valid:\n%w", file, err)
			}
			report.Files = append(report.Files, checkedFile{file, targets})
		}
		return result(out, report, func(c checked) { c.print(out.Screen) })
	})
}

func describeModels(inv *inventory.Inventory) (models []checkedModel) {
	for _, name := range slices.Sorted(maps.Keys(inv.Models())) {
		model := inv.Models()[name]
		described := checkedModel{Name: name, NotEnforced: append([]string{}, model.Warnings()...)}
		for _, module := range model.Modules() {
			described.Modules = append(described.Modules, module.Name)
		}
		models = append(models, described)
	}
	return models
}

func (c checked) print(s *screen.Screen) {
	for _, m := range c.Models {
		s.Line("Model %s loads: %s, %s not enforced.", m.Name, screen.Count(len(m.Modules), "module"), screen.Count(len(m.NotEnforced), "construct"))
		for _, construct := range m.NotEnforced {
			s.Text("  ", construct)
		}
	}
	for _, f := range c.Files {
		s.Line("%s is valid for %s.", f.File, screen.Count(f.Targets, "target"))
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

func (r rehearsal) apply(request change.Request) (targets int, err error) {
	changes, err := r.resolve(request)
	if err != nil {
		return 0, err
	}
	var refused []error
	var hint error
	for _, name := range slices.Sorted(maps.Keys(changes)) {
		if err := r.change(name, changes[name]); err != nil && len(refused) < mostInvalidTargets {
			if _, is := errors.AsType[brokenRule](err); is {
				hint = errors.New("the check starts from an empty configuration; give what the devices hold as an earlier -f, or use --partial")
			}
			kind, _ := failure.KindOf(err)
			refused = append(refused, kind.Errorf("%s: %s", name, strings.ReplaceAll(err.Error(), "\n", "\n"+string(name)+": ")))
		}
	}
	return len(changes), errors.Join(append(refused, hint)...)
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

func (r rehearsal) change(name change.Target, c change.Change) error {
	model, err := r.model(name)
	if err != nil {
		return failure.Invalid.Errorf("%w", err)
	}
	plan, err := tree.Compile(model, c)
	if err != nil || r.partial {
		return err
	}
	if r.trees[name] == nil {
		r.trees[name] = tree.New(model)
	}
	diff, err := r.trees[name].Try(plan)
	if err != nil {
		return brokenRule{err}
	}
	r.trees[name].Patch(diff)
	return nil
}
