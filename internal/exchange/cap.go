package exchange

import (
	"context"
	"io"
	"time"

	"github.com/copacc/copacc/internal/node"
	"github.com/copacc/copacc/internal/units"
	"github.com/copacc/copacc/wire"
)

// A proxy has one cap on all that it sends: the chunks that it is asked for, its
// deliveries, the responses that pass through it, and its multicast.

// unaskedDue is the deadline with which bytes that have none wait for their turn.
const unaskedDue = 2 * time.Second

// SetCap caps what the client sends, together with its server. 0 means no cap.
func (c *Client) SetCap(rate units.Rate) {
	if rate <= 0 {
		rate = units.Unlimited
	}
	c.pacer.setRate(rate)
}

// Cap returns the cap, or 0.
func (c *Client) Cap() units.Rate { return max(c.pacer.currentRate(), 0) }

// Serve answers the chunks protocol within the client's cap, until the node closes.
func (c *Client) Serve(supplier Supplier) { serve(c.node, &c.pacer, supplier) }

// Wait returns when the cap has room for so many bytes that are sent some other way.
func (c *Client) Wait(ctx context.Context, bytes int) error {
	return c.pacer.each(ctx, bytes, func(_, _ int) error { return nil })
}

// each divides bytes into pieces, and has each sent when its turn has come.
func (p *pacer) each(ctx context.Context, bytes int, send func(from, to int) error) error {
	for from, due := 0, time.Now().Add(unaskedDue); from < bytes; {
		to := bytes
		if t := p.ask(nil, bytes-from, due); t != nil {
			select {
			case <-t.granted:
				to = from + t.bytes
			case <-ctx.Done():
				p.withdraw(t)
				return ctx.Err()
			}
		}
		if err := send(from, to); err != nil {
			return err
		}
		from = to
	}
	return nil
}

// ServeResponses is the function of that name, within the client's cap.
func (c *Client) ServeResponses(responder Responder) {
	ServeResponses(c.node, func(ctx context.Context, from node.Member, question *wire.Question) (*wire.Answer, io.ReadCloser, error) {
		answer, body, err := responder(ctx, from, question)
		if body != nil {
			body = pacedBody{body, ctx, c}
		}
		return answer, body, err
	})
}

type pacedBody struct {
	io.ReadCloser
	ctx    context.Context
	client *Client
}

func (b pacedBody) Read(p []byte) (int, error) {
	if rate := b.client.pacer.currentRate(); rate > 0 {
		p = p[:min(len(p), max(1, int(float64(rate)*pieceTime.Seconds())))]
	}
	n, err := b.ReadCloser.Read(p)
	if late := b.client.Wait(b.ctx, n); late != nil {
		return 0, late
	}
	return n, err
}
