package config

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"
	"unicode"

	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/data/document"
	"github.com/lockstep-config/lockstep/internal/failure/near"
	"github.com/lockstep-config/lockstep/internal/inventory/profile"
)

// Target is one device, with the file's defaults applied.
type Target struct {
	Endpoint   profile.Endpoint
	Model      string
	Persistent bool // the device keeps its configuration when it restarts
	Labels     map[string]string
	Vars       Vars
	Drift      Drift
	ReadBack   ReadBack
	// Ignore holds the target's own ignored paths. Those of the defaults are in Config.
	Ignore []string
	// RenamedFrom is the name under which the store may still know the target.
	RenamedFrom change.Target
}

// ReadBack says what follows when a device acknowledges a change, and then reads back differently.
type ReadBack uint8

// The choices.
const (
	ReadBackWarn   ReadBack = iota // the change stands, with a warning
	ReadBackStrict                 // the device has refused it
	ReadBackOff                    // it is not read back
)

func readBacks() []string { return []string{"warn", "strict", "off"} }

func (r ReadBack) String() string { return readBacks()[r] }

// UnmarshalText reads the word that String prints.
func (r *ReadBack) UnmarshalText(text []byte) error { return choose(r, readBacks(), text) }

// Drift is a target's periodic comparison with its device. The zero value is off.
type Drift struct {
	Mode     DriftMode     `yaml:"mode"`
	Interval time.Duration `yaml:"interval"`
}

// DriftMode says what the periodic check does.
type DriftMode uint8

// The modes.
const (
	DriftOff DriftMode = iota
	DriftReport
	DriftRepair
)

func driftModes() []string { return []string{"off", "report", "repair"} }

func (m DriftMode) String() string { return driftModes()[m] }

// UnmarshalText reads the word that String prints.
func (m *DriftMode) UnmarshalText(text []byte) error { return choose(m, driftModes(), text) }

func choose[Mode ~uint8](m *Mode, words []string, text []byte) error {
	i := slices.Index(words, string(text))
	if i < 0 {
		return fmt.Errorf("unknown mode %q; use one of %s", text, strings.Join(words, ", "))
	}
	*m = Mode(i)
	return nil
}

// MaxName is the length in bytes of the longest name.
const MaxName = 128

// CheckName reports whether text can name a target, or be a label's key or value.
// Selectors and lists of targets use the characters that it refuses.
func CheckName(text string) error {
	reserved := func(r rune) bool { return strings.ContainsRune(change.SelectorCharacters, r) || !unicode.IsPrint(r) }
	if text == "" || len(text) > MaxName || text != strings.TrimSpace(text) || strings.ContainsFunc(text, reserved) {
		return fmt.Errorf("%.200q must have 1 to %d bytes of printable text, without = , * or a space at either end", text, MaxName)
	}
	return nil
}

func (l *loader) targets(defaults, inventory, section document.Node) error {
	base := Target{Persistent: true, Drift: Drift{Interval: 15 * time.Minute}}
	if len(l.config.Models) == 1 {
		base.Model = slices.Collect(maps.Keys(l.config.Models))[0]
	}
	base, err := l.overlay(base, defaults)
	if err != nil {
		return err
	}
	if base.RenamedFrom != "" {
		return defaults.Near("renamed_from").Errorf("renamed_from belongs to one target, not to the defaults")
	}
	l.config.Ignore = base.Ignore
	sourced, err := l.sourced(base, inventory)
	if err != nil {
		return err
	}
	for name, node := range section.Members() {
		if err := CheckName(name); err != nil {
			return node.Errorf("the target name %w", err)
		}
		target, found := sourced[name]
		if delete(sourced, name); !found {
			target = base
		}
		if target, err = l.overlay(target, node); err != nil {
			return err
		}
		if err := l.add(name, target); err != nil {
			return node.Errorf("target %s %w", name, err)
		}
	}
	for _, name := range slices.Sorted(maps.Keys(sourced)) {
		target := sourced[name]
		target.Ignore = nil // Those of the defaults are in Config.
		if err := l.add(name, target); err != nil {
			return inventory.Errorf("target %s %w", name, err)
		}
	}
	return errors.Join(section.NeedMapping(), l.renames(section))
}

func (l *loader) add(name string, target Target) error {
	switch {
	case target.Endpoint.Address == "":
		return errors.New("needs an address")
	case target.Model == "":
		return errors.New("needs a model, named under models")
	}
	if err := complete(&target.Endpoint); err != nil {
		return err
	}
	l.config.Order = append(l.config.Order, change.Target(name))
	l.config.Targets[change.Target(name)] = target
	return nil
}

// renames checks that each old name is free, and has one heir.
func (l *loader) renames(section document.Node) error {
	heirs := map[change.Target]string{}
	for name, node := range section.Members() {
		from := l.config.Targets[change.Target(name)].RenamedFrom
		if from == "" {
			continue
		}
		if err := CheckName(string(from)); err != nil {
			return node.Near("renamed_from").Errorf("renamed_from %w", err)
		}
		if _, taken := l.config.Targets[from]; taken {
			return node.Near("renamed_from").Errorf("%s is still a target; remove it or, if the rename is done, remove renamed_from", from)
		}
		if heirs[from] != "" {
			return node.Near("renamed_from").Errorf("%s and %s are both renamed from %s", heirs[from], name, from)
		}
		heirs[from] = name
	}
	return nil
}

// layer is what the defaults, or one target, can say.
type layer struct {
	Address      string            `yaml:"address"`
	Model        string            `yaml:"model"`
	Username     string            `yaml:"username"`
	Persistent   bool              `yaml:"persistent"`
	Timeout      time.Duration     `yaml:"timeout"`
	Encoding     profile.Encoding  `yaml:"encoding"`
	Labels       map[string]string `yaml:"labels"`
	Drift        Drift             `yaml:"drift"`
	ReadBack     ReadBack          `yaml:"read_back" empty:"write warn, strict or off, or leave the key out"`
	Ignore       []string          `yaml:"ignore"`
	RenamedFrom  change.Target     `yaml:"renamed_from" empty:"give the old name, or leave the key out"`
	Protocol     document.Node     `yaml:"protocol"`
	SSH          document.Node     `yaml:"ssh"`
	Vars         document.Node     `yaml:"vars"`
	Insecure     document.Node     `yaml:"insecure"`
	TLS          document.Node     `yaml:"tls"`
	Password     document.Node     `yaml:"password"`
	PasswordFile document.Node     `yaml:"password_file"`
	Profile      document.Node     `yaml:"profile"`
}

// overlay returns t with what node says written over it.
func (l *loader) overlay(t Target, node document.Node) (Target, error) {
	e := &t.Endpoint
	y := layer{
		Address: e.Address, Username: e.Username, Timeout: e.Timeout, Encoding: e.Encoding,
		Model: t.Model, Persistent: t.Persistent, Labels: t.Labels, Drift: t.Drift, ReadBack: t.ReadBack,
	}
	if err := l.Decode(node, &y); err != nil {
		return t, err
	}
	e.Address, e.Username, e.Timeout, e.Encoding = y.Address, y.Username, y.Timeout, y.Encoding
	t.Model, t.Persistent, t.Labels, t.Drift = y.Model, y.Persistent, y.Labels, y.Drift
	t.ReadBack, t.Ignore, t.RenamedFrom = y.ReadBack, y.Ignore, y.RenamedFrom
	var err error
	t.Vars, err = l.vars(t.Vars, y.Vars)
	err = errors.Join(err, l.check(t, node), l.transport(e, y), l.password(e, y), l.profile(&e.Profile, y.Profile))
	return t, err
}

func (l *loader) check(t Target, node document.Node) error {
	if _, known := l.config.Models[t.Model]; !known && t.Model != "" {
		return node.Near("model").Errorf("model %q is not under models%s", t.Model, near.Hint(t.Model, maps.Keys(l.config.Models)))
	}
	if address := t.Endpoint.Address; address != "" && !isHostPort(address) {
		return node.Near("address").Errorf(`address %q is not HOST:PORT, such as 192.0.2.1:9339 or "[2001:db8::1]:9339"`, address)
	}
	if t.Drift.Interval == 0 {
		return node.Near("drift", "interval").Errorf(`interval must be more than 0; "mode: off" turns the check off`)
	}
	for _, key := range slices.Sorted(maps.Keys(t.Labels)) {
		if err := errors.Join(CheckName(key), CheckName(t.Labels[key])); err != nil {
			return node.Near("labels", key).Errorf("label %s: %w", key, err)
		}
	}
	return nil
}
