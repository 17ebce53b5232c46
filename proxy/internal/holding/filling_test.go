package holding_test

import (
	"slices"
	"testing"
	"time"

	"github.com/copacc/copacc/internal/chunk"
	"github.com/copacc/copacc/internal/exchange"
	"github.com/copacc/copacc/internal/units"
	"github.com/copacc/copacc/proxy/internal/holding"
	"github.com/copacc/copacc/proxy/internal/proxytest"
	"github.com/copacc/copacc/wire"
)

func list(set *chunk.Set) []int { return slices.Collect(set.All()) }

// firm returns what a desktop holds of a title, spares aside.
func firm(d *proxytest.Desktop, title wire.TitleID) []int {
	return list(d.Held(title).Without(d.Spares(title)))
}

func TestFastPeersGetStretchesAndSlowOnesAShareOfEach(t *testing.T) {
	for cut, rate := range map[string]int64{"vertical": -1, "horizontal": proxytest.ChunkSize / 2} {
		proxytest.Run(t, func(s *proxytest.Swarm) {
			hub := s.Hub(0)
			var lenders []*proxytest.Desktop
			for range 4 {
				lenders = append(lenders, hub.Desktop(&wire.Offer{CacheBytes: 6 * proxytest.ChunkSize, UploadRate: rate}))
			}
			film := hub.Film(1, 16)
			hub.Pass(film, 0, 16)
			for _, d := range lenders {
				if held := list(d.Held(film.ID)); len(held) != 4 || (held[3]-held[0] == 3) != (cut == "vertical") {
					s.Errorf("in a %s cut, a peer holds %v", cut, held)
				}
			}
			if held := hub.Members.Held(film.ID).Len(); held != 16 {
				s.Errorf("the index has %d of 16 chunks", held)
			}
		})
	}
}

func TestAmpleSpaceGetsSparesAndTheViewerNothing(t *testing.T) {
	proxytest.Run(t, func(s *proxytest.Swarm) {
		hub := s.Hub(0)
		viewer, a, b, film := hub.Lender(64), hub.Lender(64), hub.Lender(64), hub.Film(1, 8)
		hub.Members.Opened(viewer.ID, film.Name.String())
		hub.Members.Drained(viewer.ID, 1000*units.Mbit)
		hub.Pass(film, 0, 8)
		if a.Held(film.ID).Len() != 8 || b.Held(film.ID).Len() != 8 || len(firm(a, film.ID))+len(firm(b, film.ID)) != 8 || viewer.Calls.Load() > 0 {
			s.Errorf("the firm copies are %v and %v, and the viewer got %d", firm(a, film.ID), firm(b, film.ID), viewer.Calls.Load())
		}
	})
}

func TestNothingIsSpreadBesideAViewerOnAThinLink(t *testing.T) {
	const neverMeasured = 0
	for link, want := range map[units.Rate]int{units.Mbit: 0, 1000 * units.Mbit: 8, neverMeasured: 8} {
		proxytest.Run(t, func(s *proxytest.Swarm) {
			hub := s.Hub(0)
			viewer, lender, film := hub.Lender(64), hub.Lender(64), hub.Film(1, 8)
			hub.Members.Opened(viewer.ID, film.Name.String())
			hub.Pass(film, 0, 4)
			if lender.Calls.Load() > 0 {
				s.Error("chunks were delivered before the viewer's link was known")
			}
			hub.Members.Drained(viewer.ID, link)
			hub.Pass(film, 4, 8)
			time.Sleep(4 * time.Second)
			if held := lender.Held(film.ID).Len(); held != want {
				s.Errorf("beside a viewer on %v, the lender got %d chunks", link, held)
			}
		})
	}
}

func TestAChunkGoesWhereThePlanSays(t *testing.T) {
	proxytest.Run(t, func(s *proxytest.Swarm) {
		hub, other := s.Hub(0), s.Hub(8)
		planned, film := hub.Lender(2), hub.Film(1, 4)
		other.Film(1, 4)
		hub.Plan(proxytest.Share(planned.ID, film.ID, 0, 2), proxytest.Share(other.Self, film.ID, 2, 4))
		hub.Pass(film, 0, 4)
		if here, there := firm(planned, film.ID), list(other.Store.Held(film.ID)); !slices.Equal(here, []int{0, 1}) || !slices.Equal(there, []int{2, 3}) {
			s.Errorf("the peer holds %v, and the other proxy %v", here, there)
		}
		if !hub.Overlay.Index.Has(other.Self, film.Key(3)) {
			s.Error("the keeper does not know what it has delivered")
		}
		wrong := proxytest.Chunk(film.Key(0))
		if other.Holding.Accept(hub.Self, exchange.Delivery{Key: film.Key(2), Chunk: wrong}) || other.Holding.Accept(hub.Self, exchange.Delivery{Key: film.Key(4), Chunk: wrong}) {
			s.Error("a chunk with another CID, or past the end, was accepted")
		}
	})
}

func TestWhatOnePeerDoesNotTakeGoesToAnother(t *testing.T) {
	proxytest.Run(t, func(s *proxytest.Swarm) {
		hub := s.Hub(0)
		frozen, full, sound, film := hub.Lender(64), hub.Lender(64), hub.Lender(64), hub.Film(1, 24)
		frozen.Silent.Store(true)
		full.Refuses.Store(true)
		hub.Pass(film, 0, 24)
		if held := sound.Held(film.ID).Len(); held != 24 || time.Since(hub.Started) > 2*holding.DeliveryTimeout {
			s.Errorf("after %v, the sound peer has %d of 24 chunks", time.Since(hub.Started), held)
		}
		before := frozen.Calls.Load()
		if hub.Pass(hub.Film(2, 6), 0, 6); frozen.Calls.Load() != before {
			s.Error("the frozen peer is given no rest")
		}
	})
}

func TestOnlyAReaderThatIsAheadWaitsForTheHolders(t *testing.T) {
	for _, lead := range []time.Duration{0, time.Minute} {
		proxytest.Run(t, func(s *proxytest.Swarm) {
			hub := s.Hub(0)
			lender, film := hub.Lender(64), hub.Film(1, 12)
			for index := range 12 {
				hub.Holding.PassBy(hub.Ctx, film, index, proxytest.Chunk(film.Key(index)), wire.Via_VIA_RELAY, time.Now().Add(lead))
			}
			waited := time.Since(hub.Started)
			if s.After(time.Second); (waited > 0) != (lead > 0) || lender.Held(film.ID).Len() != 12 {
				s.Errorf("a reader with a lead of %v waited %v, and %d chunks were placed", lead, waited, lender.Held(film.ID).Len())
			}
		})
	}
}

func TestAChunkInTransitCrossesTheUplinkForOneViewerAndSoonLeavesMemory(t *testing.T) {
	proxytest.Run(t, func(s *proxytest.Swarm) {
		hub := s.Hub(0)
		film, recent := hub.Film(1, 2), hub.Holding.Recent
		hub.Pass(film, 0, 2)
		_, first := recent.Take(film.Key(0), "first")
		if _, second := recent.Take(film.Key(0), "second"); first != wire.Via_VIA_ORIGIN || second != wire.Via_VIA_DISK {
			s.Errorf("it came %v and %v", first, second)
		}
		if s.After(3 * time.Second); !slices.Equal(recent.Of(film.ID), []int{1}) {
			s.Errorf("%v are in memory, and not just the one that nobody has had", recent.Of(film.ID))
		}
		if s.After(30 * time.Second); recent.All().Len() > 0 {
			s.Error("a chunk that nobody asks for stays")
		}
	})
}
