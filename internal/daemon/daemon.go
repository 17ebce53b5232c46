// Package daemon assembles what a peer and a proxy both stand on: a data
// directory, a libp2p node, a chunk store and the counts of what arrives.
package daemon

import (
	"context"
	"errors"
	"log/slog"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/libp2p/go-libp2p"
	"github.com/prometheus/client_golang/prometheus"

	"github.com/copacc/copacc/internal/api"
	"github.com/copacc/copacc/internal/chunk"
	"github.com/copacc/copacc/internal/datadir"
	"github.com/copacc/copacc/internal/exchange"
	"github.com/copacc/copacc/internal/node"
	"github.com/copacc/copacc/internal/store"
	"github.com/copacc/copacc/wire"
)

// joinPatience is how long a first join waits for a proxy that is still starting.
const joinPatience = 15 * time.Second

// Config says how a node starts.
type Config struct {
	Role        wire.Role
	DataDir     string
	Name        string
	Listen      []string
	Advertise   []string
	MDNS        bool
	HostOptions []libp2p.Option
	Log         *slog.Logger
}

// Core is a running node without its role's behaviour.
type Core struct {
	Name     string
	Log      *slog.Logger
	Dir      *datadir.Dir
	Node     *node.Node
	Store    *store.Store
	Client   *exchange.Client
	Received *Tally
	Metrics  *prometheus.Registry

	// Ctx ends when the node stops.
	Ctx     context.Context
	cancel  context.CancelFunc
	mu      sync.Mutex
	workers sync.WaitGroup
	joining atomic.Pointer[error]
}

// Program returns the name of the program that has a role.
func Program(role wire.Role) string {
	if role == wire.Role_ROLE_PROXY {
		return "coproxy"
	}
	return "copeer"
}

// Open opens the data directory and starts the libp2p node. The store comes
// later, with OpenStore, since its options depend on saved state.
func Open(config Config) (*Core, error) {
	c := &Core{Name: node.CleanName(config.Name), Log: config.Log, Metrics: prometheus.NewRegistry()}
	if c.Log == nil {
		c.Log = slog.New(slog.DiscardHandler)
	}
	named := &atomic.Pointer[node.Node]{}
	c.Log = slog.New(naming{c.Log.Handler(), named})
	if c.Name == "" {
		host, _ := os.Hostname() // a node can do without a name
		c.Name = node.CleanName(host)
	}
	if config.DataDir == "" {
		config.DataDir = datadir.Default(Program(config.Role))
	}
	var err error
	if c.Dir, err = datadir.Open(config.DataDir, Program(config.Role)); err != nil {
		return nil, err
	}
	if err := c.startNode(config); err != nil {
		return nil, errors.Join(err, c.Dir.Close())
	}
	named.Store(c.Node)
	c.Ctx, c.cancel = context.WithCancel(context.Background())
	c.Received = newTally(c.Node)
	c.Client = exchange.NewClient(c.Node, c.Received.From)
	return c, nil
}

// OpenStore opens the chunk store and registers the metrics of every node.
func (c *Core) OpenStore(limit int64, pinned map[wire.TitleID]*chunk.Set, changed func(chunk.Key, bool)) (err error) {
	c.Store, err = store.Open(filepath.Join(c.Dir.Path, "copacc.chunks"),
		store.Options{Limit: limit, Pinned: pinned, OnChange: changed, Log: c.Log})
	if err == nil {
		c.registerMetrics()
	}
	return err
}

// Go runs work that ends with Ctx, and that Close waits for. Once the node has
// stopped it runs nothing, and reports false.
func (c *Core) Go(work func()) bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.Ctx.Err() != nil {
		return false
	}
	c.workers.Go(work)
	return true
}

// Sleep waits for a time or a signal, which may be nil. It reports false if the
// node has stopped.
func (c *Core) Sleep(d time.Duration, wake <-chan struct{}) bool { return Sleep(c.Ctx, d, wake) }

// Sleep waits for a time or a signal, which may be nil. It reports false if ctx
// has ended.
func Sleep(ctx context.Context, d time.Duration, wake <-chan struct{}) bool {
	select {
	case <-time.After(d):
	case <-wake:
	case <-ctx.Done():
	}
	return ctx.Err() == nil
}

// Every runs work at intervals until the node stops.
func (c *Core) Every(interval time.Duration, work func()) {
	c.Go(func() {
		for c.Sleep(interval, nil) {
			work()
		}
	})
}

// Close stops the node. before runs, in order, once Ctx has ended; last runs
// when nothing else does, while the disk is still open.
func (c *Core) Close(before, last func()) error {
	c.mu.Lock()
	c.cancel()
	c.mu.Unlock()
	if before != nil {
		before()
	}
	c.Client.Close()
	err := c.Node.Close()
	c.workers.Wait()
	if last != nil {
		last()
	}
	if c.Store != nil {
		err = errors.Join(err, c.Store.Close())
	}
	return errors.Join(err, c.Dir.Close())
}

// Join joins a swarm, and waits a while for a proxy that does not answer yet.
func (c *Core) Join(ctx context.Context, invite string) error {
	if !c.Node.Joined() {
		c.Log.Info("joining on the invite")
	}
	err := errors.New("it has not answered yet")
	defer c.joining.Store(nil)
	for began := time.Now(); ; {
		c.joining.Store(new(err))
		err = c.Node.Join(ctx, invite)
		if !errors.Is(err, node.ErrUnreachable) || time.Since(began) > joinPatience {
			return err
		}
		if !c.Sleep(500*time.Millisecond, ctx.Done()) || ctx.Err() != nil {
			return err
		}
	}
}

// Joining says why a running Join has not succeeded. It returns nil if none runs.
func (c *Core) Joining() error {
	if why := c.joining.Load(); why != nil {
		return *why
	}
	return nil
}

// Listening returns the addresses in use, with their real ports.
func (c *Core) Listening() (addrs []string) {
	for _, addr := range c.Node.Host().Network().ListenAddresses() {
		if text := addr.String(); strings.HasPrefix(text, "/ip") {
			addrs = append(addrs, text)
		}
	}
	slices.Sort(addrs)
	return addrs
}

// Cache returns the state of the disk.
func (c *Core) Cache() api.Cache {
	usage := c.Store.Usage()
	return api.Cache{Used: usage.Used, Limit: usage.Limit, Pinned: usage.Pinned}
}

// Local reads a chunk from the node's disk, for another node.
func (c *Core) Local(key chunk.Key) (*chunk.Chunk, error) {
	got, err := c.Store.Get(key)
	if err != nil {
		return nil, &wire.Failure{Cause: wire.Cause_CAUSE_MISS}
	}
	return got, nil
}

// Signal wakes whoever waits on a channel with room for one.
func Signal(wake chan<- struct{}) {
	select {
	case wake <- struct{}{}:
	default:
	}
}
