package inventory

import (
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
