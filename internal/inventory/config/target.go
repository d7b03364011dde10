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
	Drift      Drift
}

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
func (m *DriftMode) UnmarshalText(text []byte) error {
	i := slices.Index(driftModes(), string(text))
	if i < 0 {
		return fmt.Errorf("unknown mode %q; use one of %s", text, strings.Join(driftModes(), ", "))
	}
	*m = DriftMode(i)
	return nil
}

const maxName = 128

// CheckName reports whether text can name a target, or be a label's key or value.
// Selectors and lists of targets use the characters that it refuses.
func CheckName(text string) error {
	reserved := func(r rune) bool { return strings.ContainsRune(change.SelectorCharacters, r) || !unicode.IsPrint(r) }
	if text == "" || len(text) > maxName || text != strings.TrimSpace(text) || strings.ContainsFunc(text, reserved) {
		return fmt.Errorf("%.200q must have 1 to %d bytes of printable text, without = , * or a space at either end", text, maxName)
	}
	return nil
}

func (l *loader) targets(defaults, section document.Node) error {
	base := Target{Persistent: true, Drift: Drift{Interval: 15 * time.Minute}}
	if len(l.config.Models) == 1 {
		base.Model = slices.Collect(maps.Keys(l.config.Models))[0]
	}
	base, err := l.overlay(base, defaults)
	if err != nil {
		return err
	}
	for name, node := range section.Members() {
		if err := CheckName(name); err != nil {
			return node.Errorf("the target name %w", err)
		}
		target, err := l.overlay(base, node)
		switch {
		case err != nil:
			return err
		case target.Endpoint.Address == "":
			return node.Errorf("target %s needs an address", name)
		case target.Model == "":
			return node.Errorf("target %s needs a model, named under models", name)
		case target.Endpoint.Password != "" && target.Endpoint.Username == "":
			return node.Errorf("target %s has a password but no username", name)
		}
		l.config.Targets[change.Target(name)] = target
	}
	return section.NeedMapping()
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
		Model: t.Model, Persistent: t.Persistent, Labels: t.Labels, Drift: t.Drift,
	}
	if err := l.Decode(node, &y); err != nil {
		return t, err
	}
	e.Address, e.Username, e.Timeout, e.Encoding = y.Address, y.Username, y.Timeout, y.Encoding
	t.Model, t.Persistent, t.Labels, t.Drift = y.Model, y.Persistent, y.Labels, y.Drift
	err := errors.Join(l.check(t, node), l.transport(e, y), l.password(e, y), l.profile(&e.Profile, y.Profile))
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
