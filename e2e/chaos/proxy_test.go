package chaos_test

import (
	"io"
	"net"
	"sync"
	"testing"

	"github.com/stretchr/testify/require"
)

// proxy stands between a node and the store, so that a test can cut that one line.
type proxy struct {
	net.Listener
	to string
	// flowing is locked for writing during a black hole.
	flowing sync.RWMutex

	mu       sync.Mutex
	refusing bool
	open     map[*net.TCPConn]bool
}

func newProxy(t *testing.T, to string) *proxy {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	require.NoError(t, err)
	p := &proxy{Listener: listener, to: to, open: map[*net.TCPConn]bool{}}
	t.Cleanup(func() {
		p.Close()
		p.reset()
	})
	go func() {
		for {
			conn, err := p.Accept()
			if err != nil {
				return
			}
			go p.serve(conn.(*net.TCPConn))
		}
	}()
	return p
}

func (p *proxy) serve(node *net.TCPConn) {
	defer node.Close()
	p.mu.Lock()
	refusing := p.refusing
	p.open[node] = true
	p.mu.Unlock()
	defer func() {
		p.mu.Lock()
		defer p.mu.Unlock()
		delete(p.open, node)
	}()
	if refusing {
		return
	}
	store, err := net.Dial("tcp", p.to)
	if err != nil {
		return
	}
	go p.forward(node, store)
	p.forward(store, node)
}

func (p *proxy) forward(to, from net.Conn) {
	defer to.Close()
	_, _ = io.Copy(to, gated{from, p}) // Either side's end ends both.
}

// gated holds back what it reads, even the end, during a black hole.
type gated struct {
	from io.Reader
	*proxy
}

func (g gated) Read(b []byte) (int, error) {
	n, err := g.from.Read(b)
	g.flowing.RLock()
	defer g.flowing.RUnlock()
	return n, err
}

// reset breaks every connection, and each new one until mend is called.
func (p *proxy) reset() (mend func()) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.refusing = true
	for conn := range p.open {
		_ = conn.SetLinger(0) // If it has closed already, so much the better.
		conn.Close()
	}
	return func() {
		p.mu.Lock()
		defer p.mu.Unlock()
		p.refusing = false
	}
}

// blackHole lets nothing through until mend is called. What was sent then arrives late, as TCP has it.
func (p *proxy) blackHole() (mend func()) {
	p.flowing.Lock()
	return p.flowing.Unlock
}
