package members_test

import (
	"math"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/copacc/copacc/internal/chunk"
	"github.com/copacc/copacc/internal/exchange"
	"github.com/copacc/copacc/proxy/internal/members"
	"github.com/copacc/copacc/proxy/internal/proxytest"
	"github.com/copacc/copacc/wire"
)

var film = wire.TitleID{1}

func holds(from, to int) *wire.Report {
	return &wire.Report{Gained: []*wire.Holding{chunk.Span(from, to).Holding(film)}}
}

func TestOnlyPeersThatAreHereAndServeAreHolders(t *testing.T) {
	proxytest.Run(t, func(s *proxytest.Swarm) {
		hub := s.Hub(0)
		steady, leaver, paused := hub.Lender(8), hub.Lender(8), hub.Lender(8)
		for i, d := range []*proxytest.Desktop{steady, leaver, paused} {
			s.Must(d.Report(holds(0, 2+i)))
		}
		var ended []uint32
		hub.Members.OnViewing = func(_ peer.ID, _, now *wire.Viewing) {
			if now.Ended {
				ended = append(ended, now.Id)
			}
		}
		s.Must(leaver.Report(&wire.Report{Viewings: []*wire.Viewing{{Id: 7, Title: film[:], BufferBytes: 1}}}))
		leaver.Leave()
		s.Must(paused.Report(&wire.Report{Offer: &wire.Offer{CacheBytes: 1 << 30}}))

		m := hub.Members
		if holders := m.Holders(chunk.Key{Title: film}); !slices.Equal(holders, []peer.ID{steady.ID}) || m.Held(film).Len() != 2 || len(m.Lenders()) != 1 || m.Count() != 2 {
			s.Errorf("the holders are %v, of %d chunks, and the lenders %v", holders, m.Held(film).Len(), m.Lenders())
		}
		if !slices.Equal(ended, []uint32{7}) {
			s.Errorf("the viewings that ended are %v, and not the leaver's", ended)
		}
	})
}

func TestWhatAPeerSaysOfItselfIsBounded(t *testing.T) {
	proxytest.Run(t, func(s *proxytest.Swarm) {
		hub := s.Hub(0)
		d := hub.Desktop(&wire.Offer{Name: strings.Repeat("a\n", 1000), CacheBytes: math.MaxInt64, UploadRate: -9, Addrs: make([][]byte, 1000)})
		if o := hub.Members.Offer(d.ID); len(o.Name) > 48 || strings.Contains(o.Name, "\n") || o.CacheBytes > 2<<40 || o.UploadRate != -1 || len(o.Addrs) > 16 {
			s.Errorf("its offer stands as %v", o)
		}
		flood := &wire.Report{}
		for id := range uint32(2000) {
			flood.Viewings = append(flood.Viewings, &wire.Viewing{Id: id})
		}
		if err := d.Report(flood); err == nil || !strings.Contains(err.Error(), "too many viewings") {
			s.Errorf("2000 viewings give %v", err)
		}
		if err := d.Report(&wire.Report{Gained: []*wire.Holding{{Title: []byte("short")}}}); err == nil {
			s.Error("a malformed holding was taken")
		}
	})
}

func TestAPeerIsBlockedForADayAndOnlyOnWhatTheProxySees(t *testing.T) {
	proxytest.Run(t, func(s *proxytest.Swarm) {
		hub := s.Hub(0)
		hub.Go(hub.Members.Run)
		honest, forgetful, liar, title := hub.Lender(8), hub.Lender(8), hub.Lender(8), hub.Film(1, 1)
		c := proxytest.Chunk(title.Key(0))
		for _, d := range []*proxytest.Desktop{honest, forgetful, liar} {
			hub.Holding.Entrust(d.ID, title.Key(0), c)
		}
		forgetful.Lose()
		liar.Lies.Store(true)
		before := honest.Calls.Load()
		for _, d := range slices.Repeat([]*proxytest.Desktop{honest, forgetful, liar}, 20) {
			hub.Members.Investigate(d.ID, exchange.Want{Key: title.Key(0), CID: c.CID})
		}
		if s.After(time.Second); !hub.Members.Serves(honest.ID) || !hub.Members.Serves(forgetful.ID) || hub.Members.Serves(liar.ID) {
			s.Errorf("the peers stand as %+v", hub.Members.Describe())
		}
		if asked := honest.Calls.Load() - before; asked != 1 {
			s.Errorf("20 accusations cost the accused %d chunks", asked)
		}

		hub = hub.Restart()
		liar.Attach(hub)
		if s.After(23 * time.Hour); hub.Members.Serves(liar.ID) {
			s.Error("a restart has lifted the block")
		}
		if s.After(time.Hour); !hub.Members.Serves(liar.ID) {
			s.Error("the block outlasts a day")
		}
	})
}

func TestAfterARestartThePeersThatWereHereAreAwaitedBriefly(t *testing.T) {
	proxytest.Run(t, func(s *proxytest.Swarm) {
		hub := s.Hub(0)
		hub.Go(hub.Members.Run)
		steady, leaver := hub.Lender(8), hub.Lender(8)
		leaver.Leave()
		s.After(time.Second)
		hub = hub.Restart()
		hub.Go(hub.Members.Run)
		awaited := hub.Members.Returning()
		if steady.Attach(hub); !awaited || hub.Members.Returning() {
			s.Error("the wait was not for just the peer that was here")
		}
		s.After(time.Second)
		hub = hub.Restart()
		if s.After(members.ReturnWithin); hub.Members.Returning() {
			s.Error("a peer that does not come is awaited for ever")
		}
	})
}

func TestAvailabilityIsTheShareOfTimeThatAPeerIsHere(t *testing.T) {
	proxytest.Run(t, func(s *proxytest.Swarm) {
		hub := s.Hub(0)
		office := hub.Lender(8)
		for range 30 {
			s.After(8 * time.Hour)
			office.Leave()
			s.After(16 * time.Hour)
			office.Attach(hub)
		}
		if got := hub.Members.All()[office.ID].Availability(); math.Abs(got-1.0/3) > 0.02 {
			s.Errorf("eight hours a day give an availability of %.2f", got)
		}
		office.Leave()
		if s.After(91 * 24 * time.Hour); len(hub.Members.All()) > 0 {
			s.Error("a peer is remembered after a quarter of a year")
		}
	})
}
