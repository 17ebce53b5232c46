package members_test

import (
	"bufio"
	"net"
	"testing"
	"time"

	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/copacc/copacc/internal/chunk"
	"github.com/copacc/copacc/internal/node"
	"github.com/copacc/copacc/proxy/internal/proxytest"
	"github.com/copacc/copacc/wire"
)

// stream is the proxy's end of a pipe, with as much of a libp2p stream as a session uses.
type stream struct {
	network.Stream
	pipe net.Conn
}

func (s stream) Read(p []byte) (int, error)         { return s.pipe.Read(p) }
func (s stream) Write(p []byte) (int, error)        { return s.pipe.Write(p) }
func (s stream) SetReadDeadline(t time.Time) error  { return s.pipe.SetReadDeadline(t) }
func (s stream) SetWriteDeadline(t time.Time) error { return s.pipe.SetWriteDeadline(t) }
func (s stream) Reset() error                       { return s.pipe.Close() }
func (s stream) Conn() network.Conn                 { return connection{pipe: s.pipe} }

type connection struct {
	network.Conn
	pipe net.Conn
}

func (c connection) Close() error { return c.pipe.Close() }

// attach opens a session, and returns the notices that come on it until it ends.
func attach(s *proxytest.Swarm, hub *proxytest.Hub, id peer.ID, offer *wire.Offer) <-chan *wire.Notice {
	ours, theirs := net.Pipe()
	hub.Go(func() { hub.Members.Serve(stream{pipe: theirs}, node.Member{ID: id, Role: wire.Role_ROLE_PEER}) })
	s.Must(wire.WriteMessage(ours, &wire.Report{Offer: offer, Complete: true}))
	notices := make(chan *wire.Notice, 100)
	go func() {
		defer close(notices)
		for reader := bufio.NewReader(ours); ; {
			notice := &wire.Notice{}
			if wire.ReadMessage(reader, notice, wire.MaxReport) != nil {
				return
			}
			notices <- notice
		}
	}()
	return notices
}

func TestAPeerIsToldItsShareAndIsGivenUpWhenItFallsSilent(t *testing.T) {
	proxytest.Run(t, func(s *proxytest.Swarm) {
		hub := s.Hub(0)
		notices := attach(s, hub, "laptop", &wire.Offer{})
		if first := <-notices; first.Roster == nil || first.Assignment == nil {
			s.Errorf("the first notice is %v", first)
		}
		hub.Plan(proxytest.Share("laptop", film, 2, 5), proxytest.Share("another", film, 5, 9))
		share, err := chunk.DecodeHoldings((<-notices).GetAssignment().GetPinned())
		if err != nil || share.Len() != 3 || time.Since(hub.Started) > 0 {
			s.Errorf("after %v it is told of %d chunks: %v", time.Since(hub.Started), share.Len(), err)
		}
		for heartbeat := range notices {
			if heartbeat.Assignment != nil || heartbeat.Roster != nil {
				s.Errorf("it is told again: %v", heartbeat)
			}
		}
		if s.After(0); time.Since(hub.Started) != wire.HeartbeatLimit || hub.Members.Count() != 0 {
			s.Errorf("the session ended after %v, and %d peers are here", time.Since(hub.Started), hub.Members.Count())
		}
	})
}

func TestASecondSessionReplacesTheFirst(t *testing.T) {
	proxytest.Run(t, func(s *proxytest.Swarm) {
		hub := s.Hub(0)
		first := attach(s, hub, "laptop", &wire.Offer{Name: "before"})
		<-first
		<-attach(s, hub, "laptop", &wire.Offer{Name: "after"})
		if _, open := <-first; open || hub.Members.Count() != 1 || hub.Members.Offer("laptop").Name != "after" {
			s.Errorf("the first is open: %v; the peers are %+v", open, hub.Members.Describe())
		}
	})
}

func TestPrivatePeersAreLeftOutOfIntroductions(t *testing.T) {
	proxytest.Run(t, func(s *proxytest.Swarm) {
		hub, addrs := s.Hub(0), [][]byte{[]byte("somewhere")}
		public := hub.Desktop(&wire.Offer{UploadRate: -1, Addrs: addrs})
		hub.Desktop(&wire.Offer{UploadRate: -1, Addrs: addrs, Private: true})
		if told := (<-attach(s, hub, "open", &wire.Offer{})).Neighbours; len(told) != 1 || peer.ID(told[0].Id) != public.ID {
			s.Errorf("a peer is told of %v", told)
		}
		if told := (<-attach(s, hub, "shy", &wire.Offer{Private: true})).Neighbours; len(told) > 0 {
			s.Errorf("a private peer is told of %v", told)
		}
	})
}

func (connection) As(any) bool { return false }
