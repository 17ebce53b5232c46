package crowd

import (
	"cmp"

	"github.com/copacc/copacc/internal/model/cost"
)

// tapGain is the share of patching's fetches that tapping must save. It sends
// more to viewers who may leave before they play it.
const tapGain = 0.1

// Choice says which schemes an audience may use.
type Choice struct {
	// Scheme counts only if it is Forced.
	Scheme cost.Scheme
	Forced bool
	// Multicast is set if the last hop has UDP multicast.
	Multicast bool
	// Paths has the costs that thresholds are chosen for. The zero value means the default.
	Paths cost.Paths
}

// Usual returns the scheme of a title whose viewers seldom overlap.
func (c Choice) Usual() cost.Scheme {
	switch {
	case c.Forced:
		return c.Scheme
	case c.Multicast:
		return cost.MPatch
	default:
		return cost.UPatch
	}
}

// pick returns the scheme for so many arrivals per second, and its best threshold.
func (c Choice) pick(title Title, rate float64) (scheme cost.Scheme, threshold float64) {
	model := cost.Model{Scheme: c.Usual(), Paths: cmp.Or(c.Paths, cost.DefaultPaths()), UnicastOnly: !c.Multicast}
	demand := model.Prefixed(rate, title.Length, title.Prefix)
	if !c.Forced {
		// Where the last hop is shared, a prefix that the proxy holds is worth sharing too.
		from := title.Prefix
		if c.Multicast {
			from = 0
		}
		patching, tapping := model.Traffic(demand), cost.Model{Scheme: cost.Tapping}.Traffic(demand)
		if tapping.Fetched(from, title.Length) < (1-tapGain)*patching.Fetched(from, title.Length) {
			return cost.Tapping, 0
		}
	}
	return model.Scheme, model.Threshold(demand)
}
