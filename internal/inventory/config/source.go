package config

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"net"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/lockstep-config/lockstep/internal/data/document"
	"github.com/lockstep-config/lockstep/internal/data/rawjson"
	"github.com/lockstep-config/lockstep/internal/inventory/ansible"
)

// source is the section "inventory".
type source struct {
	File    string        `yaml:"file"`
	Command []string      `yaml:"command"`
	Timeout time.Duration `yaml:"timeout"`
	Group   string        `yaml:"group" empty:"name a group, or leave the key out to take every host"`
	Port    string        `yaml:"port"`
	// Labels names the host variables that become labels.
	Labels []string `yaml:"labels"`
}

// sourced returns the targets of the section "inventory", each on top of the defaults.
// A source that fails or has no host is an error, so that a reload never takes it for an empty network.
func (l *loader) sourced(base Target, section document.Node) (map[string]Target, error) {
	targets := map[string]Target{}
	if !section.IsPresent() {
		return targets, nil
	}
	s := source{Timeout: 2 * time.Minute, Port: "9339", Labels: []string{"role", "site", "rack"}}
	if err := l.Decode(section, &s); err != nil {
		return nil, err
	}
	if err := l.locate(section, "file", &s.File); err != nil {
		return nil, err
	}
	hosts, err := s.hosts(l.dir)
	if err != nil {
		return nil, section.Errorf("inventory: %w", err)
	}
	for _, name := range slices.Sorted(maps.Keys(hosts)) {
		if targets[name], err = s.target(base, name, hosts[name]); err == nil {
			err = l.check(targets[name], document.Node{})
		}
		if err != nil {
			return nil, section.Errorf("inventory: host %.200q: %w", name, err)
		}
	}
	return targets, nil
}

func (s source) hosts(dir string) (map[string]ansible.Host, error) {
	var data []byte
	var err error
	switch {
	case (s.File == "") == (len(s.Command) == 0):
		return nil, errors.New("give either file or command")
	case s.File != "":
		data, err = os.ReadFile(s.File)
	case len(s.Command) == 1 && strings.Contains(s.Command[0], " -"):
		return nil, errors.New("no shell reads the command; write its words as a list, such as [ansible-inventory, --list]")
	default:
		data, err = ansible.Run(s.Command, dir, s.Timeout)
	}
	if err != nil {
		return nil, err
	}
	hosts, err := ansible.Parse(cmp.Or(s.File, "the command's output"), data)
	maps.DeleteFunc(hosts, func(_ string, h ansible.Host) bool { return s.Group != "" && !h.Groups[s.Group] })
	if err == nil && len(hosts) == 0 {
		err = fmt.Errorf("it has no host in the group %q, which is taken for a failure of the source", cmp.Or(s.Group, "all"))
	}
	return hosts, err
}

func (s source) target(t Target, name string, h ansible.Host) (Target, error) {
	if err := CheckName(name); err != nil {
		return t, fmt.Errorf("the name %w", err)
	}
	text := func(variable string) string { return scalar(rawjson.Value(h.Vars[variable])) }
	t.Endpoint.Address = cmp.Or(text("lockstep_address"), net.JoinHostPort(cmp.Or(text("ansible_host"), name), cmp.Or(text("lockstep_port"), s.Port)))
	t.Model = cmp.Or(text("lockstep_model"), t.Model)
	labels, vars := map[string]string{}, Vars{}
	maps.Copy(labels, t.Labels)
	maps.Copy(vars, t.Vars)
	for group := range h.Groups {
		if group != "all" && group != "ungrouped" && CheckName(group) == nil {
			labels[group] = "true"
		}
	}
	for _, variable := range s.Labels {
		if value := text(variable); value != "" {
			labels[variable] = value
		}
	}
	for variable, value := range h.Vars {
		if !strings.HasPrefix(variable, "ansible_") { // Those hold Ansible's own passwords.
			vars[variable] = value
		}
	}
	t.Labels, t.Vars = labels, vars
	return t, nil
}

// scalar returns the text of a single value, or of the only one in a list, which is how NetBox gives a role or a site.
func scalar(v rawjson.Value) string {
	switch {
	case v == "" || v.Kind() == rawjson.Null || v.Kind() == rawjson.Object:
	case v.Kind() != rawjson.Array:
		return v.Text()
	default:
		if items := slices.Collect(v.Elements()); len(items) == 1 {
			return scalar(items[0])
		}
	}
	return ""
}
