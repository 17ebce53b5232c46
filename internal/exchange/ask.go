package exchange

import (
	"bufio"
	"context"
	"io"
	"time"

	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"golang.org/x/time/rate"

	"github.com/copacc/copacc/internal/node"
	"github.com/copacc/copacc/wire"
)

// Ask puts a question to a node. A failure that it answers with is the error.
func (c *Client) Ask(ctx context.Context, to peer.ID, question *wire.Question) (*wire.Answer, error) {
	answer, body, err := c.AskFor(ctx, to, question)
	if body != nil {
		_ = body.Close()
	}
	return answer, err
}

// AskFor is Ask for a question whose answer may be followed by a body. The body
// outlives ctx, and is for the caller to close.
func (c *Client) AskFor(ctx context.Context, to peer.ID, question *wire.Question) (answer *wire.Answer, body io.ReadCloser, err error) {
	answer = &wire.Answer{}
	err = c.asks.call(ctx, to, func(stream *turnStream) error {
		if err := wire.WriteMessage(stream, question); err != nil {
			return err
		}
		if err := wire.ReadMessage(stream.reader, answer, wire.MaxLargeMessage); err != nil {
			return err
		}
		if stream.lent = answer.GetResolved().GetPasses(); stream.lent {
			body = &receivedBody{stream: stream, release: func() { c.asks.put(to, stream) }, received: func(bytes int) {
				if answer.GetResolved().Refusal == nil { // an error page is no video
					c.received(to, bytes)
				}
			}}
		}
		return nil
	})
	if err != nil {
		return nil, nil, err
	}
	if failure := answer.GetFailure(); failure != nil {
		return nil, nil, failure
	}
	return answer, body, nil
}

// Answerer answers one question. Its context ends when the asker leaves.
type Answerer func(ctx context.Context, from node.Member, question *wire.Question) (*wire.Answer, error)

// ServeQuestions answers the ask protocol until the node closes.
func ServeQuestions(n *node.Node, answerer Answerer) {
	ServeResponses(n, func(ctx context.Context, from node.Member, question *wire.Question) (*wire.Answer, io.ReadCloser, error) {
		answer, err := answerer(ctx, from, question)
		return answer, nil, err
	})
}

// Responder is an Answerer that may have a body follow its answer. Its context
// ends once that has been sent.
type Responder func(ctx context.Context, from node.Member, question *wire.Question) (*wire.Answer, io.ReadCloser, error)

// ServeResponses is ServeQuestions for a Responder. A member may have many streams,
// since each response that passes through keeps one for as long as it lasts.
func ServeResponses(n *node.Node, responder Responder) {
	n.Handle(wire.ProtocolAsk, guard(allowance{streams: 384, requests: 1000},
		func(stream network.Stream, from node.Member, limiter *rate.Limiter) {
			ctx, cancel := context.WithCancel(context.Background())
			questions := make(chan *wire.Question)
			go func() {
				defer close(questions)
				defer cancel()
				reader := bufio.NewReaderSize(stream, readBuffer)
				limit := wire.MaxSmallMessage
				if from.Role == wire.Role_ROLE_PROXY {
					limit = wire.MaxLargeMessage
				}
				for limiter.Wait(ctx) == nil {
					question := &wire.Question{}
					if wire.ReadMessage(reader, question, limit) != nil {
						return
					}
					questions <- question
				}
			}()
			for question := range questions {
				if respond(ctx, stream, from, question, responder) != nil {
					_ = stream.Reset()
				}
			}
		}))
}

func respond(ctx context.Context, stream network.Stream, from node.Member, question *wire.Question, responder Responder) error {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	answer, body, err := responder(ctx, from, question)
	if body != nil {
		defer body.Close()
		context.AfterFunc(ctx, func() { _ = body.Close() })
	}
	if err != nil {
		answer, body = &wire.Answer{Kind: &wire.Answer_Failure{Failure: wire.FailureOf(err)}}, nil
	}
	_ = stream.SetWriteDeadline(time.Now().Add(3 * silenceLimit))
	if err := wire.WriteMessage(stream, answer); err != nil || body == nil {
		return err
	}
	return sendBody(stream, body)
}
