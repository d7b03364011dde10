package simulator

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"time"
)

// Action names a method of Device that Remote can call.
type Action string

// The actions.
const (
	DoInject       Action = "inject"
	DoClearFaults  Action = "clear"
	DoOffline      Action = "offline"
	DoOnline       Action = "online"
	DoRestartEmpty Action = "restart"
	DoAlter        Action = "alter"
	DoLock         Action = "lock"
	DoLeaves       Action = "leaves"
)

// Order is an Action and its arguments. It travels as JSON on the device's own port, outside gRPC and TLS,
// so that it reaches an offline device too.
type Order struct {
	Action      Action
	Fault       Fault  // for DoInject
	Path, Value string // for DoAlter
}

type reply struct {
	Error  string
	Leaves map[string]string
}

const (
	orderStart    = '{' // none of HTTP/2, TLS and SSH starts so
	maxOrderSize  = 1 << 20
	remoteTimeout = 10 * time.Second
)

// Remote gives an order to a device in another process. It returns leaves for DoLeaves only.
func Remote(ctx context.Context, address string, order Order) (map[string]string, error) {
	ctx, cancel := context.WithTimeout(ctx, remoteTimeout)
	defer cancel()
	c, err := new(net.Dialer).DialContext(ctx, "tcp", address)
	if err != nil {
		return nil, fmt.Errorf("no simulated device at %s: %w", address, err)
	}
	context.AfterFunc(ctx, func() { _ = c.Close() })
	var r reply
	if err = json.NewEncoder(c).Encode(order); err == nil {
		err = json.NewDecoder(c).Decode(&r)
	}
	switch {
	case err != nil:
		return nil, fmt.Errorf("%s does not answer as a simulated device: %w", address, err)
	case r.Error != "":
		return nil, errors.New(r.Error)
	}
	return r.Leaves, nil
}

func (d *Device) obey(c *connection) {
	var order Order
	var r reply
	err := json.NewDecoder(io.LimitReader(c, maxOrderSize)).Decode(&order)
	if err == nil {
		r.Leaves, err = d.perform(order, c.RemoteAddr())
	}
	if err != nil {
		r.Error = err.Error()
	}
	_ = json.NewEncoder(c).Encode(r) // nobody is left to tell of a failure
}

func (d *Device) perform(order Order, from net.Addr) (map[string]string, error) {
	if peer, ok := from.(*net.TCPAddr); !ok || !peer.IP.IsLoopback() {
		return nil, errors.New("orders bypass TLS and passwords, so a device takes them over loopback only")
	}
	switch order.Action {
	case DoInject:
		return nil, d.Inject(order.Fault)
	case DoAlter:
		return nil, d.Alter(order.Path, order.Value)
	case DoLock:
		return nil, d.Lock()
	case DoLeaves:
		return d.Leaves(), nil
	case DoClearFaults:
		d.ClearFaults()
	case DoOffline:
		d.Offline()
	case DoOnline:
		d.Online()
	case DoRestartEmpty:
		d.RestartEmpty()
	default:
		return nil, fmt.Errorf("unknown action %q", order.Action)
	}
	return nil, nil
}
