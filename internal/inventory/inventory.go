// Package inventory holds the targets that a node manages, with their models.
package inventory

import (
	"crypto/sha256"
	"encoding/hex"
	"encoding/json"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/failure"
	"github.com/lockstep-config/lockstep/internal/inventory/config"
	"github.com/lockstep-config/lockstep/internal/inventory/profile"
	"github.com/lockstep-config/lockstep/internal/inventory/scope"
	"github.com/lockstep-config/lockstep/internal/yang/schema"
)

// Target is one device. It is shared, and never changed.
type Target struct {
	Name       change.Target
	Endpoint   profile.Endpoint
	ModelName  string
	Model      *schema.Model
	Persistent bool
	Labels     map[string]string
	// Vars holds the variables that intents can use, as JSON.
	Vars     map[string]json.RawMessage
	Drift    config.Drift
	ReadBack config.ReadBack
	// Scope is what Lockstep manages of the device.
	Scope       *scope.Scope
	RenamedFrom change.Target
	// Rivals holds the other targets that would manage the same configuration of the same device, sorted.
	Rivals []Rival
}

// SameDevice reports whether a connection made for t also serves other. Only labels, variables, the drift
// check and the model's name can change without a new one.
func (t *Target) SameDevice(other *Target) bool {
	return t.Name == other.Name && t.Endpoint == other.Endpoint && t.Persistent == other.Persistent &&
		t.Model.Digest() == other.Model.Digest() && t.Scope.ID() == other.Scope.ID() && t.ReadBack == other.ReadBack && slices.Equal(t.Rivals, other.Rivals)
}

// Inventory is one version of the configuration file, with its models loaded.
// It never changes, and neither may what its methods return.
type Inventory struct {
	Limits        config.Limits
	Retention     time.Duration // of history; 0 keeps everything
	CandidateIdle time.Duration
	Onos          config.Onos
	config.Oversight
	// Authenticates is set when callers have to prove their names.
	Authenticates bool

	onosModels  map[string]config.OnosModel
	models      map[string]*schema.Model
	scopes      map[*schema.Model]*scope.Scope
	targets     []*Target // sorted by name
	byName      map[change.Target]*Target
	byAddress   map[string]*Target
	fingerprint string
}

// Build loads cfg's models. One that previous, which may be nil, holds unchanged keeps its
// *schema.Model, so that whatever was built on it stays valid.
func Build(cfg *config.Config, previous *Inventory) (*Inventory, error) {
	models, err := loadModels(cfg.Models, previous)
	if err != nil {
		return nil, err
	}
	inv := &Inventory{
		Limits: cfg.Limits, Retention: cfg.History.Retention, CandidateIdle: cfg.Candidates.Idle,
		Oversight: cfg.Oversight, Authenticates: cfg.Security.Auth != nil,
		Onos: cfg.Onos, onosModels: onosModels(cfg.Models),
		models: models, byName: make(map[change.Target]*Target, len(cfg.Targets)), byAddress: map[string]*Target{},
	}
	if err := inv.outline(cfg.Ignore, previous); err != nil {
		return nil, err
	}
	for _, name := range slices.Sorted(maps.Keys(cfg.Targets)) {
		t := cfg.Targets[name]
		if err := config.CheckName(string(name)); err != nil {
			return nil, failure.Invalid.Errorf("the target name %w", err)
		}
		if models[t.Model] == nil {
			return nil, failure.Invalid.Errorf("%s: there is no model %q", name, t.Model)
		}
		managed, err := inv.scopeOf(models[t.Model], cfg.Ignore, t.Ignore)
		if err != nil {
			return nil, failure.Invalid.Errorf("%s: ignore: %w", name, err)
		}
		inv.byName[name] = &Target{
			Name: name, Endpoint: t.Endpoint, ModelName: t.Model, Model: models[t.Model],
			Persistent: t.Persistent, Labels: maps.Clone(t.Labels), Vars: t.Vars, Drift: t.Drift,
			ReadBack: t.ReadBack, Scope: managed, RenamedFrom: t.RenamedFrom,
		}
		inv.targets, inv.byAddress[t.Endpoint.Address] = append(inv.targets, inv.byName[name]), inv.byName[name]
	}
	inv.findRivals(cfg)
	inv.fingerprint = inv.digest()
	return inv, nil
}

// outline gives each model its scope, less what the defaults ignore. A path that no model has is most likely mistyped.
func (inv *Inventory) outline(ignored []string, previous *Inventory) error {
	inv.scopes = map[*schema.Model]*scope.Scope{}
	for _, model := range inv.models {
		if previous != nil && previous.scopes[model] != nil {
			inv.scopes[model] = previous.scopes[model].Ignoring(ignored)
		} else if inv.scopes[model] == nil {
			inv.scopes[model] = scope.Of(model).Ignoring(ignored)
		}
	}
	for _, text := range ignored {
		var err error
		for _, name := range slices.Sorted(maps.Keys(inv.models)) {
			if _, err = scope.Pattern(inv.models[name], text); err == nil {
				break
			}
		}
		if err != nil {
			return failure.Invalid.Errorf("defaults: ignore: %w", err)
		}
	}
	return nil
}

func (inv *Inventory) scopeOf(model *schema.Model, common, own []string) (*scope.Scope, error) {
	if len(own) == 0 {
		return inv.scopes[model], nil
	}
	for _, text := range own {
		if _, err := scope.Pattern(model, text); err != nil {
			return nil, err
		}
	}
	return inv.scopes[model].Ignoring(slices.Concat(common, own)), nil
}

// Target returns the named target, or failure.NotFound. Only SelectAmong suggests another name, since it knows who asks.
func (inv *Inventory) Target(name change.Target) (*Target, error) {
	if t := inv.byName[name]; t != nil {
		return t, nil
	}
	return nil, unknown(name, "")
}

// Has reports whether there is a target with this name.
func (inv *Inventory) Has(name change.Target) bool { return inv.byName[name] != nil }

// At returns a target that has this address, or nil.
func (inv *Inventory) At(address string) *Target { return inv.byAddress[address] }

// Targets returns every target, sorted by name.
func (inv *Inventory) Targets() []*Target { return inv.targets }

// Models returns the models by name.
func (inv *Inventory) Models() map[string]*schema.Model { return inv.models }

// Fingerprint is the same on nodes that have the same targets and models. It leaves out
// credentials, timeouts and the paths of files, which may differ from node to node.
func (inv *Inventory) Fingerprint() string { return inv.fingerprint }

func (inv *Inventory) digest() string {
	hash := sha256.New()
	for _, name := range slices.Sorted(maps.Keys(inv.models)) {
		_, _ = fmt.Fprintf(hash, "model %q %s\n", name, inv.models[name].Digest())
	}
	for _, t := range inv.targets {
		e := t.Endpoint
		_, _ = fmt.Fprintf(hash, "target %q %q %t %q %v %q %t %v %v\n",
			t.Name, t.ModelName, t.Persistent, t.Labels, t.Drift, e.Address, e.Insecure, e.Encoding, e.Profile)
		_, _ = fmt.Fprintf(hash, "%q %v %v\n", t.Scope.ID().Ignored, t.ReadBack, e.Protocol)
		if len(t.Vars) > 0 {
			_, _ = fmt.Fprintf(hash, "vars %q\n", t.Vars)
		}
	}
	if len(inv.Approvals) > 0 {
		_, _ = fmt.Fprintf(hash, "approvals %q\n", inv.Approvals)
	}
	return hex.EncodeToString(hash.Sum(nil)[:8])
}
