package reward

import (
	"errors"
	"math"
	"math/rand/v2"
	"slices"
	"testing"
)

// thesis is the market of Table 4.2 of the COPACC thesis.
func thesis(p Pricing) Market {
	return Market{Revenue{15, 0.03, 0}, p, []Cost{
		{10, 0.06, 0, 50}, {10, 0.06, 15, 50}, {15, 0.08, 0, 50}, {8, 0.12, 10, 50}, {10, 0.04, 0, 50},
	}}
}

func establish(m Market, ask Ask) Outcome { return EstablishPrice(m.Revenue, len(m.Costs), ask) }
func shadow(m Market, ask Ask) Outcome    { return ShadowPrices(m.Revenue, m.Pricing, len(m.Costs), ask) }

func wantSupply(t *testing.T, o Outcome, want ...int) {
	t.Helper()
	if !slices.Equal(o.Supply, want) {
		t.Errorf("supply is %v, want %v", o.Supply, want)
	}
}

func near(t *testing.T, what string, got, want, within float64) {
	t.Helper()
	if !(math.Abs(got-want) <= within) {
		t.Errorf("%s is %v, want %v", what, got, want)
	}
}

func TestThesisNonCooperativeInEveryOrder(t *testing.T) {
	var permute func(order []int)
	permute = func(order []int) {
		for i := range 5 {
			if !slices.Contains(order, i) {
				permute(append(order, i))
			}
		}
		if len(order) < 5 {
			return
		}
		m, want := thesis(Marginal), make([]int, 5)
		for at, i := range order {
			m.Costs[at], want[at] = thesis(Marginal).Costs[i], []int{13, 20, 0, 13, 20}[i]
		}
		o, err := m.NonCooperative()
		if err != nil {
			t.Fatal(err)
		}
		wantSupply(t, o, want...)
	}
	permute(nil)
}

func TestThesisProfit(t *testing.T) {
	m := thesis(Marginal)
	for _, o := range []Outcome{m.Profit(), establish(m, m.Ask)} {
		wantSupply(t, o, 0, 26, 0, 12, 27)
		near(t, "price", o.Price, 1.155, 0.0005)
		if m.NetProfit(o) < 353.79 {
			t.Errorf("net profit is only %v", m.NetProfit(o))
		}
		o.Price = 1.155
		near(t, "net profit at the rounded price", m.NetProfit(o), 353.79, 0.005)
	}
}

func TestThesisUtility(t *testing.T) {
	m := thesis(Marginal)
	for _, o := range []Outcome{m.MaxUtility(), shadow(m, m.Ask)} {
		wantSupply(t, o, 0, 20, 0, 9, 0)
		near(t, "social utility", m.SocialUtility(o), 161.65, 0.005)
		near(t, "net profit", m.NetProfit(o), 108.28, 0.005)
	}
	m = thesis(Total)
	for _, o := range []Outcome{m.MaxUtility(), shadow(m, m.Ask)} {
		wantSupply(t, o, 0, 30, 0, 14, 33)
		near(t, "social utility", m.SocialUtility(o), 375.41, 0.005)
		near(t, "net profit", m.NetProfit(o), 0, 0)
	}
}

// randomMarket also makes the awkward cases: twins, flat and free costs, no
// capacity, shifted revenue, and markets that nobody should enter.
func randomMarket(seed uint64, proxies, capacity int) Market {
	random := rand.New(rand.NewPCG(seed, 7))
	spread := func(low, high float64) float64 { return low * math.Pow(high/low, random.Float64()) }
	size, money := float64(capacity), spread(1e-6, 1e9)
	m := Market{Revenue: Revenue{A: money * spread(10, 2000) / size, Theta: spread(0.05, 5) / size}, Pricing: Pricing(random.IntN(2))}
	if random.IntN(4) == 0 {
		m.Revenue.B = (random.Float64() - 0.5) * size / 2
	}
	for i := range 1 + random.IntN(proxies) {
		c := Cost{money * spread(1, 50), spread(0.3, 8) / size, random.Float64() * size / 2, random.IntN(capacity + 1)}
		switch n := random.IntN(20); {
		case n == 0:
			c.A = 0
		case n == 1:
			c.Theta = 0
		case n < 6 && i > 0:
			c = m.Costs[i-1]
		}
		m.Costs = append(m.Costs, c)
	}
	return m
}

// bruteForce tries every supply. For the profit game it prices each at the
// least that makes every proxy prefer its part to any other amount.
func bruteForce(m Market) (profit, utility float64) {
	supply := make([]int, len(m.Costs))
	var try func(proxy int, lowest, highest float64)
	try = func(proxy int, lowest, highest float64) {
		if proxy == len(supply) {
			o := Outcome{Supply: supply, Price: lowest}
			if lowest < highest {
				profit = max(profit, m.NetProfit(o))
			}
			o.Price = m.Pricing.price(m.Revenue, o.Total())
			utility = max(utility, m.SocialUtility(o))
			return
		}
		c := m.Costs[proxy]
		for s := range c.Capacity + 1 {
			low, high := lowest, highest
			for other := range c.Capacity + 1 {
				if even := (c.At(s) - c.At(other)) / float64(s-other); other < s {
					low = max(low, even)
				} else if other > s {
					high = min(high, even)
				}
			}
			supply[proxy] = s
			try(proxy+1, low, high)
		}
	}
	try(0, 0, math.Inf(1))
	return profit, utility
}

// shortfall is the 0.0001% of docs/rewards.md.
const shortfall = 1e-6

func checkProtocols(t *testing.T, m Market, profit, utility float64) {
	t.Helper()
	ask := func(proxies []int, q Question) map[int][]Offer {
		if len(q.Prices) > MaxPrices || !(slices.Min(q.Prices) >= 0) || math.IsInf(slices.Max(q.Prices), 0) {
			t.Errorf("asked about %v", q.Prices)
		}
		return m.Ask(proxies, q)
	}
	priced, shadowed := establish(m, ask), shadow(m, ask)
	near(t, "profit by pattern search", m.NetProfit(priced), profit, profit*shortfall)
	near(t, "utility by shadow prices", m.SocialUtility(shadowed), utility, utility*shortfall)
	for i, c := range m.Costs {
		if priced.Supply[i] != c.supply(priced.Price) || shadowed.Supply[i] > c.Capacity {
			t.Errorf("proxy %d would not supply %d or %d", i, priced.Supply[i], shadowed.Supply[i])
		}
	}
	if len(priced.Silent)+len(shadowed.Silent) > 0 {
		t.Error("an honest proxy was left out")
	}
	if t.Failed() {
		t.Fatalf("in %+v", m)
	}
}

func TestAllMethodsAgainstBruteForce(t *testing.T) {
	for seed := range uint64(500) {
		m := randomMarket(seed, 4, 12)
		profit, utility := bruteForce(m)
		near(t, "profit with known costs", m.NetProfit(m.Profit()), profit, profit*1e-5)
		near(t, "utility by dynamic programming", m.SocialUtility(m.MaxUtility()), utility, utility*1e-9)
		checkProtocols(t, m, profit, utility)
	}
}

func TestProtocolsInLargeMarkets(t *testing.T) {
	for seed := range uint64(60) {
		m := randomMarket(seed, 30, 200)
		checkProtocols(t, m, m.NetProfit(m.Profit()), m.SocialUtility(m.MaxUtility()))
	}
}

// The revenue's slope underflows at a total that the search for OptQ tries.
func TestAFreeProxyIsNotOverused(t *testing.T) {
	m := Market{Revenue{0.24, 0.0452, 0}, Marginal, []Cost{{Capacity: 56}}}
	wantSupply(t, shadow(m, m.Ask), 22)
}

func TestNobodyGainsByLeavingTheEquilibrium(t *testing.T) {
	for seed := range uint64(300) {
		m := randomMarket(seed, 6, 30)
		o, err := m.NonCooperative()
		if err != nil {
			t.Fatalf("%+v: %v", m, err)
		}
		for i, c := range m.Costs {
			for s := range c.Capacity + 1 {
				moved := Outcome{Supply: slices.Clone(o.Supply)}
				moved.Supply[i] = s
				moved.Price = m.Pricing.price(m.Revenue, moved.Total())
				if m.Utility(moved, i) > m.Utility(o, i) {
					t.Fatalf("%+v: proxy %d prefers %v to %v", m, i, moved.Supply, o.Supply)
				}
			}
		}
	}
}

func TestAFailingProxyIsLeftOut(t *testing.T) {
	m, without := thesis(Total), thesis(Total)
	without.Costs[1].Capacity = 0
	for name, spoil := range map[string]func([]Offer) []Offer{
		"silent":       func([]Offer) []Offer { return nil },
		"short":        func(o []Offer) []Offer { return o[1:] },
		"negative":     func(o []Offer) []Offer { o[0].Units = -1; return o },
		"boundless":    func(o []Offer) []Offer { o[len(o)-1].Units = math.MaxInt; return o },
		"not a number": func(o []Offer) []Offer { o[0].Cost = math.NaN(); return o },
		"falling":      func(o []Offer) []Offer { o[0].Units = 51; return o },
	} {
		for failing := 1; failing <= 2; failing++ {
			t.Run(name, func(t *testing.T) {
				round := 0
				ask := func(proxies []int, q Question) map[int][]Offer {
					answers := m.Ask(proxies, q)
					if round++; round == failing {
						answers[1] = spoil(answers[1])
					} else if round > failing && slices.Contains(proxies, 1) {
						t.Error("it was asked again")
					}
					return answers
				}
				priced := establish(m, ask)
				round = 0
				shadowed := shadow(m, ask)
				wantSupply(t, priced, without.Profit().Supply...)
				wantSupply(t, shadowed, without.MaxUtility().Supply...)
				if !slices.Equal(priced.Silent, []int{1}) || !slices.Equal(shadowed.Silent, []int{1}) {
					t.Errorf("silent: %v and %v", priced.Silent, shadowed.Silent)
				}
			})
		}
	}
}

func TestNobodyAnswers(t *testing.T) {
	nobody := func([]int, Question) map[int][]Offer { return nil }
	for _, m := range []Market{thesis(Total), {Revenue: thesis(Total).Revenue}} {
		for _, o := range []Outcome{establish(m, nobody), shadow(m, nobody)} {
			if o.Total() != 0 || o.Price != 0 || o.Rounds > 1 || len(o.Silent) != len(m.Costs) {
				t.Errorf("got %+v", o)
			}
		}
	}
}

func TestFit(t *testing.T) {
	for _, want := range []Revenue{{15, 0.03, 0}, {4e9, 0.002, 0}, {1e-6, 0.2, 0}} {
		var exact, noisy []Sample
		for i := range 12 {
			exact = append(exact, Sample{float64(10 * i), want.At(10 * i)})
			noisy = append(noisy, Sample{float64(10 * i), want.At(10*i) * (1 + 0.02*math.Cos(float64(2*i)))})
		}
		got, err := Fit(exact)
		rough, roughErr := Fit(noisy)
		if err != nil || roughErr != nil {
			t.Fatal(err, roughErr)
		}
		near(t, "a", got.A, want.A, want.A*1e-6)
		near(t, "theta", got.Theta, want.Theta, want.Theta*1e-6)
		near(t, "revenue fitted through noise", rough.At(55), want.At(55), want.At(55)/50)
	}
	for name, samples := range map[string][]Sample{
		"straight": {{10, 30}, {20, 60}, {40, 120}}, "flat": {{10, 7}, {20, 7}, {40, 7}}, "single": {{10, 5}},
	} {
		got, err := Fit(samples)
		if err != nil {
			t.Fatal(err)
		}
		for _, s := range samples {
			near(t, name, got.At(int(s.Space)), s.Saving, s.Saving/1000)
		}
	}
	if _, err := Fit([]Sample{{0, 5}, {10, 0}}); !errors.Is(err, ErrNoSavings) {
		t.Errorf("got %v, want ErrNoSavings", err)
	}
	if _, err := Fit([]Sample{{10, 5}, {20, math.NaN()}}); err == nil {
		t.Error("fitted a saving that is not a number")
	}
}

// BenchmarkProtocols reports how far each protocol falls short of the exact
// solution, and its rounds, in random markets of up to 20 proxies.
func BenchmarkProtocols(b *testing.B) {
	for name, play := range map[string]func(Market) (o Outcome, got, best float64){
		"pattern search": func(m Market) (Outcome, float64, float64) {
			o := establish(m, m.Ask)
			return o, m.NetProfit(o), m.NetProfit(m.Profit())
		},
		"shadow prices": func(m Market) (Outcome, float64, float64) {
			o := shadow(m, m.Ask)
			return o, m.SocialUtility(o), m.SocialUtility(m.MaxUtility())
		},
	} {
		b.Run(name, func(b *testing.B) {
			rounds, worst := 0, 0.0
			for seed := uint64(0); b.Loop(); seed++ {
				o, got, best := play(randomMarket(seed, 20, 100))
				if rounds += o.Rounds; got < best {
					worst = max(worst, 1-got/best)
				}
			}
			b.ReportMetric(float64(rounds)/float64(b.N), "rounds")
			b.ReportMetric(100*worst, "worst-%-short")
		})
	}
}
