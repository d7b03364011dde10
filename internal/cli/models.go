package cli

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"os"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/lockstep-config/lockstep/internal/data/path"
	"github.com/lockstep-config/lockstep/internal/failure/near"
	"github.com/lockstep-config/lockstep/internal/inventory"
	"github.com/lockstep-config/lockstep/internal/inventory/config"
	"github.com/lockstep-config/lockstep/internal/yang/schema"
)

func modelsCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "models",
		Short: "Check and explore YANG models",
		Long:  "Work on the models of a configuration file, or on the YANG files in some folders. No server is needed.",
		Example: `  lockstep models check
  lockstep models check -f change.yaml
  lockstep models tree yang --path /interfaces`,
	}
	cmd.AddCommand(modelsCheckCommand(), modelsTreeCommand())
	return cmd
}

// modelSource holds the arguments that say where the models are.
type modelSource struct {
	config, name string
	folders      config.Model
	strict       bool
}

func modelFlags(cmd *cobra.Command) *modelSource {
	m, f := &modelSource{}, cmd.Flags()
	f.StringVar(&m.config, "config", "lockstep.yaml", "the configuration `FILE` that names the models, unless folders are given")
	f.StringVar(&m.name, "model", "", "take only the model with this `NAME` from that file")
	f.StringSliceVar(&m.folders.Modules, "module", nil, "the `MODULES` of the folders that are implemented, by name or wildcard (default: all)")
	f.StringSliceVar(&m.folders.Exclude, "exclude", nil, "leave out these `MODULES` of the folders, by name or wildcard")
	choice(cmd, f, &m.folders.Dialect, "dialect", "", "read the models as this kind of device does (default: by their namespaces)", schema.Standard, schema.SRLinux)
	choice(cmd, f, &m.folders.Constraints, "constraints", "", "what a broken must or when does to a change (default: enforce)", schema.Enforce, schema.Warn, schema.Off)
	f.Var(&parsed{parse: m.addFeatures}, "features", "turn on only these features of a module, as `MODULE:FEATURE,...`; can be repeated")
	cmd.Use += " [FOLDER...]"
	cmd.Args = func(_ *cobra.Command, folders []string) error {
		m.folders.Dirs = folders
		if len(folders) > 0 && (f.Changed("config") || f.Changed("model")) {
			return errors.New("give folders, or --config and --model")
		}
		if len(folders) == 0 && (f.Changed("module") || f.Changed("exclude") || f.Changed("features")) {
			return errors.New("--module, --exclude and --features go with folders")
		}
		return nil
	}
	cmd.ValidArgsFunction = cobra.FixedCompletions(nil, cobra.ShellCompDirectiveFilterDirs)
	return m
}

func (m *modelSource) addFeatures(text string) error {
	module, features, found := strings.Cut(text, ":")
	if !found || module == "" {
		return errors.New("write it like ietf-interfaces:if-mib, or ietf-interfaces: for none")
	}
	if m.folders.Features == nil {
		m.folders.Features = map[string][]string{}
	}
	m.folders.Features[module] = append(m.folders.Features[module], strings.FieldsFunc(features, func(r rune) bool { return r == ',' })...)
	return nil
}

// load returns an inventory. It has targets only if it is a whole configuration file's.
func (m *modelSource) load() (*inventory.Inventory, error) {
	cfg := config.New()
	if len(m.folders.Dirs) > 0 {
		cfg.Models = map[string]config.Model{strings.Join(m.folders.Dirs, ","): m.folders}
		return m.build(cfg)
	}
	if _, err := os.Stat(m.config); err != nil {
		return nil, fmt.Errorf("%w; name a configuration file with --config, or give a folder of YANG files", err)
	}
	whole, err := config.Load(m.config)
	if err != nil {
		return nil, err
	}
	if len(whole.Models) == 0 {
		return nil, fmt.Errorf("%s has no models", m.config)
	}
	if m.name == "" {
		return m.build(whole)
	}
	model, found := whole.Models[m.name]
	if !found {
		return nil, fmt.Errorf("%s has no model %q%s", m.config, m.name, near.Hint(m.name, maps.Keys(whole.Models)))
	}
	cfg.Models = map[string]config.Model{m.name: model}
	return m.build(cfg)
}

// build lets the flags override what a file says of its models.
func (m *modelSource) build(cfg *config.Config) (*inventory.Inventory, error) {
	for name, model := range cfg.Models {
		model.Dialect, model.Constraints = cmp.Or(m.folders.Dialect, model.Dialect), cmp.Or(m.folders.Constraints, model.Constraints)
		model.Strict = m.strict
		cfg.Models[name] = model
	}
	return inventory.Build(cfg, nil)
}

func onlyModel(inv *inventory.Inventory) (*schema.Model, error) {
	names := slices.Sorted(maps.Keys(inv.Models()))
	if len(names) > 1 {
		return nil, usagef("choose a model with --model: %s", strings.Join(names, ", "))
	}
	return inv.Models()[names[0]], nil
}

func modelsTreeCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "tree",
		Short: "Print a model as a tree",
		Long:  "Print a model's data nodes, in a notation close to that of RFC 8340.",
		Example: `  lockstep models tree --path /interfaces --config-only
  lockstep models tree yang/openconfig --module openconfig-system --depth 2`,
	}
	source := modelFlags(cmd)
	at := cmd.Flags().String("path", "/", "start at this `PATH`")
	depth := cmd.Flags().Uint16("depth", 0, "print only `N` levels (default: all)")
	configOnly := cmd.Flags().Bool("config-only", false, "leave out operational state")
	return local(cmd, func(out *output) error {
		top, err := source.find(*at)
		if err != nil {
			return err
		}
		options := schema.PrintOptions{Depth: int(*depth), ConfigOnly: *configOnly}
		if out.json {
			return result(out, describeNode(top, top.Depth, options), nil)
		}
		var text strings.Builder
		if err := top.Print(&text, options); err != nil {
			return err
		}
		for line := range strings.Lines(text.String()) {
			out.Line("%s", strings.TrimSuffix(line, "\n"))
		}
		return out.Flush()
	})
}

func (m *modelSource) find(text string) (*schema.Node, error) {
	p, err := path.Parse(text)
	if err != nil {
		return nil, err
	}
	inv, err := m.load()
	if err != nil {
		return nil, err
	}
	model, err := onlyModel(inv)
	if err != nil {
		return nil, err
	}
	return model.Find(p)
}

// modelNode is a data node in JSON.
type modelNode struct {
	Name      string          `json:"name"`
	Module    string          `json:"module,omitempty"`
	Kind      string          `json:"kind"`
	Type      string          `json:"type,omitempty"`
	Config    bool            `json:"config"`
	Mandatory bool            `json:"mandatory,omitempty"`
	Presence  bool            `json:"presence,omitempty"`
	Keys      []string        `json:"keys,omitempty"`
	Default   json.RawMessage `json:"default,omitempty"`
	Children  []modelNode     `json:"children,omitempty"`
}

func describeNode(n *schema.Node, top int, o schema.PrintOptions) modelNode {
	described := modelNode{
		Name: n.Name, Module: n.Module, Kind: n.Kind.String(), Type: n.TypeName(), Config: n.Config,
		Mandatory: n.Mandatory, Presence: n.Presence, Keys: n.Keys, Default: json.RawMessage(n.Default),
	}
	for _, child := range n.Children() {
		if (o.Depth == 0 || child.Depth-top <= o.Depth) && (child.Config || !o.ConfigOnly) {
			described.Children = append(described.Children, describeNode(child, top, o))
		}
	}
	return described
}
