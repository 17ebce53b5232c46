// Package overlay owns what a proxy knows of the other proxies: which one keeps a
// file, which have just failed to answer, and what their neighborhoods hold.
package overlay

import (
	"context"
	"slices"
	"sync"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/copacc/copacc/internal/chunk"
	"github.com/copacc/copacc/proxy/internal/cluster"
	"github.com/copacc/copacc/proxy/internal/index"
	"github.com/copacc/copacc/proxy/internal/process"
	"github.com/copacc/copacc/wire"
)

// Cluster says which proxies are live.
type Cluster interface {
	View() *cluster.View
	While(ctx context.Context, id peer.ID) (context.Context, context.CancelFunc)
	Epoch() uint32
}

// Config sets up an Overlay.
type Config struct {
	process.Env
	Cluster
	// Send puts a question to another proxy, and Answer to this one.
	Send   func(ctx context.Context, to peer.ID, question *wire.Question) (*wire.Answer, error)
	Answer func(ctx context.Context, question *wire.Question) (*wire.Answer, error)
}

// Overlay is the other proxies as this one sees them.
type Overlay struct {
	Config
	// Index says what the other neighborhoods hold of the titles that this proxy keeps.
	Index *index.Index

	mu sync.Mutex
	// suspects says until when each proxy that has failed to answer is passed over.
	suspects map[peer.ID]time.Time
}

// New returns an overlay with an empty index.
func New(config Config) *Overlay {
	return &Overlay{Config: config, Index: index.New(nil), suspects: map[peer.ID]time.Time{}}
}

// Ask puts a question to a live proxy, which may be this one. It gives up when
// that proxy leaves the view.
func (o *Overlay) Ask(ctx context.Context, to peer.ID, question *wire.Question) (*wire.Answer, error) {
	if to == o.Self {
		return o.Answer(ctx, question)
	}
	ctx, cancel := o.While(ctx, to)
	defer cancel()
	return o.Send(ctx, to, question)
}

// AskAll asks several proxies at once, and returns the answers that came in time.
func (o *Overlay) AskAll(ids []peer.ID, timeout time.Duration, question *wire.Question) map[peer.ID]*wire.Answer {
	ctx, cancel := context.WithTimeout(o.Ctx, timeout)
	defer cancel()
	var mu sync.Mutex
	var calls sync.WaitGroup
	answers := map[peer.ID]*wire.Answer{}
	for _, id := range ids {
		calls.Go(func() {
			if answer, err := o.Ask(ctx, id, question); err == nil {
				mu.Lock()
				defer mu.Unlock()
				answers[id] = answer
			}
		})
	}
	calls.Wait()
	return answers
}

// Holders returns the live proxies whose neighborhoods have told this one that
// they hold a chunk.
func (o *Overlay) Holders(key chunk.Key) []peer.ID {
	return slices.DeleteFunc(o.Index.Holders(key), func(id peer.ID) bool { return o.View().Member(id) == nil || o.Suspected(id) })
}

// Libraries lists the libraries of all live proxies.
func (o *Overlay) Libraries() []string {
	names := []string{}
	for _, m := range o.View().Members {
		names = append(names, m.Libraries...)
	}
	slices.Sort(names)
	return slices.Compact(names)
}
