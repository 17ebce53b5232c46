package peer

import (
	libp2ppeer "github.com/libp2p/go-libp2p/core/peer"

	"github.com/copacc/copacc/internal/chunk"
	"github.com/copacc/copacc/internal/exchange"
	"github.com/copacc/copacc/internal/store"
	"github.com/copacc/copacc/peer/internal/archive"
)

// stored hears of each chunk that the store gains or loses.
func (p *Peer) stored(key chunk.Key, held bool) {
	p.home.Stored(key, held)
	if held {
		p.backfill.Add(key)
	}
}

// accept takes a chunk that a proxy delivers.
func (p *Peer) accept(from libp2ppeer.ID, d exchange.Delivery) bool {
	p.core.Received.From(from, len(d.Chunk.Data))
	switch {
	case d.Viewing != 0:
		return p.fetcher.Offer(from, d)
	case d.Spare:
		return p.core.Store.PutSpare(d.Key, d.Chunk) == nil
	default:
		for _, key := range d.Replaces {
			p.core.Store.Demote(key)
		}
		return p.core.Store.Put(d.Key, d.Chunk) == nil
	}
}

// disk is the store as the fetcher sees it.
type disk struct {
	*store.Store
	archive *archive.Archive
	// upload returns the upload cap in force.
	upload func() int64
}

// Get holds a chunk to its manifest, and not only to the CID in its file's name.
func (d disk) Get(key chunk.Key) (*chunk.Chunk, error) {
	got, err := d.Store.Get(key)
	if signed := d.archive.CID(key); err == nil && signed.Known() && signed != got.CID {
		got.Release()
		d.Remove(key)
		return nil, store.ErrMiss
	}
	return got, err
}

// reserve is what the peer's own viewings may take from the copies that its
// neighborhood counts on. Nobody counts on a peer that serves no one.
func (d disk) reserve(usage store.Usage) int64 {
	if d.upload() == 0 {
		return usage.Limit
	}
	return store.Reserve(usage.Limit)
}

func (d disk) Keep(key chunk.Key, c *chunk.Chunk) bool {
	title := d.archive.ByID(key.Title)
	return (title == nil || !title.NoStore) && d.Store.Keep(key, c, d.reserve(d.Usage())) == nil
}

func (d disk) Room() int64 {
	usage := d.Usage()
	return min(usage.Limit-usage.Pinned, max(usage.Limit-usage.Used+usage.Spare, d.reserve(usage))) / 2
}
