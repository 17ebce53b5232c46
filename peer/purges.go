package peer

import (
	"context"
	"errors"
	"sync/atomic"
	"time"

	libp2ppeer "github.com/libp2p/go-libp2p/core/peer"
	"google.golang.org/protobuf/proto"

	"github.com/copacc/copacc/internal/node"
	"github.com/copacc/copacc/internal/purge"
	"github.com/copacc/copacc/peer/internal/home"
	"github.com/copacc/copacc/wire"
)

// catchUpWithin is how long a peer without a proxy waits to hear what was purged.
const catchUpWithin = time.Second

var errPurged = errors.New("that version has been purged")

// purges keeps a peer from serving until it has asked what was purged while it was away.
type purges struct {
	*home.Home
	node    *node.Node
	log     *purge.Log
	private bool
	// informed is set from the first time that the peer has asked.
	informed atomic.Bool
	// current is set if it has asked around since it last had a proxy.
	current atomic.Bool
	// asking holds a token while it does.
	asking chan struct{}
}

func (p *Peer) dropPurged(all []*wire.Purge) ([]wire.TitleID, error) {
	return nil, p.archive.Purge(all, p.lender.Purge)
}

func (g *purges) attached() bool {
	current, _ := g.State()
	return current != nil
}

// ask comes before a proxy is told what the peer holds. If it fails, the proxy calls back.
func (g *purges) ask(ctx context.Context, proxy libp2ppeer.ID) {
	_ = g.log.Sync(ctx, proxy)
}

// began notes the start of a session with a proxy.
func (g *purges) began() {
	g.informed.Store(true)
	g.current.Store(false)
}

// catchUp asks every member that the peer knows, once for each time without a proxy.
func (g *purges) catchUp(ctx context.Context) {
	defer g.informed.Store(true)
	if g.attached() {
		return
	}
	g.asking <- struct{}{}
	defer func() { <-g.asking }()
	if g.current.Load() {
		return
	}
	members := g.node.Neighbours()
	if g.private {
		members = nil
	}
	if !g.informed.Load() {
		members = append(members, g.node.Proxies()...)
	}
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), catchUpWithin)
	defer cancel()
	g.log.SyncAll(ctx, members)
	g.current.Store(!g.attached())
}

// Await is the lookup's way to its proxy. It learns of having none only after catchUp.
func (g *purges) Await(ctx context.Context) (*home.Attachment, error) {
	current, problem := g.Home.Await(ctx)
	if current == nil && ctx.Err() == nil && !home.Excluded(problem) {
		g.catchUp(ctx)
	}
	return current, problem
}

// Vouched is the archive's check. It also refuses a purged version that a neighbour still offers.
func (g *purges) Vouched(signed *wire.Signed, into proto.Message) error {
	if err := g.node.Vouched(signed, into); err != nil || g.attached() {
		return err
	}
	purged := false
	switch m := into.(type) {
	case *wire.Manifest:
		purged = g.log.Purged(m.Name, m.SeenUnixMs)
	case *wire.Document:
		purged = g.log.Purged(m.Name, m.LastingUnixMs)
	}
	if purged {
		return errPurged
	}
	return nil
}
