package deploy

import (
	"errors"
	"fmt"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/stretchr/testify/require"
)

// The addresses are from a range that is kept for documentation, and exist only on the bridge.
const (
	bridge = "bridge"
	// front is the address of the devices and the clients.
	front = "192.0.2.1"
)

var addresses atomic.Int32

// newAddress returns one that nothing on the bridge has had, and its last number.
func newAddress() (string, int32) {
	n := 1 + addresses.Add(1)
	return fmt.Sprint("192.0.2.", n), n
}

func makeBridge() error {
	return errors.Join(
		shell("ip", "link", "set", "lo", "up"),
		shell("ip", "link", "add", bridge, "address", "02:00:00:00:00:01", "up", "type", "bridge"), // Without one, its address follows its ports.
		shell("ip", "address", "add", front+"/24", "dev", bridge))
}

// newBackAddress gives the test's own namespace a further address, for services that a node can lose while it keeps the devices.
func newBackAddress(t *testing.T) string {
	address, _ := newAddress()
	require.NoError(t, shell("ip", "address", "add", address+"/24", "dev", bridge))
	return address
}

// host is a network namespace on the bridge. It is removed with the others, when all tests have ended.
type host struct{ namespace, address string }

func newHost(t *testing.T) host {
	address, n := newAddress()
	h, port := host{namespace: fmt.Sprint(hub, "-", n), address: address}, fmt.Sprint("port", n)
	require.NoError(t, errors.Join(
		shell("ip", "netns", "add", h.namespace),
		shell("ip", "link", "add", port, "master", bridge, "up", "type", "veth", "peer", "name", "eth0", "netns", h.namespace),
		shell("ip", "-n", h.namespace, "address", "add", address+"/24", "dev", "eth0"),
		shell("ip", "-n", h.namespace, "link", "set", "eth0", "up"),
		shell("ip", "-n", h.namespace, "link", "set", "lo", "up")))
	return h
}

// inside returns a command that runs on the host.
func (h host) inside(command ...string) []string {
	return append([]string{"ip", "netns", "exec", h.namespace}, command...)
}

// cut has the packets between the host and these addresses of the test's own namespace vanish.
// Each side drops them as they arrive, so no socket learns of it.
func (h host) cut(t *testing.T, peers ...string) (mend func()) {
	own, set, table := host{namespace: hub}, "{ "+strings.Join(peers, ", ")+" }", "table ip "+h.namespace
	for side, packets := range map[host]string{h: "ip saddr " + set, own: "ip saddr " + h.address + " ip daddr " + set} {
		run(t, nil, side.inside("nft", table+" { chain in { type filter hook input priority 0; "+packets+" drop; }; }")...)
	}
	return func() {
		for _, side := range []host{h, own} {
			run(t, nil, side.inside("nft", "delete "+table)...)
		}
	}
}

// The ports are those of the image.

func (h host) gnmi() string            { return h.address + ":9339" }
func (h host) http(page string) string { return "http://" + h.address + ":9340" + page }
func (h host) console(page string) string {
	return "https://" + h.address + ":9341" + page
}
