package proxy

import (
	"cmp"
	"context"
	"errors"
	"path/filepath"
	"runtime"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/copacc/copacc/internal/chunk"
	"github.com/copacc/copacc/internal/daemon"
	"github.com/copacc/copacc/internal/datadir"
	"github.com/copacc/copacc/internal/exchange"
	"github.com/copacc/copacc/internal/fetch"
	"github.com/copacc/copacc/internal/name"
	"github.com/copacc/copacc/internal/node"
	"github.com/copacc/copacc/internal/store"
	"github.com/copacc/copacc/proxy/internal/catalog"
	"github.com/copacc/copacc/proxy/internal/cluster"
	"github.com/copacc/copacc/proxy/internal/holding"
	"github.com/copacc/copacc/proxy/internal/hours"
	"github.com/copacc/copacc/proxy/internal/listings"
	"github.com/copacc/copacc/proxy/internal/members"
	"github.com/copacc/copacc/proxy/internal/overlay"
	"github.com/copacc/copacc/proxy/internal/planning"
	"github.com/copacc/copacc/proxy/internal/process"
	"github.com/copacc/copacc/proxy/internal/rewards"
	"github.com/copacc/copacc/proxy/internal/savings"
	"github.com/copacc/copacc/proxy/internal/sharing"
	"github.com/copacc/copacc/proxy/internal/supply"
	"github.com/copacc/copacc/proxy/internal/takedown"
	"github.com/copacc/copacc/proxy/internal/titles"
	"github.com/copacc/copacc/proxy/internal/uplink"
	"github.com/copacc/copacc/wire"
)

// swarm is libp2p as the parts see it, each through an interface of its own.
type swarm struct {
	*node.Node
	*exchange.Client
	traffic *savings.Traffic
}

// Deliver hands a chunk to a node, and counts its bytes.
func (s swarm) Deliver(ctx context.Context, to peer.ID, d exchange.Delivery) (bool, error) {
	kept, err := s.Client.Deliver(ctx, to, d)
	if err == nil {
		s.traffic.Sent(s.IsProxy(to), len(d.Chunk.Data))
	}
	return kept, err
}

// open builds the parts from the lowest up, with their saved state, and starts
// nothing. Where a part has news for a higher one, it gets a function that finds
// that part when it is called.
func (p *Proxy) open() error {
	core := p.core
	env := process.Env{Self: p.id, Started: p.started, Log: core.Log, Ctx: core.Ctx, Go: core.Go, Sleep: core.Sleep}
	network, news := swarm{core.Node, core.Client, &p.traffic}, supply.NewNews()
	for _, step := range []func(process.Env, swarm, *supply.News) error{p.openTitles, p.openMembers, p.openHolding, p.openSupply, p.openPlanning, p.openJobs} {
		if err := step(env, network, news); err != nil {
			return err
		}
	}
	var err error
	if p.takedown, err = takedown.Open(takedown.Config{Core: core, Titles: p.titles, Members: p.members, Overlay: p.overlay, Supply: p.supply}); err != nil {
		return err
	}
	p.fetcher = fetch.New(fetch.Config{
		Network: p.own(), Disk: ownDisk{core.Store, p.hot, p.holding}, MemoryBytes: readAheadMemory,
		Changed: func() { daemon.Signal(p.viewings) },
		Played:  func(bytes int, _ bool) { p.traffic.Gateway.Add(int64(bytes)) },
	})
	if p.registerMetrics(); p.config.HTTP == "" {
		return nil
	}
	return p.listen()
}

func (p *Proxy) own() ownNetwork { return ownNetwork{p.id, p.titles, p.supply, p.listings} }

func (p *Proxy) openTitles(env process.Env, network swarm, news *supply.News) (err error) {
	schedule, err := p.config.Uplink.schedule()
	if err != nil {
		return err
	}
	p.uplink = uplink.New(schedule)
	if err := p.setLibraries(nil, p.config.Libraries); err != nil {
		return err
	}
	records, err := catalog.Open(p.core.Dir.DB, filepath.Join(p.core.Dir.Path, datadir.CIDFolder))
	p.titles = titles.New(titles.Config{
		Env: env, Catalog: records, Libraries: &p.libraries, Sign: network.Sign, OnAmend: news.RecordChanged,
		OnRetire: func(id wire.TitleID) {
			p.planning.Forget(id)
			p.pins.Forget(id)
			p.core.Store.Drop(id)
			p.holding.Pool.Forget(id)
		},
	})
	return err
}

func (p *Proxy) openMembers(env process.Env, network swarm, news *supply.News) (err error) {
	const key = "members"
	var saved map[string]members.History
	if err := daemon.LoadJSON(p.core, key, &saved); err != nil {
		return err
	}
	p.members, err = members.New(members.Config{
		Env: env, Network: network, Saved: saved,
		Save:     func(all map[string]members.History) error { return daemon.SaveJSON(p.core, key, all) },
		Layout:   func() *wire.Layout { return p.pins.Layout() },
		Share:    func(id peer.ID) chunk.Sets { return p.pins.Share(id) },
		Account:  func(id peer.ID) *wire.Account { return p.rewards.Account(id) },
		Channel:  func(id peer.ID) *wire.Channel { return p.sharing.Channel(id) },
		OnChange: func() { p.planning.Changed() },
		OnArrive: func(id peer.ID) { p.core.Go(func() { network.Consult(p.core.Ctx, id) }) },
		OnSource: news.AllChanged, OnFirm: func(id wire.TitleID) { p.holding.Pool.Changed(id) },
		OnHoldings: news.HoldingsChanged, OnViewing: p.observe, OnTraffic: p.traffic.Reported,
	})
	if err != nil {
		return daemon.Damaged(p.core.Dir, key, err)
	}
	return nil
}

func (p *Proxy) openHolding(env process.Env, network swarm, news *supply.News) (err error) {
	p.pins, err = holding.LoadPins(holding.PinsConfig{
		Env: env, State: p.core, Dir: p.core.Dir, OnApply: p.members.Notify,
		OpenStore: func(pinned chunk.Sets) (*store.Store, error) {
			err := p.core.OpenStore(p.config.CacheBytes, pinned, func(key chunk.Key, _ bool) {
				news.HoldingsChanged(key.Title)
				p.holding.Pool.Changed(key.Title)
			})
			return p.core.Store, err
		},
	})
	if err != nil {
		return err
	}
	if p.cluster, err = p.newCluster(); err != nil {
		return err
	}
	p.overlay = overlay.New(overlay.Config{
		Env: env, Cluster: p.cluster, Send: network.Ask,
		Answer: func(ctx context.Context, question *wire.Question) (*wire.Answer, error) {
			return p.answer(ctx, node.Member{ID: p.id, Role: wire.Role_ROLE_PROXY}, question)
		},
	})
	p.holding = holding.New(holding.Config{
		Env: env, Network: network, Cut: string(p.config.Cut), Store: p.core.Store, Pins: p.pins,
		Titles: p.titles, Members: p.members, Overlay: p.overlay, OnCID: news.CIDSeen,
		OnEnter: func(t *titles.Title, index int, c *chunk.Chunk, via wire.Via) { p.sharing.Forward(t, index, c, via) },
	})
	return nil
}

func (p *Proxy) openSupply(env process.Env, network swarm, news *supply.News) error {
	c := p.config.Sharing
	choice, err := c.choice()
	if err != nil {
		return err
	}
	choice.Paths = p.config.Planning.paths()
	p.sharing, err = sharing.New(sharing.Config{
		Env: env, Network: network, Choice: choice, Multicast: sharing.Multicast{Group: c.Multicast, Interface: c.MulticastInterface, Rate: c.MulticastRate},
		Store: p.core.Store, Pins: p.pins, Recent: p.holding.Recent, Declined: p.holding.Pool.Declined, Titles: p.titles, Members: p.members, Overlay: p.overlay,
		Offer:       func(d exchange.Delivery) bool { return p.fetcher.Offer(p.id, d) },
		OnMulticast: func(bytes int) { p.traffic.Sent(false, bytes) },
	})
	p.supply = supply.New(supply.Config{
		Env: env, Network: network, Name: p.core.Name, Revalidate: p.revalidate, Dir: p.core.Dir, Store: p.core.Store,
		Titles: p.titles, Members: p.members, Overlay: p.overlay, Holding: p.holding, Sharing: p.sharing, News: news,
		OnWant: func(t *titles.Title) { p.planning.Met(t) }, OnDeleted: func(n name.Name) { p.takedown.Deleted(n) },
	})
	p.listings = listings.New(listings.Config{Env: env, Dir: p.core.Dir, Source: p.supply, Every: p.config.IndexEvery})
	return err
}

// openPlanning builds the planner, and the two parts that stand on it.
func (p *Proxy) openPlanning(env process.Env, network swarm, _ *supply.News) (err error) {
	if err := cmp.Or(p.config.Planning.Check(), p.config.Rewards.Check()); err != nil {
		return err
	}
	offPeak, _ := hours.Parse(p.config.Planning.OffPeak) // checked above
	p.planning, err = planning.New(planning.Config{
		Env: env, Network: network, State: p.core, Paths: p.config.Planning.paths(), OffPeak: offPeak, Cut: string(p.config.Cut), Scheme: p.sharing.Scheme,
		Multicast: p.sharing.Choice.Multicast, Placement: p.config.Planning.Placement, Bandwidth: p.core.Client.Cap, LastHopShare: p.traffic.LastHopShare,
		Store: p.core.Store, Pins: p.pins, Titles: p.titles, Members: p.members, Overlay: p.overlay, Holding: p.holding, Supply: p.supply,
	})
	if err != nil {
		return err
	}
	p.rewards, err = rewards.New(rewards.Config{
		Env: env, Settings: p.config.Rewards.withDefaults().settings(p.config.CacheBytes), Network: network, State: p.core, DB: p.core.Dir.DB,
		Metrics: p.core.Metrics, Store: p.core.Store, Pins: p.pins, Titles: p.titles, Members: p.members, Overlay: p.overlay,
		SavingsAt: p.planning.SavingsAt, OnLend: p.planning.Resized,
		OnCheck: func(member peer.ID, bytes int) { p.traffic.Checked(network.IsProxy(member), bytes) },
	})
	if err != nil {
		return err
	}
	p.savings, err = savings.New(savings.Config{
		Env: env, State: p.core, Metrics: p.core.Metrics, Traffic: &p.traffic, Received: p.core.Received.Totals, Proxies: network.Proxies,
		Popular: p.planning.Popular, Store: p.core.Store, Pins: p.pins, Titles: p.titles, Members: p.members, Overlay: p.overlay,
	})
	return err
}

func (p *Proxy) newCluster() (*cluster.Cluster, error) {
	const termKey = "term"
	term := &wire.Term{}
	if err := p.core.LoadMessage(termKey, term); err != nil {
		return nil, err
	}
	return cluster.New(cluster.Config{
		Directory: p.core.Node, Term: term, Log: p.core.Log,
		SaveTerm: func(term *wire.Term) error { return p.core.SaveMessage(termKey, term) },
		Self: func() *wire.ProxyState {
			cache := p.core.Cache()
			return &wire.ProxyState{
				// Cores count first, and then the disk.
				Strength: uint64(runtime.NumCPU())<<40 | uint64(p.config.CacheBytes>>20),
				Name:     p.core.Name, Libraries: p.libraries.Names(),
				CacheUsed: cache.Used, CacheLimit: cache.Limit, Peers: uint32(p.members.Count()),
			}
		},
		Call: func(ctx context.Context, to peer.ID, call *wire.ClusterCall) (*wire.ClusterReply, error) {
			answer, err := p.core.Client.Ask(ctx, to, &wire.Question{Kind: &wire.Question_Cluster{Cluster: call}})
			if err == nil && answer.GetCluster() == nil {
				err = errors.New("the proxy answered another question")
			}
			return answer.GetCluster(), err
		},
	}), nil
}
