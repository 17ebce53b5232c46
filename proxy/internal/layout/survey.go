// Package layout turns the neighborhoods' censuses into the planner's input,
// and its plan into the chunks that each node pins. It has no clock or network.
package layout

import (
	"context"
	"fmt"
	"math"
	"slices"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/copacc/copacc/internal/chunk"
	"github.com/copacc/copacc/internal/model/cost"
	"github.com/copacc/copacc/internal/model/plan"
	"github.com/copacc/copacc/internal/model/share"
	"github.com/copacc/copacc/internal/units"
	"github.com/copacc/copacc/wire"
)

// maxProxiesWithCopies bounds the swarms whose plans have second copies. Pricing
// each holder's copy at each proxy takes too long in larger ones.
const maxProxiesWithCopies = 50

const (
	// One part in unpinnedShare of each cache is left for what passes by.
	unpinnedShare = 20
	// incumbency is the viewings by which a title that the swarm holds is
	// favored, since its rival has to cross the uplink before it saves anything.
	incumbency = 1
	// A title's viewings are divided among neighborhoods as if commonTaste more
	// had been divided like all viewings, so that chance is not taken for taste.
	commonTaste = 8
	// leastAudience stands for the load of viewers who never meet.
	leastAudience = 0.1
	// Below sharingAudience streams are so seldom shared that every scheme costs
	// about what unicast does, which is quicker to plan for and splits fewer titles.
	sharingAudience = 1
	// A plan works with mean rates, so it leaves part of a proxy's bandwidth for peaks.
	// It counts on leastBandwidth even if the proxy's own peers would take all.
	usableBandwidth = 0.8
	leastBandwidth  = 0.05
)

// Terms are the coordinator's settings, and the delivery that is in force.
type Terms struct {
	Scheme cost.Scheme
	// Multicast is set if the last hop has UDP multicast.
	Multicast bool
	Paths     cost.Paths
	Placement plan.Placement
}

// Neighborhood is a proxy with its census.
type Neighborhood struct {
	Proxy peer.ID
	*wire.Census
}

// holder is a proxy or a lender.
type holder struct {
	plan.Holder
	id peer.ID
	// limit is its disk cap, and space the part of that which a plan may pin.
	limit, space, rate int64
}

// possessions lists who has which chunks of each file.
type possessions map[wire.TitleID][]possession

type possession struct {
	holder int
	chunks *chunk.Set
}

func (p possessions) of(holder int, title wire.TitleID) *chunk.Set {
	at := slices.IndexFunc(p[title], func(each possession) bool { return each.holder == holder })
	if at < 0 {
		at, p[title] = len(p[title]), append(p[title], possession{holder, &chunk.Set{}})
	}
	return p[title][at].chunks
}

func (p possessions) has(holder int, key chunk.Key) bool {
	return slices.ContainsFunc(p[key.Title], func(each possession) bool { return each.holder == holder && each.chunks.Has(key.Index) })
}

// Survey is the state of the whole swarm, ready to be planned for.
type Survey struct {
	scheme   cost.Scheme
	homes    []Neighborhood
	subjects []*subject
	// holders are the proxies, in order, and then the lenders.
	holders []*holder
	// lenders has each neighborhood's indexes in holders.
	lenders [][]int
	// planned is the plan in force, and claimed is that with all that is held.
	planned, held, claimed possessions
	// passing is what proxies have in memory.
	passing possessions
	input   plan.Input
	// horizon is the seconds in which as many viewings come as are remembered.
	horizon float64
	// watched counts the titles, planned for or not. stale is set if the plan in force
	// pins titles that this survey leaves out, in space that is needed.
	watched int
	stale   bool
}

// NewSurvey merges censuses, for a plan of all titles in all the space.
func NewSurvey(homes []Neighborhood, terms Terms) (*Survey, error) {
	s, err := merge(homes, terms)
	if err == nil {
		s.estimate()
	}
	return s, err
}

func merge(homes []Neighborhood, terms Terms) (*Survey, error) {
	s := &Survey{
		scheme: terms.Scheme, homes: homes, subjects: subjectsOf(homes), lenders: make([][]int, len(homes)),
		planned: possessions{}, held: possessions{}, claimed: possessions{}, passing: possessions{},
		input: plan.Input{
			Scheme: terms.Scheme, UnicastOnly: !terms.Multicast, Paths: terms.Paths,
			Allocation: plan.Fast, Placement: terms.Placement, SingleCopy: len(homes) > maxProxiesWithCopies,
		},
	}
	numbers := s.enrol()
	for home, n := range homes {
		passing := []*wire.Share{{Holder: []byte(n.Proxy), Chunks: n.Passing}}
		for into, shares := range map[*possessions][]*wire.Share{&s.held: n.Held, &s.planned: n.Planned, &s.passing: passing} {
			for _, each := range shares {
				sets, err := chunk.DecodeHoldings(each.Chunks)
				if err != nil {
					return nil, fmt.Errorf("the census of proxy %s: %w", n.Proxy, err)
				}
				if number, ok := numbers[peer.ID(each.Holder)]; ok && s.holders[number].Proxy == home {
					for title, set := range sets {
						if into.of(number, title).Merge(set); into != &s.passing {
							s.claimed.of(number, title).Merge(set)
						}
					}
				}
			}
		}
	}
	s.watched = len(s.subjects)
	return s, nil
}

// enrol numbers the holders.
func (s *Survey) enrol() map[peer.ID]int {
	numbers := map[peer.ID]int{}
	add := func(h *holder) units.Size {
		h.space = pinnable(h.limit)
		numbers[h.id], s.holders = len(s.holders), append(s.holders, h)
		return units.Size(h.space)
	}
	for home, n := range s.homes {
		space := add(&holder{Holder: plan.Holder{Proxy: home, Peer: plan.NoPeer}, id: n.Proxy, limit: n.Space})
		s.input.Proxies = append(s.input.Proxies, plan.Proxy{Space: space})
	}
	// A peer that has moved is away from one neighborhood, and here in another.
	for _, away := range []bool{false, true} {
		for home, n := range s.homes {
			for _, l := range n.Lenders {
				if _, known := numbers[peer.ID(l.Id)]; known || l.Away != away || l.Rate <= 0 {
					continue
				}
				proxy := &s.input.Proxies[home]
				s.lenders[home] = append(s.lenders[home], len(s.holders))
				space := add(&holder{Holder: plan.Holder{Proxy: home, Peer: len(proxy.Peers)}, id: peer.ID(l.Id), limit: l.Space, rate: l.Rate})
				// In coarse steps, so that a restart does not make a peer flaky.
				proxy.Peers = append(proxy.Peers, plan.Peer{Space: space, Upload: units.Rate(l.Rate), Availability: math.Round(l.Availability*10) / 10})
			}
		}
	}
	return numbers
}

func pinnable(limit int64) int64 { return max(0, limit-limit/unpinnedShare/grain*grain) }

// estimate turns counts into request rates. By Little's law, it scales them to
// the audience that viewers really meet. That is the rate of the busy hours,
// and it does not take readers who outrun playback for viewers who overlap.
func (s *Survey) estimate() {
	shares, audience := make([]float64, len(s.homes)), 0.0
	for home, n := range s.homes {
		audience += n.GetStatistics().GetAudience()
		for _, subject := range s.subjects {
			shares[home] += subject.viewings[home]
		}
	}
	if audience < sharingAudience {
		s.input.Scheme = cost.Unicast
	}
	if s.scheme == cost.MMerge {
		s.input.Merge = share.MergeTable()
	}
	var seconds, bytes float64
	all := sum(shares)
	for _, subject := range s.subjects {
		previous, held := subject.layoutOf(s.claimed, s.holders)
		title := plan.Title{Length: subject.length, Size: units.Size(subject.size), Grain: grain, Watched: subject.watched(), MinPrefix: subject.minPrefix()}
		viewings := sum(subject.viewings)
		favored := viewings + incumbency*held
		for home, own := range subject.viewings {
			title.Rates = append(title.Rates, favored*(own+commonTaste*shares[home]/all)/(viewings+commonTaste))
		}
		if title.Watched != nil {
			favored *= sum(title.Watched) / float64(len(title.Watched))
		}
		seconds, bytes = seconds+favored*subject.length.Seconds(), bytes+favored*float64(subject.size)
		s.input.Titles, s.input.Previous = append(s.input.Titles, title), append(s.input.Previous, previous)
	}
	if seconds == 0 {
		return
	}
	s.horizon, s.input.StreamRate = seconds/max(audience, leastAudience), bytes/seconds
	for _, title := range s.input.Titles {
		for home := range title.Rates {
			title.Rates[home] /= s.horizon
		}
	}
	for home, n := range s.homes {
		s.input.Proxies[home].Bandwidth = servable(n.Census, bytes/s.horizon, shares[home]/all)
	}
}

// servable returns the mean rate that a plan may have a proxy serve from its cache,
// or 0 for any, if its neighborhood has a share of all that is played. The last hop
// to its own peers takes bandwidth wherever the bytes come from. What is left is
// for other neighborhoods, whose part of the demand on the cache is the rest.
func servable(c *wire.Census, played, share float64) units.Rate {
	if c.Bandwidth <= 0 || share >= 1 {
		return 0
	}
	lastHop := 0.0
	if c.LastHopShare > 0 {
		lastHop = min(c.LastHopShare, 1) * share * played
	}
	limit := float64(c.Bandwidth)
	return units.Rate(min(max(usableBandwidth*limit-lastHop, leastBandwidth*limit, 1)/(1-share), math.MaxInt64/2))
}

// Titles returns how many titles are watched.
func (s *Survey) Titles() int { return s.watched }

// SavingsAt returns the cost that the best plan saves, against no cache at
// all, if the proxies together have each of these amounts of bytes.
func (s *Survey) SavingsAt(ctx context.Context, amounts []int64) ([]float64, error) {
	in := s.input
	in.Previous, in.Proxies = nil, slices.Clone(in.Proxies)
	savings := make([]float64, len(amounts))
	for i, amount := range amounts {
		for home := range in.Proxies {
			in.Proxies[home].Space = units.Size(pinnable(amount / int64(len(in.Proxies))))
		}
		made, err := plan.Make(ctx, in)
		if err != nil {
			return nil, err
		}
		savings[i] = made.UncachedCost - made.Cost
	}
	return savings, nil
}
