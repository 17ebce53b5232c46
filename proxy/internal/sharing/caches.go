package sharing

import (
	"slices"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/copacc/copacc/internal/chunk"
	"github.com/copacc/copacc/internal/fetch"
	"github.com/copacc/copacc/internal/model/cost"
	"github.com/copacc/copacc/proxy/internal/crowd"
	"github.com/copacc/copacc/wire"
)

// surveyEvery is how often a title's standing in the caches is looked at.
const surveyEvery = time.Second

// survey brings up to date what an audience knows of its title and of the caches. It needs the mutex.
func (s *Sharing) survey(audience *audience, view *fetch.Title, now time.Time) {
	if audience.used = now; now.Sub(audience.surveyed) < surveyEvery && audience.Title.Timed == view.Timed() {
		return
	}
	audience.surveyed = now
	audience.Title = crowd.Title{Length: view.Duration().Seconds(), Rate: view.Rate(), Timed: view.Timed()}
	if view.PartOf != nil {
		audience.Title.Length = float64(view.PartOf.RenditionDurationMs) / 1000
	} else {
		prefix, held := 0, s.Store.Pinned
		if audience.Scheme() == cost.SuffixMulticast {
			// With multicast a read from the disk moves a stream on, and must not close its batch.
			held = s.Store.Has
		}
		for prefix < view.Chunks() && held(view.Key(prefix)) {
			prefix++
		}
		audience.Title.Prefix = view.Due(prefix).Seconds()
	}

	watching, playing := map[peer.ID]bool{}, map[*crowd.Audience]bool{audience.Audience: true}
	for id, v := range s.viewings {
		if v.Reading() {
			playing[v.audience.Audience] = true
			watching[id.Node] = watching[id.Node] || v.audience == audience
		}
	}
	// Viewers all keep the same chunks, so their disks do not add up.
	var idle, viewers, rate float64
	for _, l := range s.Members.Lenders() {
		spare := float64(max(l.Chunks-s.Pins.Assigned(l.ID), 0)) * wire.DefaultChunkSize
		if rate += float64(l.Rate); watching[l.ID] {
			viewers = max(viewers, spare)
		} else {
			idle += spare
		}
	}
	cache := s.Store.Usage()
	if audience.space = float64(cache.Limit - cache.Pinned); rate >= audience.Title.Rate {
		audience.space = max(audience.space, idle, viewers)
	}
	if audience.space /= float64(len(playing)); s.declined(view.ID()) {
		audience.space = 0
	}
}

func (s *Sharing) declined(title wire.TitleID) bool { return s.Declined != nil && s.Declined(title) }

// pinned reports whether a chunk has a lasting place that viewers can reach.
func (s *Sharing) pinned(key chunk.Key) bool {
	return s.Store.Pinned(key) || slices.ContainsFunc(s.Pins.Holders(key), s.Members.Takes)
}

// keptWhole reports whether the caches have room for all that an audience watches.
func (audience *audience) keptWhole() bool {
	return (audience.Title.Length-audience.Title.Prefix)*audience.Title.Rate <= audience.space
}

// lasts reports whether a cache will still hold a passing chunk when a viewing
// comes to it. Patches go through the same caches, so it asks for twice the room.
func (s *Sharing) lasts(v *viewing, piece crowd.Piece) bool {
	fits := v.audience.keptWhole() || 2*(piece.To-v.Position)*v.audience.Title.Rate <= v.audience.space
	return fits && !s.declined(piece.Key.Title) || s.pinned(piece.Key)
}
