package daemon

import (
	"context"
	"log/slog"
	"sync/atomic"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/copacc/copacc/internal/node"
)

// naming is a log that adds the member's name to each peer ID.
type naming struct {
	slog.Handler
	// node is nil until it has started.
	node *atomic.Pointer[node.Node]
}

func (h naming) Handle(ctx context.Context, record slog.Record) error {
	n, named := h.node.Load(), slog.NewRecord(record.Time, record.Level, record.Message, record.PC)
	for attr := range record.Attrs {
		if id, ok := attr.Value.Any().(peer.ID); ok && n != nil {
			attr.Value = slog.StringValue(n.Label(id))
		}
		named.AddAttrs(attr)
	}
	return h.Handler.Handle(ctx, named)
}

func (h naming) WithAttrs(attrs []slog.Attr) slog.Handler {
	return naming{h.Handler.WithAttrs(attrs), h.node}
}

func (h naming) WithGroup(name string) slog.Handler { return naming{h.Handler.WithGroup(name), h.node} }
