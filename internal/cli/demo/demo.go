// Package demo lays out a small network of simulated devices, with a model and a configuration file for it.
package demo

import (
	"embed"
	"errors"
	"fmt"
	"net/netip"
	"os"
	"path/filepath"
	"strings"

	"golang.org/x/crypto/ssh/knownhosts"

	"github.com/lockstep-config/lockstep/internal/simulator"
)

//go:embed yang change.yaml
var files embed.FS

// The files that Start writes.
const (
	ConfigFile     = "lockstep.yaml"
	ChangeFile     = "change.yaml"
	KnownHostsFile = "known_hosts"
)

// Device is one simulated switch.
type Device struct {
	Name, Role string
	NETCONF    bool
	*simulator.Device
}

// Network is the demo's devices.
type Network []Device

// Start runs three devices, on consecutive ports from listen or on any if its port is 0. The last speaks NETCONF.
// It writes into dir, which must be empty, the model, a configuration file, that device's host key and a first change.
func Start(dir string, listen netip.AddrPort) (Network, error) {
	if entries, _ := os.ReadDir(dir); len(entries) > 0 { // CopyFS creates a folder that is missing, and reports any other trouble.
		return nil, fmt.Errorf("%s is not empty; the demo's devices start afresh, so its store must too", dir)
	}
	if err := os.CopyFS(dir, files); err != nil {
		return nil, err
	}
	model, err := files.ReadFile("yang/lockstep-demo.yang")
	if err != nil {
		return nil, err
	}
	var knownHosts string
	config := strings.Builder{}
	config.WriteString("models:\n  switch:\n    dirs: [yang]\n    modules: [lockstep-demo]\n" +
		"defaults:\n  model: switch\n  insecure: true\ntargets:\n")
	var network Network
	for _, d := range []Device{{Name: "leaf1", Role: "leaf"}, {Name: "leaf2", Role: "leaf"}, {Name: "spine1", Role: "spine", NETCONF: true}} {
		o := simulator.Options{Listen: listen.String(), NoJournal: true, Operational: true, Config: fmt.Appendf(nil, factoryConfig, d.Name)}
		o.NETCONF, o.Modules = d.NETCONF, []string{string(model)}
		if d.Device, err = simulator.Start(o); err != nil {
			network.Close()
			return nil, fmt.Errorf("cannot start %s: %w; choose other ports with --device-listen", d.Name, err)
		}
		if listen.Port() != 0 {
			listen = netip.AddrPortFrom(listen.Addr(), listen.Port()+1)
		}
		network = append(network, d)
		fmt.Fprintf(&config, "  %s:\n    address: %s\n    labels: {role: %s}\n", d.Name, d.Address(), d.Role)
		if d.NETCONF {
			fmt.Fprintf(&config, "    protocol: netconf\n    username: demo\n    ssh: {known_hosts: %s}\n", KnownHostsFile)
			knownHosts += knownhosts.Line([]string{d.Address()}, d.HostKey()) + "\n"
		}
	}
	write := func(name, text string) error { return os.WriteFile(filepath.Join(dir, name), []byte(text), 0o600) }
	if err := errors.Join(write(ConfigFile, config.String()), write(KnownHostsFile, knownHosts)); err != nil {
		network.Close()
		return nil, err
	}
	return network, nil
}

// factoryConfig is what a device holds before Lockstep first reaches it.
const factoryConfig = `{
	"lockstep-demo:system": {"config": {"hostname": %q}},
	"lockstep-demo:interfaces": {"interface": [{"name": "eth0", "config": {"name": "eth0", "mtu": 1500}}]}
}`

// Close stops the devices.
func (n Network) Close() {
	for _, d := range n {
		d.Close()
	}
}
