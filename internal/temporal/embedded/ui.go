package embedded

import (
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"reflect"
	"time"

	uiserver "github.com/temporalio/ui-server/v2/server"
	uiconfig "github.com/temporalio/ui-server/v2/server/config"
	"github.com/temporalio/ui-server/v2/server/server_options"
)

type ui struct {
	server  *http.Server
	address string
}

// startUI needs the frontend up: the UI dials it at once, and after a refusal shows errors until it tries again.
func startUI(o Options, frontend string, log *slog.Logger) (*ui, error) {
	address, err := claim("the Temporal UI", "--ui-listen", o.UIListen, o.AllowInsecure)
	if err != nil {
		return nil, err
	}
	handler, err := uiHandler(frontend)
	if err != nil {
		return nil, err
	}
	listener, err := net.Listen("tcp", address.String())
	if err != nil {
		return nil, fmt.Errorf("cannot start the Temporal UI: %w", err)
	}
	u := &ui{address: dialable(address), server: &http.Server{
		Handler: o.UIHosts.Protect(listener.Addr(), handler), ReadHeaderTimeout: 10 * time.Second, IdleTimeout: time.Minute,
	}}
	go func() {
		if err := u.server.Serve(listener); !errors.Is(err, http.ErrServerClosed) {
			log.Error("the Temporal UI has stopped", "cause", err)
		}
	}()
	return u, nil
}

// uiHandler takes the handler out of the UI's server, which exports only a way to open a listener of its own.
// That listener would take any Host, and a proxy in front of it would not keep a web page from its port.
func uiHandler(frontend string) (http.Handler, error) {
	server := uiserver.NewServer(server_options.WithConfigProvider(&uiconfig.Config{
		TemporalGRPCAddress: frontend,
		EnableUI:            true,
		DefaultNamespace:    Namespace,
		DisableNewsFetch:    true,
		HideLogs:            true,
		CORS:                uiconfig.CORS{CookieInsecure: true}, // the UI is plain HTTP
	}))
	if field := reflect.ValueOf(server).Elem().FieldByName("httpServer"); field.Kind() == reflect.Pointer {
		if handler, ok := reflect.TypeAssert[http.Handler](reflect.NewAt(field.Type().Elem(), field.UnsafePointer())); ok {
			return handler, nil
		}
	}
	return nil, errors.New(`this version of the Temporal UI cannot be embedded; give --ui-listen ""`)
}
