package embedded

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"syscall"

	"github.com/lockstep-config/lockstep/internal/inventory/config"
)

const anyPort = "127.0.0.1:0"

// claim checks an address that the user chose. Temporal opens its own listeners, and
// ends the process if it cannot, so a port in use has to be found here.
func claim(what, flag, address string, allowInsecure bool) (netip.AddrPort, error) {
	host, _, err := net.SplitHostPort(address)
	if err != nil {
		return netip.AddrPort{}, fmt.Errorf("%s %q is not HOST:PORT", flag, address)
	}
	if !config.IsLoopback(host) && !allowInsecure {
		return netip.AddrPort{}, fmt.Errorf("%s %s is beyond loopback, and whoever reaches %s can change every device; use 127.0.0.1, or give --allow-insecure", flag, address, what)
	}
	claimed, err := reserve(address)
	switch {
	case errors.Is(err, syscall.EADDRINUSE):
		return claimed, fmt.Errorf("%s cannot listen on %s: the port is in use; choose another with %s", what, address, flag)
	case err != nil:
		return claimed, fmt.Errorf("%s cannot listen on %s (%s): %w", what, address, flag, err)
	}
	return claimed, nil
}

// reserve finds that an address is free, and leaves a closed connection on it. While that is in
// TIME_WAIT, the kernel gives the port only to a listener that asks for it by number.
func reserve(address string) (netip.AddrPort, error) {
	listener, err := net.Listen("tcp", address)
	if err != nil {
		return netip.AddrPort{}, err
	}
	defer listener.Close()
	bound, err := netip.ParseAddrPort(listener.Addr().String())
	if err != nil {
		return bound, err
	}
	client, err := net.Dial("tcp", dialable(bound))
	if err != nil {
		return bound, err
	}
	defer client.Close()
	server, err := listener.Accept()
	if err != nil {
		return bound, err
	}
	return bound, server.Close()
}

// dialable returns where this machine reaches a listener, which may be on every interface.
func dialable(listener netip.AddrPort) string {
	if listener.Addr().IsUnspecified() {
		return fmt.Sprintf("127.0.0.1:%d", listener.Port())
	}
	return listener.String()
}
