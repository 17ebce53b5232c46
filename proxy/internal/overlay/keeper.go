package overlay

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/copacc/copacc/internal/name"
	"github.com/copacc/copacc/proxy/internal/cluster"
	"github.com/copacc/copacc/wire"
)

// suspectFor is how long a proxy that could not be reached is passed over. By
// then the coordinator knows whether it has gone.
const suspectFor = 4 * time.Second

// Keepers ranks the live proxies for a file, those with its library first. The
// first is the keeper: it alone reads the file from the origin, and it knows
// which neighborhoods hold what of it. The next keeps a second copy of that.
func Keepers(view *cluster.View, n name.Name) []peer.ID {
	var with, without []peer.ID
	for _, m := range view.Members {
		if slices.Contains(m.Libraries, n.Library) {
			with = append(with, peer.ID(m.Id))
		} else {
			without = append(without, peer.ID(m.Id))
		}
	}
	key := n.Library + "/" + n.Path
	return append(cluster.Rank(key, with), cluster.Rank(key, without)...)
}

// Suspected reports whether a proxy is in the view but has just failed to answer.
func (o *Overlay) Suspected(id peer.ID) bool {
	o.mu.Lock()
	defer o.mu.Unlock()
	return time.Now().Before(o.suspects[id])
}

// ViaKeeper calls remote with a file's keeper, and with the next in rank for as
// long as they cannot be reached. It reports false once it is this proxy's turn.
func (o *Overlay) ViaKeeper(ctx context.Context, n name.Name, remote func(context.Context, peer.ID) error) (bool, error) {
	for _, id := range Keepers(o.View(), n) {
		if id == o.Self {
			break
		}
		if o.Suspected(id) {
			continue
		}
		calling, cancel := o.While(ctx, id)
		err := remote(calling, id)
		cancel()
		if _, answered := errors.AsType[*wire.Failure](err); err == nil || answered || ctx.Err() != nil {
			return true, err
		}
		o.Log.Debug("a keeper does not answer", "proxy", id, "cause", err)
		o.mu.Lock()
		o.suspects[id] = time.Now().Add(suspectFor)
		o.mu.Unlock()
	}
	return false, nil
}
