package node

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"
	"unicode"

	"github.com/copacc/copacc/wire"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/x/rate"
)

var errOtherSwarm = errors.New("already a member of another swarm: leave that one first, or use another data directory")

// Join joins the swarm of an invite. For a member of that swarm it does nothing,
// however old the invite. An error that is ErrUnreachable is worth another try.
func (n *Node) Join(ctx context.Context, text string) error {
	inv, err := parseInvite(text)
	if err != nil {
		return err
	}
	n.mu.RLock()
	swarm, void := n.swarm, n.void(n.own.line)
	n.mu.RUnlock()
	if swarm != "" && swarm != inv.swarm {
		return errOtherSwarm
	}
	var proxies []peer.ID
	for _, info := range inv.proxies {
		if info.ID != n.id {
			n.addAddrs(info.ID, info.Addrs) // a new invite also tells a member where a proxy went
			proxies = append(proxies, info.ID)
		}
	}
	if swarm != "" && !void {
		return nil
	}
	if err := checkRole(inv.ticket.Role, n.cfg.Role); err != nil {
		return err
	}
	err = n.redeem(ctx, inv, proxies)
	if errors.Is(err, ErrUnreachable) && n.browse(ctx, proxies) {
		err = n.redeem(ctx, inv, proxies)
	}
	return err
}

// redeem asks the proxies in turn, until one answers.
func (n *Node) redeem(ctx context.Context, inv invite, proxies []peer.ID) error {
	var said []string
	for _, id := range proxies {
		response, err := n.askToJoin(ctx, id, &wire.JoinRequest{Ticket: inv.signed, Role: n.cfg.Role})
		if err != nil {
			said = append(said, n.explain(err)+n.whereTried(id, err))
			continue
		}
		if err := n.accept(inv.swarm, response); err != nil {
			return err
		}
		if n.isProxy() {
			n.swapRosters(ctx, id)
		}
		return nil
	}
	if err := ctx.Err(); err != nil {
		return fmt.Errorf("the invite's proxy is %w: %w", ErrUnreachable, err)
	}
	return fmt.Errorf("the invite's proxy is %w (%s): check that it runs and that no firewall is in the way, or ask for a new invite if it has moved",
		ErrUnreachable, strings.Join(said, "; "))
}

// whereTried names a node's best address, for a failure that names none.
func (n *Node) whereTried(id peer.ID, err error) string {
	addrs := n.usable(append(n.savedAddrs(id), n.host.Peerstore().Addrs(id)...))
	if !errors.Is(err, context.DeadlineExceeded) || len(addrs) == 0 {
		return ""
	}
	return fmt.Sprintf(" at %s", addrs[0])
}

// Renew has a proxy renew the credential, if a third of its life has passed.
func (n *Node) Renew(ctx context.Context, proxy peer.ID) error {
	n.mu.RLock()
	swarm, proof, own := n.swarm, n.proof, n.own
	n.mu.RUnlock()
	if swarm == "" {
		return ErrNotMember
	}
	if !own.due(time.Now()) {
		return nil
	}
	response, err := n.askToJoin(ctx, proxy, &wire.JoinRequest{Previous: proof, Role: n.cfg.Role})
	if err != nil {
		return fmt.Errorf("cannot renew the credential, since %s is %w: %s", n.Label(proxy), ErrUnreachable, n.explain(err))
	}
	return n.accept(swarm, response)
}

func (n *Node) askToJoin(ctx context.Context, proxy peer.ID, request *wire.JoinRequest) (*wire.JoinResponse, error) {
	dialCtx, cancel := n.within(ctx, reachProxyTimeout)
	defer cancel()
	if err := n.dial(dialCtx, proxy); err != nil {
		return nil, err
	}
	s, err := n.host.NewStream(dialCtx, proxy, wire.ProtocolJoin)
	if err != nil {
		return nil, err
	}
	var response wire.JoinResponse
	return &response, exchange(ctx, s, request, &response)
}

func (n *Node) accept(swarm peer.ID, response *wire.JoinResponse) error {
	if response.Refusal == "" {
		if skew := time.Since(time.Unix(response.NowUnix, 0)).Abs(); skew > time.Hour {
			n.cfg.Log.Warn("this computer's clock differs from the proxy's: set both right", "by", skew.Round(time.Minute))
		}
		return n.adopt(swarm, response.Proof, response.Roster)
	}
	for _, known := range refusals {
		if response.Refusal == known.Error() {
			return known
		}
	}
	return fmt.Errorf("the proxy refused: %.500s", strings.Map(func(r rune) rune {
		if !unicode.IsPrint(r) {
			return ' '
		}
		return r
	}, response.Refusal))
}

func checkRole(invited, asked wire.Role) error {
	switch {
	case invited == asked && slices.Contains([]wire.Role{wire.Role_ROLE_PEER, wire.Role_ROLE_PROXY}, asked):
		return nil
	case asked == wire.Role_ROLE_PROXY:
		return errors.New("the invite is for a peer, and this is a proxy: make one with `coproxy invite --proxy`")
	default:
		return errors.New("the invite is for a proxy, and this is a peer: make one with `coproxy invite`")
	}
}

// serveJoins serves the one protocol that strangers may speak.
func (n *Node) serveJoins() {
	limiter := perAddress(rate.Limit{RPS: 20, Burst: 1024})
	n.host.SetStreamHandler(wire.ProtocolJoin, limiter.Limit(func(s network.Stream) {
		if !n.enter() {
			_ = s.Reset()
			return
		}
		defer n.running.Done()
		defer s.Close()
		_ = s.SetReadDeadline(time.Now().Add(proofTimeout))
		var request wire.JoinRequest
		// A proxy that is still joining has no answer yet.
		if wire.ReadMessage(s, &request, wire.MaxSmallMessage) != nil || !n.Joined() {
			_ = s.Reset()
			return
		}
		id := s.Conn().RemotePeer()
		response := &wire.JoinResponse{NowUnix: time.Now().Unix()}
		if proof, err := n.decide(id, &request); err != nil {
			n.cfg.Log.Debug("join refused", "member", id, "error", err)
			response.Refusal = err.Error()
		} else {
			response.Proof, response.Roster = proof, n.Roster()
		}
		_ = s.SetWriteDeadline(time.Now().Add(exchangeTimeout))
		if wire.WriteMessage(s, response) != nil {
			_ = s.Reset()
		}
	}))
}

func (n *Node) decide(id peer.ID, request *wire.JoinRequest) (*wire.Proof, error) {
	if request.Ticket == nil {
		previous, err := n.judge(id, request.Previous)
		if err != nil && !errors.Is(err, ErrExpired) {
			return nil, err
		}
		return n.vouchFor(id, previous.role)
	}
	var ticket wire.Ticket
	if n.Vouched(request.Ticket, &ticket) != nil {
		return nil, errors.New("the proxy that made the invite is revoked, or unknown here: ask for a new invite")
	}
	n.mu.RLock()
	revoked, withdrawn := n.revocations[target{member: id}] != nil, n.revocations[target{ticket: string(ticket.Id)}] != nil
	n.mu.RUnlock()
	switch {
	case revoked:
		return nil, ErrRevoked
	case withdrawn:
		return nil, errors.New("the invite was withdrawn: ask for a new one")
	case time.Now().Unix() > ticket.ExpiresUnix:
		return nil, fmt.Errorf("the invite expired on %s: ask for a new one", time.Unix(ticket.ExpiresUnix, 0).UTC().Format("2 January 2006 at 15:04 MST"))
	}
	if err := checkRole(ticket.Role, request.Role); err != nil {
		return nil, err
	}
	return n.vouchFor(id, ticket.Role)
}
