package uplink

import (
	"cmp"
	"context"
	"crypto/tls"
	"net"
	"time"
)

// Dial opens a connection over the path. It measures the round trip, and keeps the
// connection's receive window as small as the cap requires.
func (p *Path) Dial(ctx context.Context, dialer *net.Dialer, network, address string) (net.Conn, error) {
	began := time.Now()
	opened, err := dialer.DialContext(ctx, network, address)
	tcp, ok := opened.(*net.TCPConn)
	if !ok {
		return opened, err
	}
	took := roundTrip(tcp, time.Since(began))
	p.mu.Lock()
	// A handshake that waited behind our own transfers overstates the delay.
	if p.roundTrip == 0 || took < p.roundTrip {
		p.roundTrip = took
	}
	p.mu.Unlock()
	return &conn{Conn: tcp, tcp: tcp, path: p}, nil
}

type conn struct {
	net.Conn
	tcp  *net.TCPConn
	path *Path
	// window is what it was last narrowed to, or 0.
	window int
}

// Read follows the cap, which changes by the hour.
func (c *conn) Read(p []byte) (int, error) {
	wanted := 0
	if limit := c.path.link.schedule.Load().At(time.Now()); limit > 0 {
		wanted = int(min(window(limit, c.path.Delay()), widestWindow))
	}
	if wanted != c.window {
		c.window = wanted
		setBuffer(c.tcp, wanted)
		clampWindow(c.tcp, cmp.Or(wanted, widestWindow))
	} else if wanted > 0 {
		clampWindow(c.tcp, wanted) // the system widens it as data is read
	}
	return c.Conn.Read(p)
}

// Connected tells the transfer which connection its request goes out on.
func (t *Transfer) Connected(c net.Conn) {
	if secure, is := c.(*tls.Conn); is {
		c = secure.NetConn()
	}
	t.link.mu.Lock()
	defer t.link.mu.Unlock()
	t.conn, _ = c.(*conn)
}

// Backlogged reports whether bytes of the response have crossed the link, and only wait
// for the proxy to get round to them. Those that wait for the cap or for a more
// urgent transfer do not count, since reading them would let more in.
func (t *Transfer) Backlogged() bool {
	if t == nil {
		return false
	}
	l, now := t.link, time.Now()
	l.mu.Lock()
	defer l.mu.Unlock()
	waits, _ := l.obstacle(t, now)
	return t.asking && t.conn != nil && !waits && l.schedule.Load().At(now) == 0 && unread(t.conn.tcp) > 0
}

// widestWindow is more than any system allows a connection by default.
const widestWindow = 64 << 20
