// Package config reads lockstep.yaml. It loads no models and opens no connections.
package config

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"time"

	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/data/document"
	"github.com/lockstep-config/lockstep/internal/failure"
)

// Config is a configuration file with its defaults applied, its variables expanded and its paths made absolute.
type Config struct {
	Models  map[string]Model
	Targets map[change.Target]Target
	// Order holds the names of Targets as the file lists them, and then those that only its inventory has.
	Order []change.Target
	// Ignore holds the paths that the defaults ignore, on every target whose model has them.
	Ignore     []string
	Limits     Limits
	History    History
	Candidates Candidates
	Security   Security
	Onos       Onos
	Oversight  Oversight
}

// History says how long the past stays readable.
type History struct {
	Retention time.Duration `yaml:"retention"` // 0 keeps everything
}

// Candidates holds the settings of interactive transactions.
type Candidates struct {
	Idle time.Duration `yaml:"idle"` // a candidate unused for this long is aborted
}

// New returns what an empty file means. A Config that is built in code starts from it.
func New() *Config {
	return &Config{
		Models:     map[string]Model{},
		Targets:    map[change.Target]Target{},
		Limits:     Limits{RequestSize: 64 << 20, Leaves: 1_000_000, Targets: 10_000, Nesting: document.MaxNesting, Waiting: 10_000, Subscriptions: 1000},
		Candidates: Candidates{Idle: time.Hour},
	}
}

// Load reads a configuration file. Errors are failure.Invalid, name the file and line, and quote no password.
func Load(file string) (*Config, error) {
	c, err := load(file)
	if err != nil {
		return nil, failure.Invalid.Errorf("%w", err)
	}
	return c, nil
}

func load(file string) (*Config, error) {
	data, err := os.ReadFile(file)
	if err != nil {
		return nil, fmt.Errorf("cannot read the configuration: %w", err)
	}
	root, err := document.Parse(file, data)
	if err != nil {
		return nil, err
	}
	if root.IsEmpty() {
		// It is what a failed export leaves, and a reload would drop every target.
		return nil, root.Errorf(`the file is empty; to run without targets, write "targets: {}"`)
	}
	dir, err := filepath.Abs(filepath.Dir(file))
	if err != nil {
		return nil, err
	}
	l := &loader{Decoder: document.Decoder{Expand: expand}, dir: dir, config: New()}
	return l.config, l.file(root)
}

// loader fills a Config from one file.
type loader struct {
	document.Decoder
	dir    string
	config *Config
}

func (l *loader) file(root document.Node) error {
	var sections struct {
		Models     document.Node `yaml:"models"`
		Defaults   document.Node `yaml:"defaults"`
		Targets    document.Node `yaml:"targets"`
		Inventory  document.Node `yaml:"inventory"`
		Limits     document.Node `yaml:"limits"`
		History    document.Node `yaml:"history"`
		Candidates document.Node `yaml:"candidates"`
		TLS        document.Node `yaml:"tls"`
		Auth       document.Node `yaml:"auth"`
		Onos       document.Node `yaml:"onos"`
		Approvals  document.Node `yaml:"approvals"`
		Webhooks   document.Node `yaml:"webhooks"`
		Rollouts   document.Node `yaml:"rollouts"`
	}
	if err := l.DecodeFile(root, &sections); err != nil {
		return err
	}
	if err := l.models(sections.Models); err != nil {
		return err
	}
	return errors.Join(
		l.targets(sections.Defaults, sections.Inventory, sections.Targets),
		l.limits(sections.Limits),
		l.Decode(sections.History, &l.config.History),
		l.candidates(sections.Candidates),
		l.security(sections.TLS, sections.Auth),
		l.Decode(sections.Onos, &l.config.Onos),
		l.oversight(sections.Approvals, sections.Webhooks, sections.Rollouts),
	)
}

func (l *loader) candidates(section document.Node) error {
	if err := l.Decode(section, &l.config.Candidates); err != nil {
		return err
	}
	if l.config.Candidates.Idle == 0 {
		return section.Near("idle").Errorf("idle must be more than 0")
	}
	return nil
}

// locate makes a path absolute, unless it is empty, and checks that something is there.
func (l *loader) locate(section document.Node, key string, path *string) error {
	if *path == "" {
		return nil
	}
	if !filepath.IsAbs(*path) {
		*path = filepath.Join(l.dir, *path)
	}
	if _, err := os.Stat(*path); err != nil {
		if strings.Contains(*path, "-----BEGIN") {
			err = errors.New("give the name of a PEM file, not its contents")
		}
		return section.Near(key).Errorf("%s: %w", key, err)
	}
	return nil
}

// keyPair locates a certificate and its key, of which neither comes alone.
func (l *loader) keyPair(section document.Node, cert, key *string) error {
	if (*cert == "") != (*key == "") {
		return section.Errorf("tls needs cert and key together")
	}
	return errors.Join(l.locate(section, "cert", cert), l.locate(section, "key", key))
}

var variable = regexp.MustCompile(`\$\$\{|\$\{[A-Za-z_]\w*\}|\$\{`)

// expand replaces each ${NAME} with that environment variable, and $${ with ${. Any other $ is plain text.
func expand(text string) (expanded string, err error) {
	if !strings.Contains(text, "${") {
		return text, nil
	}
	expanded = variable.ReplaceAllStringFunc(text, func(match string) string {
		if match == "$${" {
			return "${"
		}
		name := strings.Trim(match, "${}")
		value, set := os.LookupEnv(name)
		if name == "" {
			err = errors.New("a variable is written ${NAME}; write $${ for the characters ${")
		} else if !set {
			err = fmt.Errorf("the environment variable %s is not set", name)
		}
		return value
	})
	return expanded, err
}
