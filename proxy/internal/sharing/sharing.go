// Package sharing makes viewers who overlap share one stream. It owns the viewings,
// says when a fetch from the origin should wait for more of them, and passes what
// enters the neighborhood on to them, by unicast or multicast.
package sharing

import (
	"context"
	"math/rand/v2"
	"sync"
	"sync/atomic"
	"time"

	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/protocol"

	"github.com/copacc/copacc/internal/chunk"
	"github.com/copacc/copacc/internal/exchange"
	"github.com/copacc/copacc/internal/fetch"
	"github.com/copacc/copacc/internal/model/cost"
	"github.com/copacc/copacc/internal/model/share"
	"github.com/copacc/copacc/internal/store"
	"github.com/copacc/copacc/proxy/internal/crowd"
	"github.com/copacc/copacc/proxy/internal/holding"
	"github.com/copacc/copacc/proxy/internal/members"
	"github.com/copacc/copacc/proxy/internal/overlay"
	"github.com/copacc/copacc/proxy/internal/process"
	"github.com/copacc/copacc/proxy/internal/titles"
	"github.com/copacc/copacc/wire"
)

const (
	// A viewing that is known only by its asks is forgotten after unreportedFor, and
	// another neighborhood's after relayedFor without a report.
	unreportedFor = 5 * time.Second
	relayedFor    = 30 * time.Second
	// A rendition that is sideTrack times thinner than another may be played beside it.
	sideTrack = 3
	// maxUnreported bounds the viewings that are known only by their asks.
	maxUnreported = 256
	// A title's arrivals are remembered for audienceFor after its last viewing, or for
	// titles.BriefIdle while there are more than titles.Many.
	audienceFor = 2 * time.Hour
)

// Network is what sharing needs of the swarm.
type Network interface {
	Ask(ctx context.Context, to peer.ID, question *wire.Question) (*wire.Answer, error)
	Deliver(ctx context.Context, to peer.ID, d exchange.Delivery) (kept bool, err error)
	Open(ctx context.Context, id peer.ID, proto protocol.ID) (network.Stream, error)
	IsProxy(peer.ID) bool
	// Wait returns when the proxy's bandwidth has room for so many bytes.
	Wait(ctx context.Context, bytes int) error
}

// Config sets up a Sharing.
type Config struct {
	process.Env
	Network Network
	Choice  crowd.Choice
	// Multicast counts if the choice has it.
	Multicast Multicast
	Store     *store.Store
	Pins      *holding.Pins
	Recent    *holding.Recent
	Titles    *titles.Table
	Members   *members.Table
	Overlay   *overlay.Overlay
	// Declined, if set, reports whether the caches have no place for more of a title.
	Declined func(wire.TitleID) bool
	// Offer hands a chunk to a viewing on the proxy's own gateway.
	Offer func(exchange.Delivery) (kept bool)
	// OnMulticast counts bytes that were multicast or repaired.
	OnMulticast func(bytes int)
}

// Sharing makes viewings that overlap share what crosses the uplink.
type Sharing struct {
	Config
	// Forwarded, Cast and Repaired are video bytes since start, and Held the
	// fetches that were told to wait.
	Forwarded, Cast, Repaired, Held atomic.Int64

	// multicaster is nil without multicast.
	multicaster *multicaster
	// lag is the longest that the origin has lately taken for a chunk.
	lag      atomic.Int64
	relaying chan struct{}

	mu         sync.Mutex
	audiences  map[string]*audience
	viewings   map[crowd.ID]*viewing
	unreported int
	lastAlias  uint32
	queues     map[peer.ID]*sendQueue
	// inQueues counts the queues that each chunk is in.
	inQueues map[*chunk.Chunk]int
	// news is what keepers have yet to be told, by alias.
	news map[peer.ID]map[uint32]*wire.Viewing
	// telling has the keepers that have yet to answer a report.
	telling map[peer.ID]bool
}

// audience is those who are watching a file or a rendition, or lately were.
type audience struct {
	*crowd.Audience
	used, surveyed time.Time
	// space is the unpinned bytes of cache that it can count on.
	space float64
}

// viewing is a member of an audience, with what is being forwarded to it.
type viewing struct {
	*crowd.Member
	audience *audience
	// alias is its number for the title's keeper.
	alias uint32
	// seen is when it last asked for or reported its title.
	seen time.Time
	// queued is what waits to be forwarded to it.
	queued    map[chunk.Key]bool
	restUntil time.Time
}

// New returns a Sharing with no viewings. It opens the multicast socket, if there is to be one.
func New(config Config) (s *Sharing, err error) {
	s = &Sharing{
		Config: config, relaying: make(chan struct{}, 1), lastAlias: rand.Uint32N(1 << 31),
		audiences: map[string]*audience{}, viewings: map[crowd.ID]*viewing{}, queues: map[peer.ID]*sendQueue{},
		inQueues: map[*chunk.Chunk]int{}, news: map[peer.ID]map[uint32]*wire.Viewing{}, telling: map[peer.ID]bool{},
	}
	if s.Choice.Multicast {
		s.multicaster, err = openMulticaster(s)
	}
	return s, err
}

// Run reports to keepers, and forgets silent viewings, until the proxy stops.
func (s *Sharing) Run() {
	s.Go(s.relay)
	for s.Sleep(unreportedFor, nil) {
		s.sweep(time.Now())
	}
}

func (s *Sharing) sweep(now time.Time) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for id, v := range s.viewings {
		if v.Reported.IsZero() && now.Sub(v.Began) > unreportedFor ||
			!v.Reported.IsZero() && now.Sub(v.Reported) > relayedFor && s.remote(id.Node) {
			s.remove(v)
		}
	}
	for subject, audience := range s.audiences {
		if idle := now.Sub(audience.used); len(audience.Members()) == 0 && (idle > audienceFor || idle > titles.BriefIdle && len(s.audiences) > titles.Many) {
			delete(s.audiences, subject)
		}
	}
}

// remote reports whether a node is another proxy.
func (s *Sharing) remote(id peer.ID) bool { return id != s.Self && s.Network.IsProxy(id) }

// subjectOf names what a title's viewers share, or is "" if there is no timeline to share on.
func subjectOf(view *fetch.Title) string {
	switch part := view.GetPartOf(); {
	case part == nil && view.Size > 0:
		return view.ID().String()
	case part.GetLive() || part.GetRenditionDurationMs() <= 0 || view.Size <= 0:
		return ""
	default:
		return part.Rendition
	}
}

// pieceOf places a chunk in time. An index at the end of a file has no place.
func pieceOf(view *fetch.Title, index int) (piece crowd.Piece, ok bool) {
	if index >= view.Chunks() {
		return piece, false
	}
	piece = crowd.Piece{Key: view.Key(index), Span: share.Span{From: view.Due(index).Seconds(), To: view.Due(index + 1).Seconds()}}
	piece.Short, piece.Opening = index == view.Chunks()-1 && !view.IsSegment(), index == 0 && view.IsSegment()
	return piece, !view.IsHeader(index) || view.Due(index) == view.Due(0)
}

// viewingOf returns a viewing, which it takes in at a position if it is new. It needs the mutex.
func (s *Sharing) viewingOf(id crowd.ID, view *fetch.Title, position float64, now time.Time) *viewing {
	subject, v := subjectOf(view), s.viewings[id]
	switch {
	case subject == "":
		return nil
	case v != nil && v.audience != s.audiences[subject] && v.accompanied(view, now):
		return v
	}
	if s.audiences[subject] == nil {
		s.audiences[subject] = &audience{Audience: crowd.New(crowd.Title{}, s.Choice)}
	}
	audience := s.audiences[subject]
	s.survey(audience, view, now)
	if v != nil && v.audience != audience {
		s.remove(v)
	}
	if v == nil || v.audience != audience {
		s.lastAlias++
		s.unreported++
		v = &viewing{Member: audience.Add(id, position, now), audience: audience, alias: max(s.lastAlias, 1), queued: map[chunk.Key]bool{}}
		s.viewings[id] = v
	}
	v.seen = now
	s.multicaster.join(id.Node, now)
	return v
}

// accompanied reports whether a segment of another rendition is only the sound or
// the subtitles of what a viewing is playing, and no switch of quality.
func (v *viewing) accompanied(view *fetch.Title, now time.Time) bool {
	return view.IsSegment() && view.Rate() < v.audience.Title.Rate/sideTrack && now.Sub(v.seen) < max(unreportedFor, 2*view.Duration())
}

func (s *Sharing) remove(v *viewing) {
	if v.Reported.IsZero() {
		s.unreported--
	}
	v.audience.Remove(v.Member)
	delete(s.viewings, v.ID)
}

// Observe takes in a report of a viewing.
func (s *Sharing) Observe(viewer peer.ID, t *titles.Title, report *wire.Viewing) {
	s.mu.Lock()
	defer s.mu.Unlock()
	id, view, now := crowd.ID{Node: viewer, Viewing: report.Id}, t.Current(), time.Now()
	next := view.Due(int(min(report.NextChunk, wire.MaxChunks))).Seconds()
	v := s.viewingOf(id, view, next, now)
	if v == nil {
		return
	}
	person := id
	if !s.Network.IsProxy(id.Node) && id.Node != s.Self {
		person.Viewing = 0
	}
	if v.Reported.IsZero() {
		s.unreported--
	}
	joined := v.audience.Update(v.Member, crowd.Report{
		Position: min(float64(report.PositionMs)/1000, next), Next: next, BufferBytes: max(report.BufferBytes, 0),
		Seeks: report.Seeks, Download: report.Download, Person: person,
	}, now)
	s.tellKeeper(v, t, report)
	if report.Ended {
		s.remove(v)
	} else if joined {
		s.catchUp(v, view, now)
	}
}

// Leave ends a viewing.
func (s *Sharing) Leave(viewer peer.ID, number uint32) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if v := s.viewings[crowd.ID{Node: viewer, Viewing: number}]; v != nil {
		s.remove(v)
	}
}

// Scheme returns the delivery that is in force, whose cost the planner uses.
// Where titles differ, it is that of most of the demand.
func (s *Sharing) Scheme() cost.Scheme {
	s.mu.Lock()
	defer s.mu.Unlock()
	now, best := time.Now(), s.Choice.Usual()
	demand := map[cost.Scheme]float64{}
	for _, audience := range s.audiences {
		demand[audience.Scheme()] += audience.Rate(now) * audience.Title.Length * audience.Title.Rate
	}
	for scheme, bytes := range demand {
		if bytes > demand[best] {
			best = scheme
		}
	}
	return best
}
