package planning

import (
	"bytes"
	"context"
	"slices"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"
	"google.golang.org/protobuf/proto"

	"github.com/copacc/copacc/proxy/internal/process"
	"github.com/copacc/copacc/wire"
)

const (
	// A census is due after a viewing, so that a title can be placed while it
	// passes through. In a large swarm it waits for one more viewing for each
	// titlesPerViewing titles, and until their video is censusShare times the
	// bytes that a census of all proxies takes.
	titlesPerViewing = 100
	censusShare      = 1000
	// absenceGrace is how long a peer that has left keeps its share.
	absenceGrace = 15 * time.Minute
	// planCallTimeout bounds a call that waits for no planning.
	planCallTimeout = 30 * time.Second
	// retryPlanning is the pause after a call or a round has failed.
	retryPlanning = 3 * time.Second
)

// sinceCensus is what the last census said, and what has been watched since.
type sinceCensus struct {
	space, bandwidth int64
	lenders          []*wire.Lender
	titles           int
	censusBytes      float64

	viewings   int
	videoBytes float64
}

func (n sinceCensus) many() bool {
	return n.viewings > n.titles/titlesPerViewing && n.videoBytes >= censusShare*n.censusBytes
}

// watch tells the coordinator when a new plan may be in order.
func (p *Planner) watch() {
	for wait := process.Never; p.Sleep(wait, p.wake); {
		p.mu.Lock()
		news := p.news
		p.mu.Unlock()
		var lenders []*wire.Lender
		lenders, wait = p.lenders()
		same := news.space == p.Store.Usage().Limit && news.bandwidth == int64(p.Bandwidth()) && slices.EqualFunc(lenders, news.lenders, func(a, b *wire.Lender) bool {
			return bytes.Equal(a.Id, b.Id) && a.Space == b.Space
		})
		if !news.many() && (same || p.Pins.Layout().Version == 0) {
			continue
		}
		ctx, cancel := context.WithTimeout(p.Ctx, planCallTimeout)
		if _, err := p.call(ctx, p.Overlay.View().Coordinator, &wire.PlanCall{Kind: wire.PlanCall_KIND_CONSIDER}); err != nil {
			wait = retryPlanning
		}
		cancel()
		p.Sleep(leastRest, nil)
	}
}

// lenders lists the peers that a plan may count on, and how soon the first of
// those that are away will have been so for too long.
func (p *Planner) lenders() (lenders []*wire.Lender, soonest time.Duration) {
	soonest = process.Never
	for id, h := range p.Members.All() {
		grace := absenceGrace - time.Since(h.Since)
		if h.CacheBytes <= 0 || h.UploadRate == 0 || h.Blocked() || !h.Present && (grace <= 0 || p.Pins.Assigned(id) == 0) {
			continue
		}
		if !h.Present {
			soonest = min(soonest, grace)
		}
		lenders = append(lenders, &wire.Lender{Id: []byte(id), Space: h.CacheBytes, Rate: h.Rate(), Availability: min(h.Availability(), 1), Away: !h.Present})
	}
	slices.SortFunc(lenders, func(a, b *wire.Lender) int { return bytes.Compare(a.Id, b.Id) })
	return lenders, soonest
}

// markUnproven marks the titles that are better left to the ranking than pinned.
// While nothing is evicted a pin costs nothing, and a second viewing is ground enough.
func (p *Planner) markUnproven(s *wire.Statistics, full bool) {
	for _, d := range s.Demands {
		lasting := len(d.Files) > 0 && p.Holding.Pool.Lasting(wire.TitleID(d.Files[0].Title))
		d.Unproven = d.Expected < 0.5 && (d.Viewings <= 1 || full && !lasting)
	}
}

// census describes the neighborhood, and starts counting the news afresh.
func (p *Planner) census() *wire.Census {
	layout := p.Pins.Layout()
	c := &wire.Census{
		Term: layout.Term, Version: layout.Version, Space: p.Store.Usage().Limit, Cut: p.Cut,
		Bandwidth: int64(p.Bandwidth()), LastHopShare: p.LastHopShare(),
		Statistics: p.demand.Statistics(time.Now()), Passing: p.Holding.Recent.All().Holdings(),
	}
	c.Full = p.Holding.Pool.Full()
	p.markUnproven(c.Statistics, c.Full)
	c.Lenders, _ = p.lenders()
	for _, share := range layout.Shares {
		if id := peer.ID(share.Holder); id == p.Self || !p.Network.IsProxy(id) {
			c.Planned = append(c.Planned, share)
		}
	}
	own := &wire.Share{Holder: []byte(p.Self)}
	for _, title := range p.Store.Titles() {
		own.Chunks = append(own.Chunks, p.Store.Held(title).Holding(title))
	}
	c.Held = append(c.Held, own)
	for _, lender := range c.Lenders {
		c.Held = append(c.Held, &wire.Share{Holder: lender.Id, Chunks: p.Members.Index.Holdings(peer.ID(lender.Id))})
	}

	p.mu.Lock()
	defer p.mu.Unlock()
	c.NewViewings = float64(p.news.viewings)
	p.news = sinceCensus{
		space: c.Space, bandwidth: c.Bandwidth, lenders: c.Lenders, titles: len(c.Statistics.Demands),
		censusBytes: float64(proto.Size(c) * (len(p.Overlay.View().Members) - 1)),
	}
	return c
}
