package node

import (
	"cmp"
	"encoding/hex"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/copacc/copacc/wire"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"google.golang.org/protobuf/proto"
)

// lineKey is where the peerstore keeps the line of a connected member.
const lineKey = "copacc/line"

// target is what a revocation puts out: a member or a ticket.
type target struct {
	member peer.ID
	ticket string
}

func (t target) compare(u target) int {
	return cmp.Or(cmp.Compare(t.member, u.member), cmp.Compare(t.ticket, u.ticket))
}

func (t target) revocation() *wire.Revocation {
	return &wire.Revocation{Member: []byte(t.member), Ticket: []byte(t.ticket)}
}

// readTarget does not check the signature.
func readTarget(signed *wire.Signed) (target, error) {
	var r wire.Revocation
	if proto.Unmarshal(signed.GetPayload(), &r) != nil || (len(r.Member) == 0) == (len(r.Ticket) == 0) {
		return target{}, errors.New("a revocation is malformed")
	}
	return target{peer.ID(r.Member), string(r.Ticket)}, nil
}

// void reports whether anyone in a line is revoked.
func (m *membership) void(line []peer.ID) bool {
	return slices.ContainsFunc(line, func(id peer.ID) bool { return m.revocations[target{member: id}] != nil })
}

func (m *membership) isRevoked(id peer.ID) bool {
	return m.revocations[target{member: id}] != nil || m.void(m.hubs[id].line)
}

// Revoked reports whether id was revoked, or is a proxy admitted through one that was.
func (n *Node) Revoked(id peer.ID) bool {
	n.mu.RLock()
	defer n.mu.RUnlock()
	return n.isRevoked(id)
}

// Revoke puts a member out for good and closes its connections. With a proxy go
// all whose credentials pass through it; those may join again on a new invite.
func (n *Node) Revoke(id peer.ID) error {
	if _, err := peer.IDFromBytes([]byte(id)); err != nil {
		return fmt.Errorf("not a member's ID: %w", err)
	}
	return n.revoke(target{member: id})
}

// Withdraw makes an invite useless from now on, given the invite or its ticket
// ID. Those who have used it stay.
func (n *Node) Withdraw(inviteOrTicketID string) error {
	id, err := hex.DecodeString(tidy(inviteOrTicketID))
	if err != nil || len(id) != ticketIDLength {
		if !strings.Contains(tidy(inviteOrTicketID), inviteName) {
			return fmt.Errorf("this is neither an invite, which starts with %s, nor a ticket ID of %d hexadecimal digits", invitePrefix, 2*ticketIDLength)
		}
		inv, err := parseInvite(inviteOrTicketID)
		if err != nil {
			return err
		}
		if inv.swarm != n.Swarm() {
			return errors.New("the invite is to another swarm: withdraw it on one of that swarm's proxies")
		}
		id = inv.ticket.Id
	}
	return n.revoke(target{ticket: string(id)})
}

func (n *Node) revoke(t target) error {
	signed, err := n.Sign(t.revocation())
	if err != nil {
		return err
	}
	n.mu.Lock()
	switch err = n.mayGovern(); {
	case err != nil:
	case t.member == n.swarm:
		err = errors.New("the founder cannot be revoked: to be rid of it, start a new swarm")
	case slices.Contains(n.own.line, t.member):
		err = errors.New("a proxy cannot revoke itself or one that it was admitted through: revoke it on the founder")
	case n.revocations[t] == nil:
		n.revocations[t] = signed
		n.afterRevoking()
		n.signalChange()
	}
	n.mu.Unlock()
	if err != nil {
		return err
	}
	n.expel()
	return n.save()
}

// mergeRevocations takes those that proxies in good standing signed. Signers
// nearer the founder go first, so a proxy cannot answer its own revocation with
// another in the same roster. It needs mu.
func (n *Node) mergeRevocations(list []*wire.Signed) (changed bool, fault error) {
	depth := func(s *wire.Signed) int { return len(n.hubs[peer.ID(s.GetSigner())].line) }
	for _, signed := range slices.SortedStableFunc(slices.Values(list), func(a, b *wire.Signed) int { return depth(a) - depth(b) }) {
		t, err := readTarget(signed)
		if err != nil {
			fault = err
			continue
		}
		signer := peer.ID(signed.Signer)
		held := n.revocations[t]
		if held != nil && n.isHub(peer.ID(held.Signer)) || !n.isHub(signer) || slices.Contains(n.hubs[signer].line, t.member) {
			continue
		}
		if _, err := signed.Open(&wire.Revocation{}); err != nil {
			fault = fmt.Errorf("a revocation is forged: %w", err)
			continue
		}
		n.revocations[t], changed = proto.CloneOf(signed), true
	}
	if changed {
		n.afterRevoking()
	}
	return changed, fault
}

// afterRevoking forgets revoked neighbours. A proxy also signs anew what revoked
// proxies had revoked, since newcomers will not take their word. It needs mu.
func (n *Node) afterRevoking() {
	n.neighbours = slices.DeleteFunc(n.neighbours, func(info peer.AddrInfo) bool { return n.isRevoked(info.ID) })
	if n.mayGovern() != nil {
		return
	}
	for t, held := range n.revocations {
		if !n.isHub(peer.ID(held.Signer)) {
			if signed, err := n.Sign(t.revocation()); err == nil {
				n.revocations[t] = signed
			}
		}
	}
}

// expel closes the connections of all who are out.
func (n *Node) expel() {
	for _, id := range n.dht.RoutingTable().ListPeers() {
		if n.Revoked(id) {
			n.dht.RoutingTable().RemovePeer(id)
		}
	}
	for _, conn := range n.host.Network().Conns() {
		id := conn.RemotePeer()
		stored, _ := n.host.Peerstore().Get(id, lineKey) // a stranger has none
		line, _ := stored.([]peer.ID)
		n.mu.RLock()
		out := n.isRevoked(id) || n.void(line)
		n.mu.RUnlock()
		if out && n.enter() {
			go func() { // saying why can take a while on a stalled link
				defer n.running.Done()
				_ = conn.CloseWithError(network.ConnErrorCode(codeRevoked))
			}()
		}
	}
}
