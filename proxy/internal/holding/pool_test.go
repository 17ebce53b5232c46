package holding_test

import (
	"testing"
	"time"

	"github.com/copacc/copacc/internal/chunk"
	"github.com/copacc/copacc/internal/model/retain"
	"github.com/copacc/copacc/proxy/internal/proxytest"
	"github.com/copacc/copacc/proxy/internal/titles"
	"github.com/copacc/copacc/wire"
)

// neighborhood is a proxy and two peers, with room for one film of four chunks each.
type neighborhood struct {
	*proxytest.Hub
	peers    []*proxytest.Desktop
	viewings uint32
}

func newNeighborhood(s *proxytest.Swarm) *neighborhood {
	hub := s.Hub(4)
	return &neighborhood{Hub: hub, peers: []*proxytest.Desktop{hub.Lender(4), hub.Lender(4)}}
}

func (n *neighborhood) watch(films ...*titles.Title) {
	for _, film := range films {
		n.viewings++
		n.Holding.Pool.Watched("viewer", n.viewings, film.Current(), true, retain.All)
		if film.Want(nil); n.copies(film) == 0 {
			n.Pass(film, 0, 4)
		}
		time.Sleep(time.Minute)
	}
}

// copies counts the firm chunks of a film on all disks.
func (n *neighborhood) copies(film *titles.Title) int {
	count := n.Store.Held(film.ID).Without(n.Store.Spares(film.ID)).Len()
	for _, d := range n.peers {
		count += len(firm(d, film.ID))
	}
	return count
}

func TestTheLeastWorthyFilmMakesWayWhereverItIs(t *testing.T) {
	proxytest.Run(t, func(s *proxytest.Swarm) {
		n := newNeighborhood(s)
		favorite, a, b, c, d := n.Film(1, 4), n.Film(2, 4), n.Film(3, 4), n.Film(4, 4), n.Film(5, 4)
		n.watch(favorite, a, favorite, b, c, d)
		for film, want := range map[*titles.Title]int{favorite: 4, a: 0, b: 0, c: 4, d: 4} {
			if got := n.copies(film); got != want {
				s.Errorf("%v has %d firm chunks, and not %d", film.Name, got, want)
			}
		}
	})
}

func TestASecondCopyMakesWayBeforeAnyFilm(t *testing.T) {
	proxytest.Run(t, func(s *proxytest.Swarm) {
		n := newNeighborhood(s)
		old, doubled, last := n.Film(1, 4), n.Film(2, 4), n.Film(3, 4)
		n.watch(old, doubled)
		for index := range 4 {
			s.Must(n.Store.Put(doubled.Key(index), proxytest.Chunk(doubled.Key(index))))
		}
		if n.watch(last); n.copies(old) != 4 || n.copies(doubled) != 4 || n.copies(last) != 4 {
			s.Errorf("the films have %d, %d and %d firm chunks", n.copies(old), n.copies(doubled), n.copies(last))
		}
	})
}

func TestAFilmThatFitsNowhereKeepsItsStart(t *testing.T) {
	proxytest.Run(t, func(s *proxytest.Swarm) {
		hub := s.Hub(8)
		film := hub.Film(1, 32)
		hub.Pass(film, 0, 32)
		if held := list(hub.Store.Held(film.ID)); len(held) != 8 || held[7] != 7 || !hub.Holding.Pool.Declined(film.ID) {
			s.Errorf("%v are held", held)
		}
	})
}

func TestAPeersSparesAndSmallChunksLeaveItRoom(t *testing.T) {
	proxytest.Run(t, func(s *proxytest.Swarm) {
		hub := s.Hub(0)
		d, film := hub.Lender(8), hub.Film(1, 8)
		s.Must(d.Report(&wire.Report{
			Gained: []*wire.Holding{chunk.Span(0, 8).Holding(film.ID)}, Spare: []*wire.Holding{chunk.Span(0, 3).Holding(film.ID)}, Slack: new(int64(1000)),
		}))
		if room := hub.Members.Room(d.ID); room != 3*proxytest.ChunkSize+1000 {
			s.Errorf("it has room for %d bytes", room)
		}
	})
}
