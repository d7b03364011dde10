package embedded

import (
	"context"
	"fmt"
	"net"

	uiserver "github.com/temporalio/ui-server/v2/server"
	uiconfig "github.com/temporalio/ui-server/v2/server/config"
	"github.com/temporalio/ui-server/v2/server/server_options"
)

type ui struct {
	server  *uiserver.Server
	address string
}

// startUI needs the frontend up: the UI dials it at once, and after a refusal shows errors until it tries again.
func startUI(ctx context.Context, o Options, frontend string) (*ui, error) {
	address, err := claim("the Temporal UI", "--ui-listen", o.UIListen, o.AllowInsecure)
	if err != nil {
		return nil, err
	}
	host := address.Addr().String()
	if address.Addr().Is6() {
		host = "[" + host + "]"
	}
	u := &ui{address: dialable(address), server: uiserver.NewServer(server_options.WithConfigProvider(&uiconfig.Config{
		TemporalGRPCAddress: frontend,
		Host:                host,
		Port:                int(address.Port()),
		EnableUI:            true,
		DefaultNamespace:    Namespace,
		DisableNewsFetch:    true,
		HideLogs:            true,
		CORS:                uiconfig.CORS{CookieInsecure: true}, // the UI is plain HTTP
	}))}
	go func() { _ = u.server.Start() }() // it fails only for a configuration that cannot be read
	err = poll(ctx, func(ctx context.Context) error {
		conn, err := new(net.Dialer).DialContext(ctx, "tcp", u.address)
		if err != nil {
			return err
		}
		return conn.Close()
	})
	if err != nil {
		u.server.Stop()
		return nil, fmt.Errorf("cannot start the Temporal UI: %w", err)
	}
	return u, nil
}
