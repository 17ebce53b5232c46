// Package peer is a member of a COPACC neighborhood: it lends some disk to its
// neighbours, and assembles videos from theirs.
//
// This package has the public types, the routes and the wiring. The parts are
// under internal, and each calls only those after it: backfill, lookup, home,
// lending, archive. News travels the other way through the callbacks that Start
// connects.
package peer

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"sync/atomic"

	"github.com/libp2p/go-libp2p"

	"github.com/copacc/copacc/internal/daemon"
	"github.com/copacc/copacc/internal/exchange"
	"github.com/copacc/copacc/internal/fetch"
	"github.com/copacc/copacc/internal/gateway"
	"github.com/copacc/copacc/internal/node"
	"github.com/copacc/copacc/internal/purge"
	"github.com/copacc/copacc/peer/internal/archive"
	"github.com/copacc/copacc/peer/internal/backfill"
	"github.com/copacc/copacc/peer/internal/home"
	"github.com/copacc/copacc/peer/internal/lending"
	"github.com/copacc/copacc/peer/internal/lookup"
	"github.com/copacc/copacc/wire"
)

// Unlimited is the UploadRate of a peer without an upload cap.
const Unlimited = -1

// readAheadMemory is shared by all of a peer's players.
const readAheadMemory = 12 << 20

// Config says how a peer runs. The zero value is a peer that only watches.
type Config struct {
	// DataDir holds the identity and the cache. Empty means the user's own.
	DataDir string
	// Name is shown to other members. Empty means the computer's name.
	Name string
	// Invite is needed until the data directory has joined a neighborhood.
	Invite string
	// CacheBytes is the disk cap.
	CacheBytes int64
	// UploadRate is the upload cap in bytes per second, or Unlimited. At 0 the
	// peer serves no one.
	UploadRate int64
	// Private keeps neighbours from learning what this peer watches: it talks
	// only to its proxy.
	Private bool
	// Listen holds libp2p multiaddresses.
	Listen []string
	// Advertise holds the multiaddresses that other members are given, for example
	// those of a forwarded port. Empty means this computer's own.
	Advertise []string
	// MDNS looks for the swarm's proxies on the local network too.
	MDNS bool
	// HTTP is the gateway's HOST:PORT. Empty means no gateway.
	HTTP string
	// AllowHosts are further names by which the gateway may be called, and
	// AllowOrigins the web sites whose pages may embed its videos.
	AllowHosts, AllowOrigins []string
	// Log may be nil.
	Log *slog.Logger
	// HostOptions, if set, replace the libp2p host's transports.
	HostOptions []libp2p.Option
}

// Peer is a running peer.
type Peer struct {
	core     *daemon.Core
	config   Config
	archive  *archive.Archive
	backfill *backfill.Queue
	home     *home.Home
	lender   *lending.Lender
	lookup   *lookup.Lookup
	purges   *purges
	fetcher  *fetch.Fetcher
	gateway  *gateway.Server
	// Video bytes handed to players since start, and those of them that were on the disk.
	played, fromDisk atomic.Int64
}

// Start runs a peer until Close. ctx covers only the start, which does not wait
// for a proxy unless the peer has to join.
func Start(ctx context.Context, config Config) (*Peer, error) {
	if config.CacheBytes < 0 || config.UploadRate < Unlimited {
		return nil, errors.New("the disk cap and the upload cap cannot be negative")
	}
	core, err := openCore(config)
	if err != nil {
		return nil, err
	}
	p := &Peer{core: core, config: config}
	if err := p.start(ctx); err != nil {
		return nil, errors.Join(err, p.Close())
	}
	return p, nil
}

func openCore(config Config) (*daemon.Core, error) {
	return daemon.Open(daemon.Config{
		Role: wire.Role_ROLE_PEER, DataDir: config.DataDir, Name: config.Name, Listen: config.Listen, Advertise: config.Advertise, MDNS: config.MDNS,
		HostOptions: config.HostOptions, Log: config.Log,
	})
}

func (p *Peer) start(ctx context.Context) (err error) {
	p.backfill, p.home = backfill.NewQueue(), home.New(p.core)
	p.purges = &purges{Home: p.home, node: p.core.Node, private: p.config.Private, asking: make(chan struct{}, 1)}
	p.archive = archive.New(p.core.Dir, p.purges, p.core.Log, p.backfill.Wake)
	p.lender, err = lending.Open(p.core, lending.Config{
		CacheBytes: p.config.CacheBytes, UploadRate: p.config.UploadRate, Private: p.config.Private,
		Stored: p.stored, Offered: p.home.Report, Withheld: func() bool { return !p.purges.informed.Load() },
	})
	if err == nil {
		p.purges.log, err = purge.Open(p.core, p.dropPurged)
	}
	if err != nil {
		return err
	}
	p.lookup = lookup.New(p.core, p.archive, p.purges, p.lender, p.config.Private)
	p.fetcher = fetch.New(fetch.Config{
		Network: p.lookup, Disk: disk{p.core.Store, p.archive, p.lender.Upload}, MemoryBytes: readAheadMemory, Book: p.core.Client.Book,
		Changed: p.home.Report, Played: p.countPlayed, Distant: p.lookup.Distant,
	})
	if p.config.HTTP != "" {
		if err := p.listen(); err != nil {
			return err
		}
		// It answers while the peer joins, so that status and doctor can say so.
		p.gateway.Start()
		if err := p.core.Dir.Publish(p.gateway.URL()); err != nil {
			return err
		}
	}
	if p.config.Invite != "" {
		if err := home.Join(ctx, p.core, p.config.Invite); err != nil {
			return err
		}
	}
	p.purges.log.Serve(p.lender.TalksTo)
	p.core.Go(func() { p.purges.log.Run(p.purges.attached) })
	exchange.ServeQuestions(p.core.Node, func(ctx context.Context, from node.Member, question *wire.Question) (*wire.Answer, error) {
		p.purges.catchUp(ctx)
		return p.lookup.Answer(ctx, from, question)
	})
	exchange.ServeDeliveries(p.core.Node, p.accept)
	p.core.Go(func() {
		p.home.Run(home.Config{
			Private: p.config.Private, Lender: p.lender, Viewers: p.fetcher, Traffic: p.traffic,
			Accept: p.accept, Attaching: p.purges.ask,
			Attached: func() { p.purges.began(); p.backfill.Wake() },
			Detached: func(ctx context.Context) { p.purges.catchUp(ctx); p.lookup.Provide(ctx) },
		})
	})
	p.core.Go(func() {
		p.backfill.Run(p.core.Ctx, backfill.Config{
			Store: p.core.Store, Source: p.lookup, Flush: p.archive.Flush, Log: p.core.Log,
			Prune: func(keep []wire.TitleID) error { return archive.Prune(p.core.Dir, keep) },
		})
	})
	return nil
}

// Close stops the peer and waits until it has stopped.
func (p *Peer) Close() error {
	var unsaved error
	err := p.core.Close(func() {
		if p.fetcher != nil {
			p.fetcher.Close()
		}
		p.gateway.Close()
	}, func() {
		p.archive.Flush()
		unsaved = p.home.SaveIdentity()
	})
	return errors.Join(err, unsaved)
}

// Cloned is closed when the proxy has found this peer's identity on another computer
// too. Close the peer and Start it again: it then has an identity of its own.
func (p *Peer) Cloned() <-chan struct{} { return p.home.Cloned() }

// ID returns the peer's libp2p peer ID.
func (p *Peer) ID() string { return p.core.Node.ID().String() }

// URL returns the gateway's address, such as "http://127.0.0.1:4660", or "".
func (p *Peer) URL() string { return p.gateway.URL() }

// Join makes a data directory a member of a neighborhood. No peer may be
// running on it.
func Join(ctx context.Context, dataDir, invite string) error {
	core, err := openCore(Config{DataDir: dataDir})
	if err != nil {
		return err
	}
	return errors.Join(home.Join(ctx, core, invite), core.Close(nil, nil))
}

// Leave forgets a data directory's neighborhood and deletes its cache. No peer
// may be running on it.
func Leave(dataDir string) error {
	core, err := openCore(Config{DataDir: dataDir})
	if err != nil {
		return err
	}
	if err = core.OpenStore(0, nil, nil); err == nil {
		err = leave(core)
	}
	return errors.Join(err, core.Close(nil, nil))
}

func leave(core *daemon.Core) error {
	if !core.Node.Joined() {
		return fmt.Errorf("%s has not joined a neighborhood", core.Dir.Path)
	}
	if err := errors.Join(lending.Erase(core), home.Forget(core), archive.Prune(core.Dir, nil)); err != nil {
		return err
	}
	return core.Node.Leave()
}
