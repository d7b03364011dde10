package worker

import (
	"context"
	"errors"
	"fmt"
	"net"
	"os"
	"syscall"

	"github.com/lockstep-config/lockstep/internal/inventory/config"
	"github.com/lockstep-config/lockstep/workflows"
)

type listeners struct{ grpc, http, console net.Listener }

// listen takes the ports, and with them the node's name.
func (n *Node) listen(ctx context.Context) (err error) {
	if n.listeners.grpc, err = n.listenOn(ctx, n.options.Listen, "--listen"); err != nil {
		return err
	}
	n.addresses.GNMI = n.listeners.grpc.Addr().String()
	if n.options.HTTPListen != "" {
		if n.listeners.http, err = n.listenOn(ctx, n.options.HTTPListen, "--http-listen"); err != nil {
			return err
		}
		n.addresses.HTTP = n.listeners.http.Addr().String()
	}
	n.name, err = n.chooseName()
	return err
}

var errInUse = errors.New("in use")

func (n *Node) listenOn(ctx context.Context, address, flag string) (net.Listener, error) {
	listener, err := new(net.ListenConfig).Listen(ctx, "tcp", address)
	if errors.Is(err, syscall.EADDRINUSE) {
		return nil, fmt.Errorf("%s is %w; stop what listens there, or choose another address with %s", address, errInUse, flag)
	}
	if err != nil {
		return nil, fmt.Errorf("%s: %w", flag, err)
	}
	n.onStop(func() { _ = listener.Close() }) // Its server has closed it, if one was started.
	return listener, nil
}

func (n *Node) chooseName() (workflows.Node, error) {
	switch {
	case n.options.Name != "":
		if err := config.CheckName(n.options.Name); err != nil {
			return "", fmt.Errorf("--name: %w", err)
		}
		return workflows.Node(n.options.Name), nil
	case n.options.Store == "":
		return "local", nil // A SQLite store has one node.
	}
	host, err := os.Hostname()
	if err != nil {
		return "", fmt.Errorf("give --name, since the host has none: %w", err)
	}
	_, port, err := net.SplitHostPort(n.addresses.GNMI)
	return workflows.Node(host + ":" + port), err
}
