// Package proxy is the hub of a COPACC neighborhood. It stands in front of the
// origins, says what is true of each title, holds prefixes, knows which peer
// holds what, and cooperates with the other proxies of its swarm.
package proxy

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"github.com/libp2p/go-libp2p"
	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/copacc/copacc/internal/chunk"
	"github.com/copacc/copacc/internal/daemon"
	"github.com/copacc/copacc/internal/exchange"
	"github.com/copacc/copacc/internal/fetch"
	"github.com/copacc/copacc/internal/gateway"
	"github.com/copacc/copacc/internal/node"
	"github.com/copacc/copacc/internal/units"
	"github.com/copacc/copacc/proxy/internal/cluster"
	"github.com/copacc/copacc/proxy/internal/holding"
	"github.com/copacc/copacc/proxy/internal/hot"
	"github.com/copacc/copacc/proxy/internal/listings"
	"github.com/copacc/copacc/proxy/internal/members"
	"github.com/copacc/copacc/proxy/internal/overlay"
	"github.com/copacc/copacc/proxy/internal/planning"
	"github.com/copacc/copacc/proxy/internal/prefetch"
	"github.com/copacc/copacc/proxy/internal/rewards"
	"github.com/copacc/copacc/proxy/internal/savings"
	"github.com/copacc/copacc/proxy/internal/sharing"
	"github.com/copacc/copacc/proxy/internal/supply"
	"github.com/copacc/copacc/proxy/internal/takedown"
	"github.com/copacc/copacc/proxy/internal/titles"
	"github.com/copacc/copacc/proxy/internal/uplink"
	"github.com/copacc/copacc/wire"
)

const (
	// DefaultInviteLife is how long an invite lasts unless told otherwise.
	DefaultInviteLife = 7 * 24 * time.Hour
	// readAheadMemory is shared by all players on the proxy's own gateway.
	readAheadMemory = 64 << 20
	// hotMemory holds what several of them are reading from the disk.
	hotMemory = 128 << 20
)

// Config says how a proxy runs.
type Config struct {
	// DataDir holds the identity, the manifests and the cache. Empty means the user's own.
	DataDir string
	// Name is shown to other members. Empty means the computer's name.
	Name string
	// Invite joins other proxies. Without it, a first start founds a swarm.
	Invite    string
	Libraries []Library
	// Revalidate is how long a file counts as unchanged before its origin is asked again.
	Revalidate time.Duration
	// IndexEvery is how often all folders are read for search while nobody searches.
	// 0 means that they are read only when somebody does.
	IndexEvery time.Duration
	// CacheBytes is the disk cap.
	CacheBytes int64
	// Bandwidth caps the bytes of video per second that it sends to other nodes. 0 means no cap.
	Bandwidth int64
	Uplink    Uplink
	Cut       Cut
	Planning  Planning
	Sharing   Sharing
	Rewards   Rewards
	// Listen holds libp2p multiaddresses.
	Listen []string
	// Advertise holds the multiaddresses that other members are given, for example
	// those of a forwarded port. Empty means this computer's own.
	Advertise []string
	// MDNS announces the proxy on the local network.
	MDNS bool
	// HTTP is the HOST:PORT of the gateway and the dashboard. Empty means neither.
	HTTP string
	// HTTPS is a further address for the gateway and for fronted sites. It needs HTTP too.
	HTTPS HTTPS
	// AllowHosts are further names by which the gateway may be called, and
	// AllowOrigins the web sites whose pages may embed its videos.
	AllowHosts, AllowOrigins []string
	// OnReload, if set, is what "coproxy reload" calls. It reads the configuration
	// again, and passes it to Reload.
	OnReload func(reload func(Config) error) (Reloaded, error)
	// Log may be nil.
	Log *slog.Logger
	// HostOptions, if set, replace the libp2p host's transports.
	HostOptions []libp2p.Option
}

// Proxy is a running proxy.
type Proxy struct {
	core    *daemon.Core
	config  Config
	id      peer.ID
	started time.Time
	// serving is closed when the start is complete.
	serving chan struct{}
	// inForce is config, with what Reload has changed.
	inForce   atomic.Pointer[Config]
	reloading sync.Mutex

	// The parts, from the lowest up. Each calls only those before it.
	uplink    *uplink.Link
	libraries titles.Libraries
	titles    *titles.Table
	members   *members.Table
	cluster   *cluster.Cluster
	overlay   *overlay.Overlay
	pins      *holding.Pins
	holding   *holding.Holding
	sharing   *sharing.Sharing
	supply    *supply.Supply
	listings  *listings.Listings
	takedown  *takedown.Takedown
	planning  *planning.Planner
	rewards   *rewards.Rewards
	jobs      *prefetch.Jobs
	savings   *savings.Savings
	traffic   savings.Traffic

	// The proxy's own gateway.
	fetcher  *fetch.Fetcher
	hot      *hot.Cache
	viewings chan struct{}
	gateway  *gateway.Server
}

func (c Config) check() error {
	if c.CacheBytes < 0 || c.Revalidate < 0 || c.Bandwidth < 0 {
		return errors.New("the disk cap, the bandwidth and the time between revalidations cannot be negative")
	}
	if c.HTTPS.Addr != "" && c.HTTP == "" {
		return errors.New("HTTPS needs an HTTP address too, which may be on loopback")
	}
	return cmp.Or(c.Cut.Check(), c.HTTPS.Check())
}

// Start runs a proxy until Close. ctx covers only the start.
func Start(ctx context.Context, config Config) (*Proxy, error) {
	if err := config.check(); err != nil {
		return nil, err
	}
	core, err := daemon.Open(daemon.Config{
		Role: wire.Role_ROLE_PROXY, DataDir: config.DataDir, Name: config.Name, Listen: config.Listen, Advertise: config.Advertise, MDNS: config.MDNS,
		HostOptions: config.HostOptions, Log: config.Log,
	})
	if err != nil {
		return nil, err
	}
	p := &Proxy{core: core, config: config, id: core.Node.ID(), started: time.Now(), serving: make(chan struct{}), hot: hot.New(hotMemory), viewings: make(chan struct{}, 1)}
	p.inForce.Store(&config)
	if err = p.open(); err == nil {
		err = p.start(ctx)
	}
	if err != nil {
		return nil, errors.Join(err, p.Close())
	}
	return p, nil
}

func (p *Proxy) start(ctx context.Context) (err error) {
	if p.gateway != nil {
		// It answers while the proxy joins, so that status and doctor can say so.
		p.gateway.Start()
		if err := p.core.Dir.Publish(p.gateway.URL()); err != nil {
			return err
		}
	}
	n := p.core.Node
	joining := p.config.Invite != "" && !n.Joined()
	if p.config.Invite != "" {
		err = p.core.Join(ctx, p.config.Invite)
	} else if !n.Joined() {
		err = n.Found()
	}
	if err != nil {
		return err
	}
	p.takedown.Start(ctx)
	p.core.Client.SetCap(units.Rate(p.config.Bandwidth))
	p.core.Client.Serve(exchange.Supplier{
		Local: p.supply.Local,
		Obtain: func(ctx context.Context, to node.Member, want exchange.Want) (*chunk.Chunk, wire.Via, error) {
			got, via, err := p.supply.Obtain(ctx, to, want)
			return got, via, p.unlessStopping(ctx, err)
		},
		Sent:    func(to node.Member, bytes int) { p.traffic.Sent(to.Role == wire.Role_ROLE_PROXY, bytes) },
		Drained: func(to node.Member, rate units.Rate) { p.members.Drained(to.ID, rate) },
	})
	p.core.Client.ServeResponses(p.respond)
	exchange.ServeDeliveries(n, func(from peer.ID, d exchange.Delivery) bool {
		p.core.Received.From(from, len(d.Chunk.Data))
		return p.holding.Accept(from, d)
	})
	n.Handle(wire.ProtocolHome, p.members.Serve)
	for _, work := range []func(){
		func() { p.cluster.Run(p.core.Ctx) }, p.supply.Run, p.members.Run, p.watchOwnViewings,
		p.listings.Run, p.jobs.Run, p.planning.Run, p.sharing.Run, p.rewards.Run, p.savings.Run,
	} {
		p.core.Go(work)
	}
	p.core.Every(time.Minute, p.titles.Sweep)
	p.core.Every(time.Minute, p.holding.Sweep)
	p.core.Go(p.expire)
	if joining {
		p.cluster.Introduce(ctx)
	}
	close(p.serving)
	return nil
}

// unlessStopping holds back a failure that may be due to the proxy's own stop
// until the asker's stream has ended. A member takes an answer as final, but
// turns to another proxy when it gets none.
func (p *Proxy) unlessStopping(ctx context.Context, err error) error {
	if err != nil && p.core.Ctx.Err() != nil {
		select {
		case <-ctx.Done():
		case <-time.After(time.Second):
		}
	}
	return err
}

// Close stops the proxy and waits until it has stopped.
func (p *Proxy) Close() error {
	return p.core.Close(func() {
		if p.fetcher != nil {
			p.fetcher.Close()
		}
		p.gateway.Close()
		p.libraries.Close()
	}, func() {
		if p.holding != nil {
			p.holding.Recent.Clear()
		}
		p.hot.Clear()
	})
}

// ID returns the proxy's libp2p peer ID.
func (p *Proxy) ID() string { return p.id.String() }

// URL returns the address of the gateway and the dashboard, or "".
func (p *Proxy) URL() string { return p.gateway.URL() }

// InvitePeer returns an invite that admits peers for a time.
func (p *Proxy) InvitePeer(life time.Duration) (string, error) {
	invite, _, err := p.core.Node.Invite(wire.Role_ROLE_PEER, life)
	return invite, err
}

// InviteProxy returns an invite that admits proxies for a time.
func (p *Proxy) InviteProxy(life time.Duration) (string, error) {
	invite, _, err := p.core.Node.Invite(wire.Role_ROLE_PROXY, life)
	return invite, err
}

// Withdraw ends an invite early. Those who joined on it stay.
func (p *Proxy) Withdraw(invite string) error { return p.enforce(p.core.Node.Withdraw(invite)) }

// Revoke puts a member out of the swarm for good.
func (p *Proxy) Revoke(id string) error {
	member, err := peer.Decode(id)
	if err != nil {
		return fmt.Errorf("%q is not a peer ID; 'coproxy status' lists them, and each starts with 12D3", id)
	}
	return p.enforce(p.core.Node.Revoke(member))
}

// Replan has the coordinator make a new plan now, and returns when it is in
// force on all live proxies. Long copying goes on after that.
func (p *Proxy) Replan(ctx context.Context) (Plan, error) { return p.planning.Replan(ctx) }

// WriteCredits writes the ledger as one JSON object, whose "credits" lists what
// each member earned in each period.
func (p *Proxy) WriteCredits(w io.Writer) error { return p.rewards.WriteJSON(w) }

// Backup writes the proxy's hard state, from which "coproxy restore" makes a data
// directory. It holds the proxy's key.
func (p *Proxy) Backup(w io.Writer) error {
	// A full disk is no reason to go without a backup: it lacks only the latest addresses.
	_ = p.core.Node.Flush()
	return p.core.Dir.Backup(w)
}

// enforce has the live proxies take in a change of the roster, unless that has failed.
func (p *Proxy) enforce(err error) error {
	if err == nil {
		p.cluster.SpreadRoster(p.core.Ctx)
	}
	return err
}
