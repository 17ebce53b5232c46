package multicast

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"

	"golang.org/x/net/ipv4"
	"golang.org/x/net/ipv6"
	"golang.org/x/time/rate"
)

// burst is how many datagrams leave back to back.
const burst = 32

// Sender sends casts to a group on the local link, at a bounded rate.
type Sender struct {
	conn    socket
	group   netip.AddrPort
	limiter *rate.Limiter
}

// socket is a *net.UDPConn, or a simulated link.
type socket interface {
	WriteToUDPAddrPort(datagram []byte, to netip.AddrPort) (int, error)
	Close() error
}

// NewSender opens a socket. With an empty device, the system's routes choose one.
func NewSender(group netip.AddrPort, device string, bytesPerSecond int64) (*Sender, error) {
	limiter := rate.NewLimiter(rate.Limit(bytesPerSecond)/packetSize, 2*burst)
	if l := simulatedLink(group); l != nil {
		return &Sender{l, group, limiter}, nil
	}
	conn, err := net.ListenUDP(family(group), nil)
	if err != nil {
		return nil, err
	}
	if device != "" {
		var via *net.Interface
		if via, err = net.InterfaceByName(device); err == nil && group.Addr().Is4() {
			err = ipv4.NewPacketConn(conn).SetMulticastInterface(via)
		} else if err == nil {
			err = ipv6.NewPacketConn(conn).SetMulticastInterface(via)
		}
		if err != nil {
			return nil, errors.Join(fmt.Errorf("cannot multicast on the interface %q: %w", device, err), conn.Close())
		}
	}
	return &Sender{conn, group, limiter}, nil
}

func family(group netip.AddrPort) string {
	if group.Addr().Is4() {
		return "udp4"
	}
	return "udp6"
}

// Send sends each packet once. Before each burst it also waits for room under another cap.
func (s *Sender) Send(ctx context.Context, c *Cast, wait func(ctx context.Context, bytes int) error) error {
	left, paid := packets(len(c.chunk.Data)), 0
	for datagram := range c.datagrams {
		if paid == 0 {
			paid = min(left, burst)
			if err := errors.Join(s.limiter.WaitN(ctx, paid), wait(ctx, paid*packetSize)); err != nil {
				return err
			}
		}
		if _, err := s.conn.WriteToUDPAddrPort(datagram, s.group); err != nil {
			return err
		}
		left, paid = left-1, paid-1
	}
	return nil
}

// Close closes the socket.
func (s *Sender) Close() error { return s.conn.Close() }
