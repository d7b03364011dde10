package worker

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"net"
	"net/url"
	"strings"

	"github.com/lockstep-config/lockstep/internal/auth"
	"github.com/lockstep-config/lockstep/internal/server/console"
	"github.com/lockstep-config/lockstep/internal/server/gateway"
	"github.com/lockstep-config/lockstep/internal/server/intake"
)

// listenConsole comes after the other listeners, so that its default takes no port that one of those was given.
func (n *Node) listenConsole(ctx context.Context) error {
	address := n.options.ConsoleListen
	if address == "" {
		return nil
	}
	listener, err := n.listenOn(ctx, address, "--console-listen")
	if host, _, _ := net.SplitHostPort(address); errors.Is(err, errInUse) && n.options.ConsoleAnyPort { // CheckListen has read the address.
		if listener, err = n.listenOn(ctx, net.JoinHostPort(host, "0"), "--console-listen"); err == nil {
			n.log.Warn("the console's usual address is in use, so it has taken a free port", "usual", address, "address", listener.Addr().String())
		}
	}
	if err != nil {
		return err
	}
	scheme := "http://"
	if settings := n.guard.TLS(); settings != nil {
		scheme, listener = "https://", tls.NewListener(listener, settings)
	}
	n.listeners.console, n.addresses.Console = listener, scheme+listener.Addr().String()
	return nil
}

// serveConsole serves the console and the HTTP API, as clients of the gRPC server.
func (n *Node) serveConsole(server *intake.Server) error {
	listener, conn, err := auth.Local()
	if err != nil {
		return err
	}
	n.undo = append(n.undo, conn.Close)
	go n.serveGRPC(server, listener)
	o := console.Options{Backend: gateway.Backend{Guard: n.guard, Intake: server, Conn: conn}, Drafts: n.core.Store, Log: n.log}
	if ui := cmp.Or(n.options.Temporal.UI, n.addresses.UI); ui != "" {
		o.Workflows = strings.TrimSuffix(ui, "/") + "/namespaces/" + url.PathEscape(n.temporal.Namespace) + "/workflows/"
	}
	handler, err := console.New(o)
	if err == nil {
		n.serveWeb(n.listeners.console, handler)
	}
	return err
}
