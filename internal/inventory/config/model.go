package config

import (
	"io/fs"

	"github.com/lockstep-config/lockstep/internal/data/document"
	"github.com/lockstep-config/lockstep/internal/yang/schema"
)

// Model says where a YANG model is, and which part of it the devices implement.
type Model struct {
	Dirs     []string            `yaml:"dirs"`
	Modules  []string            `yaml:"modules"`  // names and wildcards; empty: every module found
	Exclude  []string            `yaml:"exclude"`  // names and wildcards
	Features map[string][]string `yaml:"features"` // by module; a module not named has all of its features
	Dialect  schema.Dialect      `yaml:"dialect"`  // empty: recognized from the modules

	Constraints     schema.Enforcement `yaml:"constraints"` // of must and when; empty: enforce
	SkipConstraints []string           `yaml:"skip_constraints"`
	Secrets         []string           `yaml:"secrets"`

	Onos OnosModel `yaml:"onos"`

	FS     fs.FS // searched instead of the disk when set
	Strict bool  // for "lockstep models check --strict"
}

// Source returns what loading the model needs.
func (m Model) Source() schema.Source {
	return schema.Source{
		Dirs: m.Dirs, FS: m.FS, Modules: m.Modules, Exclude: m.Exclude, Features: m.Features, Dialect: m.Dialect,
		Constraints: m.Constraints, SkipConstraints: m.SkipConstraints, Secrets: m.Secrets, Strict: m.Strict,
	}
}

func (l *loader) models(section document.Node) error {
	if err := l.Decode(section, &l.config.Models); err != nil {
		return err
	}
	for name, node := range section.Members() {
		dirs := l.config.Models[name].Dirs
		if len(dirs) == 0 {
			return node.Errorf("model %s needs dirs: the folders of its YANG files", name)
		}
		for i := range dirs {
			if err := l.locate(node, "dirs", &dirs[i]); err != nil {
				return err
			}
		}
	}
	return nil
}
