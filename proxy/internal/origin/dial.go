package origin

import (
	"cmp"
	"context"
	"net"
	"net/netip"
	"slices"
	"sync"
	"time"
)

const (
	// dialLimit bounds the connecting to one address.
	dialLimit = 5 * time.Second
	// lookupLimit lets the system's resolver, which gives a name server 5 s, get to the third.
	lookupLimit = 13 * time.Second
	// lookupWait is how long a lookup is waited for when the last one's answer is at hand.
	lookupWait = 100 * time.Millisecond
	// nextAddress is each address's head start over the next (RFC 8305).
	nextAddress = 300 * time.Millisecond
	// maxHosts bounds the remembered names, of which redirects can bring any number.
	maxHosts = 64
)

// dialer looks a name up and connects, each with its own time limit. A silent name
// server delays only the first connection.
type dialer struct {
	lookup  func(ctx context.Context, network, host string) ([]netip.Addr, error)
	connect func(ctx context.Context, address string) (net.Conn, error)
	ctx     context.Context // ends with the library

	mu    sync.Mutex
	hosts map[string]*host
}

type host struct {
	addrs   []netip.Addr  // of the last lookup that had an answer
	err     error         // of the last lookup
	pending chan struct{} // closed when the running lookup ends
}

func (d *dialer) dial(ctx context.Context, _, address string) (net.Conn, error) {
	name, port, err := net.SplitHostPort(address)
	if _, errNumeric := netip.ParseAddr(name); err != nil || errNumeric == nil {
		return d.connect(ctx, address)
	}
	addrs, err := d.resolve(ctx, name)
	if err != nil {
		return nil, err
	}
	ctx, cancel := context.WithCancel(ctx)
	var attempts sync.WaitGroup
	var first sync.Once
	var conn net.Conn
	errs := make([]error, len(addrs))
	for i := 0; i < len(addrs) && (i == 0 || ctx.Err() == nil); i++ {
		ended := make(chan struct{})
		attempts.Go(func() {
			defer close(ended)
			var opened net.Conn
			if opened, errs[i] = d.connect(ctx, net.JoinHostPort(addrs[i].Unmap().String(), port)); errs[i] == nil {
				if first.Do(func() { conn = opened; cancel() }); conn != opened {
					_ = opened.Close()
				}
			}
		})
		select {
		case <-ended:
		case <-ctx.Done():
		case <-time.After(nextAddress):
		}
	}
	attempts.Wait()
	if cancel(); conn == nil {
		return nil, errs[0]
	}
	return conn, nil
}

func (d *dialer) resolve(ctx context.Context, name string) ([]netip.Addr, error) {
	d.mu.Lock()
	if d.hosts == nil || len(d.hosts) >= maxHosts && d.hosts[name] == nil {
		d.hosts = map[string]*host{}
	}
	h := cmp.Or(d.hosts[name], &host{})
	if d.hosts[name] = h; h.pending == nil {
		h.pending = make(chan struct{})
		go d.refresh(name, h)
	}
	pending, wait := h.pending, lookupWait
	if len(h.addrs) == 0 {
		wait = 2 * lookupLimit
	}
	d.mu.Unlock()
	select {
	case <-pending:
	case <-time.After(wait):
	case <-ctx.Done():
		return nil, ctx.Err()
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	if len(h.addrs) == 0 {
		return nil, cmp.Or[error](h.err, &net.DNSError{Name: name, IsNotFound: true})
	}
	return h.addrs, nil
}

func (d *dialer) refresh(name string, h *host) {
	ctx, cancel := context.WithTimeout(d.ctx, lookupLimit)
	defer cancel()
	addrs, err := d.lookup(ctx, "ip", name)
	// The other family comes second, in case the first is broken here.
	if i := slices.IndexFunc(addrs, func(a netip.Addr) bool { return a.Unmap().Is4() != addrs[0].Unmap().Is4() }); i > 1 {
		addrs[1], addrs[i] = addrs[i], addrs[1]
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	if h.err = err; err == nil {
		h.addrs = addrs
	}
	close(h.pending)
	h.pending = nil
}
