package nodetest

import (
	"context"
	"fmt"
	"net"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/libp2p/go-libp2p"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/transport"
	ma "github.com/multiformats/go-multiaddr"
	manet "github.com/multiformats/go-multiaddr/net"
)

// Pipes is a simulated network for stories that move gigabytes. It stands in for
// TCP, under the real TLS and yamux. It has a delay of a millisecond, and no limit
// on the rate and no loss. The zero value is ready for use inside testenv.VirtualTime.
type Pipes struct {
	mu        sync.Mutex
	listeners []*pipeListener
}

// Link returns Config.Listen and Config.Options for one more computer.
func (p *Pipes) Link() (listen []string, options []libp2p.Option) {
	p.mu.Lock()
	defer p.mu.Unlock()
	i := len(p.listeners) + 1
	address := fmt.Sprintf("/ip4/10.0.%d.%d/tcp/4001", i/250, 1+i%250)
	l := &pipeListener{address: ma.StringCast(address), incoming: make(chan manet.Conn), closed: make(chan struct{})}
	p.listeners = append(p.listeners, l)
	return []string{address}, []libp2p.Option{
		libp2p.Transport(func(upgrader transport.Upgrader, resources network.ResourceManager) *pipeTransport {
			return &pipeTransport{p, l, upgrader, resources}
		}),
		libp2p.DisableIdentifyAddressDiscovery(), // it stalls virtual time
	}
}

// Sent returns all the bytes that a computer has sent. Computers are numbered from 0,
// in the order of their Links.
func (p *Pipes) Sent(computer int) int64 {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.listeners[computer].sent.Load()
}

type pipeTransport struct {
	pipes     *Pipes
	own       *pipeListener
	upgrader  transport.Upgrader
	resources network.ResourceManager
}

func (*pipeTransport) Protocols() []int             { return []int{ma.P_TCP} }
func (*pipeTransport) Proxy() bool                  { return false }
func (*pipeTransport) CanDial(to ma.Multiaddr) bool { return len(to) == 2 && to[1].Code() == ma.P_TCP }

func (t *pipeTransport) Listen(ma.Multiaddr) (transport.Listener, error) {
	return t.upgrader.UpgradeGatedMaListener(t, t.upgrader.GateMaListener(t.own)), nil
}

func (t *pipeTransport) Dial(ctx context.Context, to ma.Multiaddr, id peer.ID) (transport.CapableConn, error) {
	t.pipes.mu.Lock()
	listeners := t.pipes.listeners
	t.pipes.mu.Unlock()
	at := slices.IndexFunc(listeners, func(l *pipeListener) bool { return l.address.Equal(to) })
	if at < 0 {
		return nil, fmt.Errorf("no computer has the address %v", to)
	}
	scope, err := t.resources.OpenConnection(network.DirOutbound, true, to)
	if err != nil {
		return nil, err
	}
	near, nearWire := net.Pipe()
	far, farWire := net.Pipe()
	select {
	case listeners[at].incoming <- pipeConn{far, to, t.own.address}:
	case <-listeners[at].closed:
		scope.Done()
		return nil, net.ErrClosed
	}
	go carry(nearWire, farWire, &t.own.sent)
	go carry(farWire, nearWire, &listeners[at].sent)
	return t.upgrader.Upgrade(ctx, t, pipeConn{near, t.own.address, to}, network.DirOutbound, id, scope)
}

// carry passes bytes on after the delay, until either end closes.
func carry(from, to net.Conn, sent *atomic.Int64) {
	type segment struct {
		data    []byte
		arrives time.Time
	}
	// Yamux's windows fill long before this does, so a writer never waits.
	underWay, ended := make(chan segment, 4096), make(chan struct{})
	go func() {
		defer close(ended)
		defer close(underWay)
		for buffer := make([]byte, 256<<10); ; {
			n, err := from.Read(buffer)
			if err != nil {
				return
			}
			sent.Add(int64(n))
			underWay <- segment{slices.Clone(buffer[:n]), time.Now().Add(time.Millisecond)}
		}
	}()
	defer to.Close()
	for s := range underWay {
		select {
		case <-time.After(time.Until(s.arrives)):
		case <-ended:
		}
		_, _ = to.Write(s.data) // if that end has closed, the other direction ends this one
	}
}

type pipeConn struct {
	net.Conn
	local, remote ma.Multiaddr
}

func (c pipeConn) LocalMultiaddr() ma.Multiaddr  { return c.local }
func (c pipeConn) RemoteMultiaddr() ma.Multiaddr { return c.remote }

type pipeListener struct {
	address  ma.Multiaddr
	incoming chan manet.Conn
	closed   chan struct{}
	closing  sync.Once
	sent     atomic.Int64
}

func (l *pipeListener) Multiaddr() ma.Multiaddr { return l.address }

func (l *pipeListener) Addr() net.Addr {
	addr, _ := manet.ToNetAddr(l.address) // Link has made it
	return addr
}

func (l *pipeListener) Accept() (manet.Conn, error) {
	select {
	case conn := <-l.incoming:
		return conn, nil
	case <-l.closed:
		return nil, net.ErrClosed
	}
}

func (l *pipeListener) Close() error {
	l.closing.Do(func() { close(l.closed) })
	return nil
}
