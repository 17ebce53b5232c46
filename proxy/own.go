package proxy

import (
	"context"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/copacc/copacc/internal/chunk"
	"github.com/copacc/copacc/internal/exchange"
	"github.com/copacc/copacc/internal/fetch"
	"github.com/copacc/copacc/internal/gateway"
	"github.com/copacc/copacc/internal/node"
	"github.com/copacc/copacc/internal/store"
	"github.com/copacc/copacc/proxy/internal/holding"
	"github.com/copacc/copacc/proxy/internal/hot"
	"github.com/copacc/copacc/proxy/internal/listings"
	"github.com/copacc/copacc/proxy/internal/origin"
	"github.com/copacc/copacc/proxy/internal/supply"
	"github.com/copacc/copacc/proxy/internal/titles"
	"github.com/copacc/copacc/wire"
)

// ownNetwork is the swarm as the proxy's own gateway sees it. The proxy is its
// own upstream.
type ownNetwork struct {
	id     peer.ID
	titles *titles.Table
	supply *supply.Supply
	*listings.Listings
}

func (n ownNetwork) Upstream() peer.ID { return n.id }

func (n ownNetwork) Resolve(ctx context.Context, name string, player *wire.Request) (gateway.File, error) {
	r, err := n.supply.ResolveRequest(ctx, n.id, name, player, origin.Want{})
	file := gateway.File{Document: r.Document, Body: r.Body, Status: r.Status, Header: r.Header, Refusal: r.Refusal, Address: r.Address.Address(), Grant: r.Grant()}
	if r.Title != nil {
		file.Title = r.Title.Current()
	}
	return file, err
}

func (n ownNetwork) Browse(ctx context.Context, name string) (*wire.Listing, error) {
	return n.Listings.Browse(ctx, &wire.Browse{Name: name}, false)
}

func (n ownNetwork) Locate(ctx context.Context, m *wire.Manifest, number int, _ *fetch.Page) (*fetch.Page, error) {
	t := n.titles.Get(m.ID())
	if t == nil {
		return nil, titles.ErrReplaced
	}
	page := &fetch.Page{}
	for _, holder := range n.supply.HoldersFor(ctx, t, number, n.id, false) {
		// The fetcher reads the proxy's disk by itself.
		if id := peer.ID(holder.Contact.Id); id != n.id || holder.Reach != wire.Reach_REACH_DISK {
			page.Holders = append(page.Holders, fetch.Holder{
				Source: fetch.Source{ID: id, Reach: holder.Reach, Proxy: id == n.id}, Chunks: chunk.DecodeBits(holder.Chunks), Rate: holder.Rate,
			})
		}
	}
	if page.CIDs = t.CIDs.Page(number)[:]; t.Current().Revision > m.Revision {
		page.Manifest = t.Current().Manifest
	}
	return page, nil
}

func (n ownNetwork) Get(ctx context.Context, from fetch.Source, want exchange.Want) (*chunk.Chunk, wire.Via, error) {
	if from.ID != n.id {
		got, err := n.supply.FromPeer(ctx, from.ID, want)
		return got, wire.Via_VIA_DISK, err
	}
	return n.supply.Obtain(ctx, node.Member{ID: n.id, Role: wire.Role_ROLE_PEER}, want)
}

// ownDisk is the store as the proxy's own gateway sees it.
type ownDisk struct {
	store   *store.Store
	hot     *hot.Cache
	holding *holding.Holding
}

func (d ownDisk) Has(key chunk.Key) bool { return d.store.Has(key) }

func (d ownDisk) Get(key chunk.Key) (*chunk.Chunk, error) { return d.hot.Get(key, d.store.Get) }

func (d ownDisk) Keep(key chunk.Key, c *chunk.Chunk) bool { return d.holding.Keep(key, c) }

func (d ownDisk) Room() int64 {
	usage := d.store.Usage()
	return (usage.Limit - usage.Pinned) / 4
}
