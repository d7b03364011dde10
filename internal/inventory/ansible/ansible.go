// Package ansible reads the JSON of "ansible-inventory --list".
package ansible

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"os"
	"os/exec"
	"slices"
	"strings"
	"time"

	"github.com/lockstep-config/lockstep/internal/data/document"
	"github.com/lockstep-config/lockstep/internal/data/rawjson"
)

// Host is one host of an inventory.
type Host struct {
	// Groups holds those that it is in, directly or through a child.
	Groups map[string]bool
	// Vars holds its variables as compact JSON, without those that Ansible Vault has encrypted.
	Vars map[string]json.RawMessage
}

// Run returns what a command prints. It runs in dir, with no shell.
func Run(command []string, dir string, timeout time.Duration) ([]byte, error) {
	ctx, cancel := context.WithTimeout(context.Background(), timeout)
	defer cancel()
	var stderr bytes.Buffer
	cmd := exec.CommandContext(ctx, command[0], command[1:]...)
	// Left to itself, Ansible only warns of a source that fails, and lists the hosts of the others.
	cmd.Env = append(os.Environ(), "ANSIBLE_INVENTORY_ANY_UNPARSED_IS_FAILED=true", "PWD="+dir)
	cmd.Dir, cmd.Stderr, cmd.WaitDelay = dir, &stderr, time.Second
	out, err := cmd.Output()
	if ctx.Err() != nil {
		return nil, fmt.Errorf("%s did not end within %s", command[0], timeout)
	} else if err != nil {
		said := strings.TrimSpace(stderr.String())
		return nil, fmt.Errorf("%s failed: %w%s", command[0], err, strings.TrimSuffix(": "+said[max(0, len(said)-500):], ": "))
	}
	return out, nil
}

type group struct {
	Hosts    []string                              `json:"hosts"`
	Children []string                              `json:"children"`
	Vars     map[string]json.RawMessage            `json:"vars"`
	HostVars map[string]map[string]json.RawMessage `json:"hostvars"`
}

// Parse returns the hosts by name.
func Parse(name string, data []byte) (map[string]Host, error) {
	text, err := document.ToUTF8(name, data)
	if err != nil {
		return nil, err
	}
	var groups map[string]group
	if err := json.Unmarshal(text, &groups); err != nil {
		return nil, fmt.Errorf(`%s is not the JSON that "ansible-inventory --list" prints: %w`, name, err)
	}
	depths := map[string]int{}
	for name := range groups {
		if err := descend(groups, depths, name, 0); err != nil {
			return nil, err
		}
	}
	hosts := map[string]Host{}
	// Only --export and scripts leave variables with their groups. As in Ansible, a child's override its parent's.
	for _, name := range slices.SortedFunc(maps.Keys(depths), func(a, b string) int { return cmp.Or(depths[a]-depths[b], strings.Compare(a, b)) }) {
		for _, member := range members(groups, name, map[string]bool{}) {
			if hosts[member].Groups == nil {
				hosts[member] = Host{Groups: map[string]bool{}, Vars: map[string]json.RawMessage{}}
			}
			hosts[member].Groups[name] = true
			maps.Copy(hosts[member].Vars, groups[name].Vars)
		}
	}
	for name, h := range hosts {
		maps.Copy(h.Vars, groups["_meta"].HostVars[name])
		maps.DeleteFunc(h.Vars, func(_ string, v json.RawMessage) bool { return bytes.Contains(v, []byte(`"__ansible_vault"`)) })
		for key, v := range h.Vars {
			h.Vars[key] = unwrap(document.Normalize(nil, v))
		}
	}
	return hosts, nil
}

// descend records how far each group lies beneath the top.
func descend(groups map[string]group, depths map[string]int, name string, depth int) error {
	if known, seen := depths[name]; seen && known >= depth {
		return nil
	} else if depth > len(groups) {
		return errors.New("a group of the inventory is among its own children")
	}
	depths[name] = depth
	for _, child := range groups[name].Children {
		if err := descend(groups, depths, child, depth+1); err != nil {
			return err
		}
	}
	return nil
}

func members(groups map[string]group, name string, seen map[string]bool) []string {
	if seen[name] {
		return nil
	}
	seen[name] = true
	hosts := slices.Clone(groups[name].Hosts)
	for _, child := range groups[name].Children {
		hosts = append(hosts, members(groups, child, seen)...)
	}
	return hosts
}

// unwrap returns compact JSON without the wrappers with which Ansible marks text that it must not take for a template.
func unwrap(rest []byte) (out []byte) {
	const wrapper = `{"__ansible_unsafe":"`
	for {
		at := bytes.Index(rest, []byte(wrapper))
		if at < 0 {
			return append(out, rest...)
		}
		start := at + len(wrapper) - 1
		end, _ := rawjson.End(rest, start)
		if rest[end] == '}' {
			out, rest = append(append(out, rest[:at]...), rest[start:end]...), rest[end+1:]
		} else {
			out, rest = append(out, rest[:end]...), rest[end:]
		}
	}
}
