package supply_test

import (
	"os"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/copacc/copacc/proxy/internal/overlay"
	"github.com/copacc/copacc/proxy/internal/proxytest"
	"github.com/copacc/copacc/wire"
)

func TestViewersWhoComeTogetherOrLaterCostOneCopy(t *testing.T) {
	proxytest.Run(t, func(s *proxytest.Swarm) {
		film, home := publish(s, "film", 1), open(s, s.Hub(8))
		var viewers sync.WaitGroup
		for range 4 {
			viewers.Go(func() { home.watch("film", film) })
		}
		viewers.Wait()
		s.After(forget)
		home.watch("film", film)
		expectCopies(1, film, home)
	})
}

func TestPeersComeBeforeTheOriginAndTheOriginAfterThem(t *testing.T) {
	proxytest.Run(t, func(s *proxytest.Swarm) {
		film, home := publish(s, "film", 1), open(s, s.Hub(0))
		lender := home.Lender(8)
		title := home.watch("film", film)
		s.After(forget)
		home.watch("film", film)
		expectCopies(1, film, home)

		lender.Lose()
		if _, err := home.get(title.Key(0), wire.Reach_REACH_SWARM); wire.CauseOf(err) != wire.Cause_CAUSE_MISS || home.Members.Index.Has(lender.ID, title.Key(0)) {
			s.Errorf("a want that may not reach the origin gives %v, or the index has not learnt from it", err)
		}
		expectCopies(1, film, home)
		home.watch("film", film)
		if !home.Members.Serves(lender.ID) {
			s.Error("a peer was blamed for evicting")
		}
	})
}

func TestWrongBytesFromAPeerReachNoViewer(t *testing.T) {
	proxytest.Run(t, func(s *proxytest.Swarm) {
		film, home := publish(s, "film", 1), open(s, s.Hub(0))
		liar := home.Lender(8)
		home.watch("film", film)
		s.After(forget)
		liar.Lies.Store(true)
		home.watch("film", film)
		if s.After(time.Second); home.Members.Serves(liar.ID) {
			s.Error("the liar is still a source")
		}
	})
}

func TestAfterARestartThePeersAreAwaitedBeforeTheOriginIsAsked(t *testing.T) {
	proxytest.Run(t, func(s *proxytest.Swarm) {
		film, home := publish(s, "film", 1), open(s, s.Hub(0))
		home.Go(home.Members.Run)
		lender := home.Lender(8)
		title := home.watch("film", film)
		s.After(forget)
		home = open(s, home.Restart())
		time.AfterFunc(2*time.Second, func() { lender.Attach(home.Hub) })
		_, err := home.get(title.Key(2), wire.Reach_REACH_ORIGIN)
		s.Must(err)
		expectCopies(0, film, home)
	})
}

func TestAReplacedFileIsAnotherTitleAndARemovedOneIsGone(t *testing.T) {
	proxytest.Run(t, func(s *proxytest.Swarm) {
		home := open(s, s.Hub(8))
		old := home.watch("film", publish(s, "film", 1))
		s.After(revalidate + time.Second)
		if home.watch("film", publish(s, "film", 2)).ID == old.ID {
			s.Error("two versions have one ID")
		}
		if _, err := home.get(old.Key(1), wire.Reach_REACH_ORIGIN); wire.CauseOf(err) != wire.Cause_CAUSE_CHANGED {
			s.Errorf("a viewer of the old version gets %v", err)
		}
		s.Must(os.Remove(s.Path("film")))
		s.After(revalidate + time.Second)
		if err := home.locate(old); wire.CauseOf(err) != wire.Cause_CAUSE_CHANGED {
			s.Errorf("a question about the old version has gone to the origin: %v", err)
		}
		if _, err := home.resolve("film"); wire.CauseOf(err) != wire.Cause_CAUSE_NOT_FOUND {
			s.Errorf("a removed file gives %v", err)
		}
	})
}

func TestTheSecondCopyOfTheIndexAnswersWhenAKeeperDies(t *testing.T) {
	proxytest.Run(t, func(s *proxytest.Swarm) {
		film, sites := publish(s, "film", 1), map[peer.ID]site{}
		for range 4 {
			next := open(s, s.Hub(0))
			sites[next.Self] = next
		}
		n, err := sites[s.View().Coordinator].Titles.Libraries.Parse("films/film")
		s.Must(err)
		ranked := overlay.Keepers(s.View(), n)
		keeper, second, holder, other := sites[ranked[0]], sites[ranked[1]], sites[ranked[2]], sites[ranked[3]]
		holder.Lender(8)
		holder.watch("film", film)
		expectCopies(1, film, keeper)
		s.After(forget)
		keeper.Stop()
		other.watch("film", film)
		expectCopies(0, film, second, holder, other)
	})
}

func TestAPrivatePeerIsNamedToNobodyAndToldOfNobody(t *testing.T) {
	proxytest.Run(t, func(s *proxytest.Swarm) {
		film, home := publish(s, "film", 1), open(s, s.Hub(0))
		private, public := home.Desktop(&wire.Offer{CacheBytes: 1 << 30, UploadRate: -1, Private: true}), home.Lender(64)
		title := home.watch("film", film)
		s.After(forget)
		if private.Held(title.ID).Len() == 0 || public.Held(title.ID).Len() == 0 {
			s.Fatal("not both hold some of the film")
		}
		if named := home.holders(title, viewer); slices.Contains(named, private.ID) || !slices.Contains(named, public.ID) || !slices.Contains(named, home.Self) {
			s.Errorf("a viewer is sent to %v, and not to the public peer and the proxy", named)
		}
		if named := home.holders(title, private.ID); !slices.Equal(named, []peer.ID{home.Self}) {
			s.Errorf("the private peer is sent to %v", named)
		}
	})
}

func TestAPlaylistKeepsItsViewerOnTheGateway(t *testing.T) {
	proxytest.Run(t, func(s *proxytest.Swarm) {
		home := open(s, s.Hub(8))
		s.Publish("show.m3u8", []byte("#EXTM3U\n#EXT-X-TARGETDURATION:4\n#EXTINF:4,\na.ts\n#EXTINF:4,\nb.ts\n#EXT-X-ENDLIST\n"))
		r, err := home.resolve("show.m3u8")
		if err != nil || !strings.Contains(string(r.Document.GetBody()), "\n/v/films/b.ts\n") {
			s.Fatalf("the playlist reads %q: %v", r.Document.GetBody(), err)
		}
		if due := home.watch("b.ts", publish(s, "b.ts", 1)).Current().Due(0); due != 4*time.Second {
			s.Errorf("the second segment is due at %v", due)
		}
	})
}
