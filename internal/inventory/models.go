package inventory

import (
	"cmp"
	"maps"
	"slices"

	"github.com/lockstep-config/lockstep/internal/failure"
	"github.com/lockstep-config/lockstep/internal/inventory/config"
	"github.com/lockstep-config/lockstep/internal/yang/schema"
)

func loadModels(sources map[string]config.Model, previous *Inventory) (map[string]*schema.Model, error) {
	byDigest := map[string]*schema.Model{}
	if previous != nil {
		for _, model := range previous.models {
			byDigest[model.Digest()] = model
		}
	}
	models := make(map[string]*schema.Model, len(sources))
	for _, name := range slices.Sorted(maps.Keys(sources)) {
		model, err := schema.Load(sources[name].Source())
		if err != nil {
			return nil, failure.Invalid.Errorf("model %s: %w", name, err)
		}
		if byDigest[model.Digest()] == nil {
			byDigest[model.Digest()] = model
		}
		models[name] = byDigest[model.Digest()]
	}
	return models, nil
}

// OnosModel returns what onos-config's clients call the named model.
func (inv *Inventory) OnosModel(name string) config.OnosModel { return inv.onosModels[name] }

func onosModels(sources map[string]config.Model) map[string]config.OnosModel {
	models := make(map[string]config.OnosModel, len(sources))
	for name, source := range sources {
		models[name] = config.OnosModel{Type: cmp.Or(source.Onos.Type, name), Version: cmp.Or(source.Onos.Version, "1.0.0")}
	}
	return models
}
