package exchange

import (
	"bufio"
	"context"
	"io"
	"time"

	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"golang.org/x/time/rate"

	"github.com/copacc/copacc/internal/chunk"
	"github.com/copacc/copacc/internal/node"
	"github.com/copacc/copacc/wire"
)

// Delivery is a chunk that a proxy hands over unasked.
type Delivery struct {
	Key   chunk.Key
	Chunk *chunk.Chunk
	Via   wire.Via
	// Viewing is the receiver's viewing that it is for, or 0 for the cache.
	Viewing uint32
	// Spare marks an extra copy, which is the first to go.
	Spare bool
	// Replaces are up to MaxReplaces firm chunks that become spares, to make room for it.
	Replaces []chunk.Key
}

// MaxReplaces is enough for a whole chunk to replace the smallest ones.
const MaxReplaces = 64

// Deliver hands a chunk to a node, and reports whether the node kept it.
func (c *Client) Deliver(ctx context.Context, to peer.ID, d Delivery) (kept bool, err error) {
	header := &wire.Delivery{
		Title: d.Key.Title[:], Index: uint32(d.Key.Index), Size: uint32(len(d.Chunk.Data)), Cid: d.Chunk.CID.Bytes(),
		Via: d.Via, Viewing: d.Viewing, Spare: d.Spare,
	}
	for _, key := range d.Replaces {
		header.Replaces = append(header.Replaces, &wire.ChunkName{Title: key.Title[:], Index: uint32(key.Index)})
	}
	var receipt wire.Receipt
	err = c.deliveries.call(ctx, to, func(stream *turnStream) error {
		if err := wire.WriteMessage(stream, header); err != nil {
			return err
		}
		if err := c.pacer.each(ctx, len(d.Chunk.Data), func(from, to int) error {
			_, err := stream.Write(d.Chunk.Data[from:to])
			return err
		}); err != nil {
			return err
		}
		return wire.ReadMessage(stream.reader, &receipt, wire.MaxSmallMessage)
	})
	return receipt.Kept, err
}

// ServeDeliveries takes deliveries from proxies until the node closes. keep
// borrows each chunk that matches its CID, and reports whether it kept it.
func ServeDeliveries(n *node.Node, keep func(from peer.ID, d Delivery) bool) {
	n.Handle(wire.ProtocolDeliver, guard(allowance{streams: 1, requests: 2000},
		func(stream network.Stream, from node.Member, limiter *rate.Limiter) {
			if from.Role != wire.Role_ROLE_PROXY {
				return
			}
			reader := bufio.NewReaderSize(stream, readBuffer)
			for limiter.Wait(context.Background()) == nil {
				d, err := readDelivery(stream, reader)
				if err != nil {
					return
				}
				kept := d.Chunk.CID.Matches(d.Chunk.Data) && keep(from.ID, d)
				d.Chunk.Release()
				if wire.WriteMessage(stream, &wire.Receipt{Kept: kept}) != nil {
					return
				}
			}
		}))
}

func readDelivery(stream network.Stream, reader io.Reader) (d Delivery, err error) {
	var m wire.Delivery
	_ = stream.SetDeadline(time.Time{})
	if err := wire.ReadMessage(reader, &m, wire.MaxSmallMessage); err != nil {
		return d, err
	}
	_ = stream.SetDeadline(time.Now().Add(3 * silenceLimit))
	if m.Size == 0 || m.Size > wire.MaxChunkSize || m.Index >= wire.MaxChunks {
		return d, wire.ErrTooLarge
	}
	d = Delivery{Key: chunk.Key{Index: int(m.Index)}, Chunk: chunk.New(int(m.Size)), Via: m.Via, Viewing: m.Viewing, Spare: m.Spare}
	if d.Key.Title, err = wire.DecodeTitleID(m.Title); err != nil {
		return d, err
	}
	for _, replaced := range m.Replaces {
		title, err := wire.DecodeTitleID(replaced.Title)
		if err != nil {
			return d, err
		}
		d.Replaces = append(d.Replaces, chunk.Key{Title: title, Index: int(replaced.Index)})
	}
	if d.Chunk.CID, err = wire.DecodeCID(m.Cid); err != nil {
		return d, err
	}
	_, err = io.ReadFull(reader, d.Chunk.Data)
	return d, err
}
