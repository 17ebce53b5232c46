package home

import (
	"context"
	"net/netip"

	"github.com/libp2p/go-libp2p/core/network"
	manet "github.com/multiformats/go-multiaddr/net"

	"github.com/copacc/copacc/internal/exchange"
	"github.com/copacc/copacc/internal/multicast"
	"github.com/copacc/copacc/internal/node"
	"github.com/copacc/copacc/wire"
)

// channel is the multicast group of one session's proxy.
type channel struct {
	*Attachment
	group netip.AddrPort
}

// follow takes note of the group to which the session's proxy multicasts.
func (s *session) follow(announced *wire.Channel) {
	group, err := multicast.ParseGroup(announced.Group)
	if err != nil || s.home.config.Private {
		s.home.channel.Store(nil)
		return
	}
	s.home.channel.Store(&channel{&s.Attachment, group})
}

// serveMulticast is in the group for as long as the home proxy keeps the stream
// open, which is while something is being watched here.
func (h *Home) serveMulticast(stream network.Stream, from node.Member) {
	defer func() { _ = stream.Reset() }()
	c := h.channel.Load()
	if c == nil || c.Proxy != from.ID || c.Ctx.Err() != nil {
		return
	}
	defer context.AfterFunc(c.Ctx, func() { _ = stream.Reset() })()
	sender, _ := manet.ToIP(stream.Conn().RemoteMultiaddr()) // without it the system chooses the interface
	receiver, err := multicast.Join(c.group, sender)
	if err != nil {
		h.core.Log.Warn("no multicast, so video comes by unicast", "cause", err)
		return
	}
	defer receiver.Close()
	err = receiver.Serve(stream, func(d exchange.Delivery) bool { return h.config.Accept(from.ID, d) })
	h.core.Log.Debug("left the multicast group", "cause", err)
}
