// Package plan decides who should hold what. It is the one entry point for the
// offline planner, the simulator and the live coordinator.
//
// Make runs three stages: allocation sizes each title's prefix and
// prefix-of-suffix, placement gives them holders, and copies go where they
// lower the cost further. Evaluate prices any layout. Both are deterministic.
package plan

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"time"

	"github.com/copacc/copacc/internal/model/cost"
	"github.com/copacc/copacc/internal/units"
)

// Input is everything that a plan depends on.
type Input struct {
	Scheme cost.Scheme
	// UnicastOnly is set if the last hop has no multicast, whatever the scheme.
	UnicastOnly bool
	Paths       cost.Paths
	// Between[from][to], if given, replaces Paths.Proxy for each pair of proxies.
	Between [][]float64
	// Merge is needed by cost.MMerge only.
	Merge *cost.MergeTable
	// StreamRate is the bytes per second that count as one stream in a cost.
	// With 0, a cost is the sum of unit costs times bytes per second.
	StreamRate float64

	Titles  []Title
	Proxies []Proxy

	// Previous, if given, is what is held now, one Layout for each title. The
	// plan stays close to it. Pieces of holders that do not exist are ignored.
	Previous []Layout

	Allocation Allocation
	Placement  Placement
	// SingleCopy turns off the stage that adds copies near demand and for flaky peers.
	SingleCopy bool
}

// Title is one video and the demand for it.
type Title struct {
	Length time.Duration
	Size   units.Size
	// Grain is the unit of allocation, such as the title's chunk size; the last
	// grain may be short. 0 means 256 KiB. Many grains cost little time.
	Grain units.Size
	// Rates holds the requests per second at each proxy.
	Rates []float64
	// Watched cuts the title into equal steps and gives the share of viewers
	// who play each. Empty means that everyone watches to the end.
	Watched []float64
	// MinPrefix is kept on a proxy for an instant start. If not all of them
	// fit, the most requested titles get theirs.
	MinPrefix units.Size
}

// Proxy is a proxy with its neighborhood.
type Proxy struct {
	Space units.Size
	// Bandwidth caps the mean rate served from its cache. 0 means no cap.
	Bandwidth units.Rate
	Peers     []Peer
}

// Peer is a peer that lends space. One with no Upload or no Availability
// serves nobody, and is given nothing.
type Peer struct {
	Space        units.Size
	Upload       units.Rate // or units.Unlimited
	Availability float64    // the share of time that it is there, up to 1
}

// Model returns the cost model of the input.
func (in *Input) Model() cost.Model {
	return cost.Model{Scheme: in.Scheme, Paths: in.Paths, Merge: in.Merge, UnicastOnly: in.UnicastOnly}
}

// Hop returns the unit cost from one proxy to another.
func (in *Input) Hop(from, to int) float64 {
	switch {
	case from == to:
		return 0
	case in.Between != nil:
		return in.Between[from][to]
	default:
		return in.Paths.Proxy
	}
}

// weight turns streams of a title into the unit of costs.
func (in *Input) weight(t *Title) float64 {
	if in.StreamRate > 0 {
		return t.bitrate() / in.StreamRate
	}
	return t.bitrate()
}

func (t *Title) grain() units.Size { return cmp.Or(t.Grain, 256*units.KiB) }

// grains returns how many grains cover the first bytes of the title.
func (t *Title) grains(bytes units.Size) int {
	return int((min(bytes, t.Size) + t.grain() - 1) / t.grain())
}

// bytes returns the size of the first grains of the title.
func (t *Title) bytes(grains int) units.Size { return min(units.Size(grains)*t.grain(), t.Size) }

// bitrate is in bytes per second.
func (t *Title) bitrate() float64 { return float64(t.Size) / t.Length.Seconds() }

// second returns the playback time of a byte.
func (t *Title) second(offset units.Size) float64 {
	return t.Length.Seconds() * (float64(offset) / float64(max(t.Size, 1)))
}

// rate returns the requests per second at all proxies together.
func (t *Title) rate() (sum float64) {
	for _, rate := range t.Rates {
		sum += rate
	}
	return sum
}

func (in *Input) check() error {
	if _, err := cost.ParseScheme(in.Scheme.String()); err != nil {
		return err
	}
	if in.Scheme == cost.MMerge {
		if err := in.Merge.Check(); err != nil {
			return err
		}
	}
	if err := errors.Join(in.Allocation.Set(string(in.Allocation)), in.Placement.Set(string(in.Placement))); err != nil {
		return err
	}
	if !within(math.MaxFloat64, in.Paths.Origin, in.Paths.Proxy, in.Paths.Peer, in.StreamRate) {
		return errors.New("path costs and the stream rate must be finite and not negative")
	}
	if len(in.Proxies) == 0 {
		return errors.New("a plan needs at least one proxy")
	}
	for _, row := range in.Between {
		if len(in.Between) != len(in.Proxies) || len(row) != len(in.Proxies) || !within(math.MaxFloat64, row...) {
			return fmt.Errorf("the costs between proxies must be %[1]d rows of %[1]d numbers, none negative", len(in.Proxies))
		}
	}
	for i, t := range in.Titles {
		switch {
		case t.Length <= 0 || t.Size < 0 || t.Grain < 0 || t.MinPrefix < 0:
			return fmt.Errorf("title %d needs a positive length and no negative size", i)
		case len(t.Rates) != len(in.Proxies) || !within(math.MaxFloat64, t.Rates...):
			return fmt.Errorf("title %d needs a finite request rate for each of %d proxies", i, len(in.Proxies))
		case !within(1, t.Watched...):
			return fmt.Errorf("title %d: a share of viewers must be from 0 to 1", i)
		}
	}
	for j, proxy := range in.Proxies {
		if proxy.Space < 0 {
			return fmt.Errorf("proxy %d has negative space", j)
		}
		for k, peer := range proxy.Peers {
			if peer.Space < 0 || !within(1, peer.Availability) {
				return fmt.Errorf("peer %d of proxy %d needs space of 0 or more and an availability from 0 to 1", k, j)
			}
		}
	}
	return nil
}

func within(most float64, values ...float64) bool {
	for _, value := range values {
		if !(value >= 0 && value <= most) {
			return false
		}
	}
	return true
}
