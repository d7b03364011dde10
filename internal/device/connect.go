package device

import (
	"context"
	"errors"
	"fmt"
	"net"
	"syscall"
	"time"

	"github.com/lockstep-config/lockstep/internal/inventory/profile"
)

// Connect opens the socket to a device.
func Connect(ctx context.Context, e profile.Endpoint) (net.Conn, error) {
	// TCP keepalive finds a dead peer within half a minute, and no device objects to it.
	dialer := net.Dialer{KeepAliveConfig: net.KeepAliveConfig{Enable: true, Idle: 15 * time.Second, Interval: 5 * time.Second, Count: 3}}
	socket, err := dialer.DialContext(ctx, "tcp", e.Address)
	switch {
	case errors.Is(err, syscall.ECONNREFUSED):
		return nil, fmt.Errorf("connection refused; is %s enabled on that port?", [...]string{profile.GNMI: "gNMI", profile.NETCONF: "NETCONF"}[e.Protocol])
	case errors.Is(err, context.DeadlineExceeded):
		return nil, errors.New("timeout: no answer to the connection attempt")
	}
	return socket, err
}
