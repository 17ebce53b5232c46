package rewards

import (
	"math"

	"github.com/libp2p/go-libp2p/core/peer"
	"google.golang.org/protobuf/proto"

	"github.com/copacc/copacc/internal/model/reward"
	"github.com/copacc/copacc/internal/units"
	"github.com/copacc/copacc/wire"
)

const awardKey = "award"

// loadAward puts the last game's outcome in force again, if the rules are the same.
func (r *Rewards) loadAward() error {
	r.award = &wire.Award{}
	if err := r.State.LoadMessage(awardKey, r.award); err != nil {
		return err
	}
	if !r.played() || !proto.Equal(r.award.Rules, r.rules) {
		r.award = &wire.Award{}
	}
	r.lend(r.award)
	return nil
}

// lend sets the disk cap. The capacity never exceeds the configured cache.
func (r *Rewards) lend(award *wire.Award) {
	if award.Units != nil {
		*award.Units = min(*award.Units, uint32(r.Cost.Capacity))
		r.Store.SetLimit(int64(*award.Units) * r.UnitBytes)
	}
}

// price returns the credits for one unit and period.
func (r *Rewards) price() float64 {
	if r.fixed() {
		return 1
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.award.Price
}

// plays refuses a game unless the coordinator hosts it, under this proxy's rules.
func (r *Rewards) plays(host peer.ID, rules *wire.RewardRules) error {
	switch err := r.agrees(rules); {
	case err != nil:
		return err
	case !r.played():
		return wire.Fail(wire.Cause_CAUSE_REFUSED, "it has a fixed price; give all proxies the same --rewards")
	case r.Overlay.View().Coordinator != host:
		return wire.Fail(wire.Cause_CAUSE_LATER, "it follows another coordinator")
	}
	return nil
}

func validPrice(price float64) bool { return price >= 0 && !math.IsInf(price, 0) }

var errBadGame = wire.Fail(wire.Cause_CAUSE_REFUSED, "a figure of the game is out of range")

// bid answers a round of prices from this proxy's own cost curve.
func (r *Rewards) bid(host peer.ID, round *wire.PriceRound) (bids []*wire.Bid, err error) {
	if err := r.plays(host, round.Rules); err != nil {
		return nil, err
	}
	for i, price := range round.Prices {
		if i >= reward.MaxPrices || !validPrice(price) {
			return nil, errBadGame
		}
	}
	for _, offer := range r.Cost.Answer(reward.Question{Prices: round.Prices, Shadow: round.Shadow}) {
		bids = append(bids, &wire.Bid{Units: uint32(offer.Units), Cost: offer.Cost})
	}
	return bids, nil
}

// move answers with this proxy's best response.
func (r *Rewards) move(host peer.ID, t *wire.Turn) ([]*wire.Bid, error) {
	if err := r.plays(host, t.Rules); err != nil {
		return nil, err
	}
	turn := reward.Turn{Revenue: reward.Revenue{A: t.A, Theta: t.Theta, B: t.B}, Others: int(t.Others), Current: int(t.Current)}
	if t.TotalPricing {
		turn.Pricing = reward.Total
	}
	if turn.Revenue.Check() != nil || t.Others > math.MaxInt32-reward.MaxUnits || t.Current > reward.MaxUnits {
		return nil, errBadGame
	}
	return []*wire.Bid{{Units: uint32(r.Cost.Respond(turn))}}, nil
}

// accept puts a game's outcome in force.
func (r *Rewards) accept(host peer.ID, award *wire.Award) error {
	if err := r.plays(host, award.Rules); err != nil {
		return err
	}
	if !validPrice(award.Price) {
		return errBadGame
	}
	r.awarding.Lock()
	defer r.awarding.Unlock()
	// Only this function replaces r.award, so it may read it.
	if award = proto.CloneOf(award); award.Units == nil && r.award.Units != nil {
		award.Units = new(*r.award.Units)
	}
	if !proto.Equal(award, r.award) {
		if err := r.State.SaveMessage(awardKey, award); err != nil {
			return err
		}
		r.lend(award)
		r.OnLend()
		r.Log.Info("a reward game has ended", "price", award.Price, "lending", units.Size(r.Store.Usage().Limit))
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	r.award, r.problem = award, ""
	return nil
}
