// Package node is a member's place in the network: its libp2p host, its
// credential, the roster of proxies and the swarm's private DHT.
//
// Every stream opens with the sender's Proof. There are two exceptions. The
// join protocol takes an invite instead. libp2p's identify tells anyone who
// connects the node's public key, addresses and protocol names.
package node

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/copacc/copacc/wire"
	"github.com/libp2p/go-libp2p"
	dht "github.com/libp2p/go-libp2p-kad-dht"
	"github.com/libp2p/go-libp2p/core/crypto"
	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	ma "github.com/multiformats/go-multiaddr"
	"google.golang.org/protobuf/proto"
)

// Config describes a node.
type Config struct {
	// Key is the node's identity, an Ed25519 key.
	Key  crypto.PrivKey
	Role wire.Role
	// Name is what people call the node.
	Name string
	// Listen holds multiaddresses. With none the node only dials. If all are
	// loopback, the node dials and advertises nothing else.
	Listen []string
	// Advertise holds the multiaddresses that others are given in place of the
	// node's own choice.
	Advertise []string
	// MDNS lets a proxy announce itself on the LAN, and any node look for one.
	MDNS bool
	// State is what Save was last given, or empty for a new node.
	State []byte
	// Save makes state durable before it returns. Calls never overlap. It must
	// not call the node.
	Save func(state []byte) error
	Log  *slog.Logger
	// Options are for tests. Transports and a resource manager given here
	// replace the node's own; a gater is consulted as well as the node's.
	Options []libp2p.Option
}

// Member is an identity whose Proof was checked.
type Member struct {
	ID   peer.ID
	Role wire.Role
}

// Node is one identity on the network. Its methods are safe for concurrent use.
type Node struct {
	cfg        Config
	id         peer.ID
	confined   bool // to loopback
	host       host.Host
	bound      atomic.Pointer[[]ma.Multiaddr] // the listeners' addresses, once all are open
	stated     []ma.Multiaddr                 // from Config.Advertise
	interfaces interfaces
	history    interfaceHistory
	names      names
	dht        *dht.IpfsDHT
	serveDHT   network.StreamHandler
	services   []io.Closer // in the order of their start

	ctx      context.Context // ends at Close
	cancel   context.CancelFunc
	running  sync.WaitGroup
	close    func() error
	unsaved  chan struct{} // holds a token while soft state waits to be saved
	seeding  chan struct{} // held while dialling DHT servers; guards seededAt and probedAt
	seededAt time.Time
	probedAt time.Time
	saving   sync.Mutex // orders calls of Save; taken before mu

	mu         sync.RWMutex
	membership // replaced whole on joining and leaving
	changed    chan struct{}
	relay      peer.ID
	punched    map[peer.ID]time.Time // recent hole punches that failed
}

// New starts a node.
func New(cfg Config) (*Node, error) {
	if cfg.Key == nil || cfg.Key.Type() != crypto.Ed25519 {
		return nil, errors.New("a node needs an Ed25519 key")
	}
	if cfg.Role != wire.Role_ROLE_PEER && cfg.Role != wire.Role_ROLE_PROXY {
		return nil, errors.New("a node is either a peer or a proxy")
	}
	if cfg.Log == nil {
		cfg.Log = slog.New(slog.DiscardHandler)
	}
	id, err := peer.IDFromPrivateKey(cfg.Key)
	if err != nil {
		return nil, err
	}
	n := &Node{
		cfg: cfg, id: id,
		names:      names{byID: map[peer.ID]string{}},
		unsaved:    make(chan struct{}, 1),
		seeding:    make(chan struct{}, 1),
		membership: newMembership("", nil, standing{}),
		changed:    make(chan struct{}),
		punched:    map[peer.ID]time.Time{},
	}
	n.SetName(id, cfg.Name)
	if err := n.load(cfg.State); err != nil {
		return nil, fmt.Errorf("the saved membership is unusable (%w): restore the data directory from a backup, or join again with a new one", err)
	}
	n.ctx, n.cancel = context.WithCancel(context.Background())
	n.close = sync.OnceValue(n.stop)
	if err := n.start(); err != nil {
		_ = n.Close() // the first error is the one to tell
		return nil, err
	}
	return n, nil
}

func (n *Node) start() error {
	listen, err := parseListen(n.cfg.Listen)
	if err != nil {
		return err
	}
	if n.stated, err = ParseAdvertise(n.cfg.Advertise); err != nil {
		return err
	}
	n.confined = allLoopback(listen)
	parts, err := n.startHost(listen)
	if err != nil {
		return err
	}
	if err := n.startDHT(); err != nil {
		return err
	}
	n.Handle(protocolRoster, n.serveRoster)
	if n.isProxy() {
		n.serveJoins()
	}
	if err := n.listen(listen); err != nil {
		return err
	}
	if err := n.startRelaying(parts); err != nil {
		return err
	}
	if err := n.watchAddresses(); err != nil {
		return err
	}
	n.running.Go(n.saveSoftState)
	if n.isProxy() {
		n.running.Go(n.advertise)
	}
	return nil
}

// Close resets all streams, waits for their handlers and saves what is unsaved.
func (n *Node) Close() error { return n.close() }

func (n *Node) stop() error {
	n.mu.Lock()
	n.cancel() // under mu, so that no handler enters after the wait begins
	n.mu.Unlock()
	var errs []error
	for _, service := range slices.Backward(n.services) {
		errs = append(errs, service.Close())
	}
	n.running.Wait()
	select {
	case <-n.unsaved:
		errs = append(errs, n.save())
	default:
	}
	return errors.Join(errs...)
}

// enter counts a handler in, unless the node is closing.
func (n *Node) enter() bool {
	n.mu.RLock()
	defer n.mu.RUnlock()
	if n.ctx.Err() != nil {
		return false
	}
	n.running.Add(1)
	return true
}

// within bounds ctx by a timeout and by the node's life.
func (n *Node) within(ctx context.Context, limit time.Duration) (context.Context, context.CancelFunc) {
	ctx, cancel := context.WithTimeout(ctx, limit)
	stop := context.AfterFunc(n.ctx, cancel)
	return ctx, func() { stop(); cancel() }
}

func (n *Node) isProxy() bool { return n.cfg.Role == wire.Role_ROLE_PROXY }

// ID returns the node's identity.
func (n *Node) ID() peer.ID { return n.id }

// Host returns the libp2p host. Streams made on it directly carry no Proof.
func (n *Node) Host() host.Host { return n.host }

// Protect keeps the connection to id from being pruned, until Unprotect is
// called with the same tag.
func (n *Node) Protect(id peer.ID, tag string) { n.host.ConnManager().Protect(id, tag) }

// Unprotect undoes Protect.
func (n *Node) Unprotect(id peer.ID, tag string) { n.host.ConnManager().Unprotect(id, tag) }

// Sign signs m with the node's key.
func (n *Node) Sign(m proto.Message) (*wire.Signed, error) { return wire.Sign(n.cfg.Key, m) }
