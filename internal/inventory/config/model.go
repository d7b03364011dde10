package config

import (
	"io/fs"

	"github.com/lockstep-config/lockstep/internal/data/document"
)

// Model says where a YANG model is, and which part of it the devices implement.
type Model struct {
	Dirs     []string            `yaml:"dirs"`
	Modules  []string            `yaml:"modules"`  // empty: every module found
	Features map[string][]string `yaml:"features"` // by module; a module not named has all of its features
	FS       fs.FS               // searched instead of the disk when set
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
