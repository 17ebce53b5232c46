package proxy

import (
	"context"
	"io"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/copacc/copacc/internal/chunk"
	"github.com/copacc/copacc/internal/node"
	"github.com/copacc/copacc/wire"
)

// respond handles a member's question.
func (p *Proxy) respond(ctx context.Context, from node.Member, question *wire.Question) (*wire.Answer, io.ReadCloser, error) {
	if question.GetResolve() == nil {
		answer, err := p.answer(ctx, from, question)
		return answer, nil, p.unlessStopping(ctx, err)
	}
	resolved, body, err := p.supply.AnswerResolve(ctx, from, question.GetResolve())
	if body != nil && resolved.Refusal == nil {
		body = countedBody{body, func(bytes int) { p.traffic.Sent(from.Role == wire.Role_ROLE_PROXY, bytes) }}
	}
	return &wire.Answer{Kind: &wire.Answer_Resolved{Resolved: resolved}}, body, p.unlessStopping(ctx, err)
}

// countedBody tells of the bytes that pass through.
type countedBody struct {
	io.ReadCloser
	count func(bytes int)
}

func (b countedBody) Read(p []byte) (int, error) {
	n, err := b.ReadCloser.Read(p)
	b.count(n)
	return n, err
}

// answer handles the questions that have no body after their answer.
func (p *Proxy) answer(ctx context.Context, from node.Member, question *wire.Question) (*wire.Answer, error) {
	isProxy := from.Role == wire.Role_ROLE_PROXY
	switch q := question.Kind.(type) {
	case *wire.Question_Locate:
		located, err := p.supply.AnswerLocate(ctx, from, q.Locate)
		return &wire.Answer{Kind: &wire.Answer_Located{Located: located}}, err
	case *wire.Question_Browse:
		listing, err := p.listings.Browse(ctx, q.Browse, isProxy)
		return &wire.Answer{Kind: &wire.Answer_Listing{Listing: listing}}, err
	case *wire.Question_Search:
		listing, err := p.listings.Search(ctx, q.Search)
		return &wire.Answer{Kind: &wire.Answer_Listing{Listing: listing}}, err
	case *wire.Question_Peek:
		peeked, err := p.listings.Peek(ctx, q.Peek)
		return &wire.Answer{Kind: &wire.Answer_Peeked{Peeked: peeked}}, err
	case *wire.Question_Accuse:
		title, err := wire.DecodeTitleID(q.Accuse.Title)
		if err != nil || q.Accuse.Index >= wire.MaxChunks {
			return nil, wire.Fail(wire.Cause_CAUSE_REFUSED, "that is not a chunk")
		}
		p.supply.Accuse(peer.ID(q.Accuse.Holder), chunk.Key{Title: title, Index: int(q.Accuse.Index)})
		return &wire.Answer{}, nil
	}
	if isProxy {
		switch q := question.Kind.(type) {
		case *wire.Question_Announce:
			return &wire.Answer{}, p.supply.Receive(from.ID, q.Announce)
		case *wire.Question_Audience:
			p.sharing.Relayed(from.ID, q.Audience)
			return &wire.Answer{}, nil
		case *wire.Question_Cluster:
			reply, err := p.cluster.Answer(ctx, from.ID, q.Cluster)
			return &wire.Answer{Kind: &wire.Answer_Cluster{Cluster: reply}}, err
		case *wire.Question_Plan:
			reply, err := p.planning.Answer(ctx, from.ID, q.Plan)
			return &wire.Answer{Kind: &wire.Answer_Plan{Plan: reply}}, err
		case *wire.Question_Reward:
			reply, err := p.answerReward(from.ID, q.Reward)
			return &wire.Answer{Kind: &wire.Answer_Reward{Reward: reply}}, err
		}
	}
	return nil, wire.Fail(wire.Cause_CAUSE_REFUSED, "this proxy does not answer that question")
}

// answerReward also answers the dashboard's questions, which travel as reward calls.
func (p *Proxy) answerReward(from peer.ID, call *wire.RewardCall) (*wire.RewardReply, error) {
	switch c := call.GetKind().(type) {
	case *wire.RewardCall_Figures:
		return &wire.RewardReply{Figures: p.savings.Figures(c.Figures.StepMs)}, nil
	case *wire.RewardCall_Places:
		return &wire.RewardReply{Places: p.savings.Places(c.Places)}, nil
	}
	return p.rewards.Answer(from, call)
}
