package simulator

import (
	"context"
	"errors"
	"io"
	"math"
	"net"
	"slices"
	"sync"
	"time"

	"github.com/openconfig/gnmi/proto/gnmi"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/credentials"
	"google.golang.org/grpc/keepalive"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/status"
)

type link uint8

const (
	online  link = iota
	offline      // until Online
	cutOff       // by its own configuration, so losing that brings it back too
)

const (
	bufferSize  = 4096 // small, for a thousand devices in one process
	greetWithin = 30 * time.Second
)

var errOffline = status.Error(codes.Unavailable, "the device is offline")

// Offline drops every connection, and each new one until Online. The port stays bound, so that nothing
// else takes it and Remote still works.
func (d *Device) Offline() {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.link = offline
	d.dropConnections()
}

// Online ends Offline or a cut-off.
func (d *Device) Online() {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.link = online
}

// Connections returns how many connections are open.
func (d *Device) Connections() int {
	d.mu.Lock()
	defer d.mu.Unlock()
	return len(d.connections)
}

func (d *Device) dropConnections() {
	for c := range d.connections {
		_ = c.Conn.Close()
	}
	clear(d.connections)
}

// service keeps the gNMI methods out of Device's own.
type service struct {
	gnmi.UnimplementedGNMIServer
	*Device
}

func (d *Device) serve() {
	if d.netconf != nil {
		go d.accept(nil)
		return
	}
	options := []grpc.ServerOption{
		grpc.ReadBufferSize(bufferSize), grpc.WriteBufferSize(bufferSize), grpc.MaxRecvMsgSize(math.MaxInt32),
		grpc.UnaryInterceptor(func(ctx context.Context, req any, call *grpc.UnaryServerInfo, next grpc.UnaryHandler) (any, error) {
			if err := d.letIn(ctx, call.FullMethod); err != nil {
				return nil, err
			}
			return next(ctx, req)
		}),
		grpc.StreamInterceptor(func(srv any, stream grpc.ServerStream, call *grpc.StreamServerInfo, next grpc.StreamHandler) error {
			if err := d.letIn(stream.Context(), call.FullMethod); err != nil {
				return err
			}
			return next(srv, stream)
		}),
	}
	if !d.options.Behaviour.has(FewPings) {
		lenient := keepalive.EnforcementPolicy{MinTime: time.Nanosecond, PermitWithoutStream: true}
		options = append(options, grpc.KeepaliveEnforcementPolicy(lenient))
	}
	if d.options.TLS != nil {
		options = append(options, grpc.Creds(credentials.NewTLS(d.options.TLS)))
	}
	d.server = grpc.NewServer(options...)
	gnmi.RegisterGNMIServer(d.server, service{Device: d})
	door := &door{Listener: d.listener, greeted: make(chan net.Conn), closed: make(chan struct{})}
	go func() { _ = d.server.Serve(door) }() // it ends when Close closes the door
	go d.accept(door)
}

// SetPassword changes the password that the device demands, also on the connections that are open.
func (d *Device) SetPassword(password string) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.options.Password = password
}

func (d *Device) letIn(ctx context.Context, method string) error {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.link != online {
		return errOffline
	}
	gave := func(key, want string) bool { return slices.Contains(metadata.ValueFromIncomingContext(ctx, key), want) }
	switch o := d.options; {
	case o.Username+o.Password == "" || gave("username", o.Username) && gave("password", o.Password):
		return nil
	case !o.Behaviour.has(OpenCapabilities):
		return status.Error(codes.Unauthenticated, "wrong username or password")
	case method != gnmi.GNMI_Capabilities_FullMethodName:
		return status.Error(codes.PermissionDenied, "not authorized")
	}
	return nil
}

func (d *Device) accept(door *door) {
	for {
		c, err := d.listener.Accept()
		switch {
		case errors.Is(err, net.ErrClosed):
			return
		case err != nil: // out of file descriptors, until a connection ends
			time.Sleep(10 * time.Millisecond)
		default:
			go d.greet(c, door)
		}
	}
}

// greet tells a Remote from a client by the first byte.
func (d *Device) greet(raw net.Conn, door *door) {
	c := &connection{Conn: raw, device: d, unread: make([]byte, 1)}
	_ = c.SetReadDeadline(time.Now().Add(greetWithin))
	if _, err := io.ReadFull(raw, c.unread); err == nil {
		if c.unread[0] == orderStart {
			d.obey(c)
		} else if admitted := d.track(c) && c.SetReadDeadline(time.Time{}) == nil; admitted && d.netconf != nil {
			d.serveSSH(c)
		} else if admitted {
			select {
			case door.greeted <- c:
				return
			case <-door.closed:
			}
		}
	}
	_ = c.Close()
}

func (d *Device) track(c *connection) bool {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.link == online {
		d.connections[c] = true
	}
	return d.link == online
}

// door is the listener that gRPC sees: it yields only gNMI clients.
type door struct {
	net.Listener
	greeted chan net.Conn
	closed  chan struct{}
	once    sync.Once
}

func (d *door) Accept() (net.Conn, error) {
	select {
	case c := <-d.greeted:
		return c, nil
	case <-d.closed:
		return nil, net.ErrClosed
	}
}

func (d *door) Close() error {
	d.once.Do(func() { close(d.closed) })
	return nil
}

// connection gives back the byte that greet took.
type connection struct {
	net.Conn
	device *Device
	unread []byte
}

func (c *connection) Read(p []byte) (int, error) {
	if len(c.unread) == 0 {
		return c.Conn.Read(p)
	}
	n := copy(p, c.unread)
	c.unread = c.unread[n:]
	return n, nil
}

func (c *connection) Close() error {
	c.device.mu.Lock()
	defer c.device.mu.Unlock()
	delete(c.device.connections, c)
	return c.Conn.Close()
}
