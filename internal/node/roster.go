package node

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/copacc/copacc/wire"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/protocol"
	"google.golang.org/protobuf/proto"
)

// protocolRoster is served by every member. The opener sends a Roster that
// holds only itself, if it is a proxy, and gets the whole Roster back.
const protocolRoster protocol.ID = "/copacc/roster/1"

// hub is a proxy whose entry was checked.
type hub struct {
	*wire.Hub
	standing
	sequence int64 // of its whereabouts; 0 without
}

func readHub(swarm peer.ID, entry *wire.Hub) (hub, error) {
	id, err := peer.IDFromBytes(entry.GetContact().GetId())
	if err != nil {
		return hub{}, fmt.Errorf("a proxy has a malformed ID: %w", err)
	}
	s, err := readProof(swarm, id, entry.Proof)
	if err != nil || s.role != wire.Role_ROLE_PROXY {
		return hub{}, fmt.Errorf("%s has no proof that it is a proxy of this swarm", id)
	}
	where := &wire.Whereabouts{Addrs: entry.Contact.Addrs}
	if entry.Whereabouts != nil {
		if signer, err := entry.Whereabouts.Open(where); err != nil || signer != id {
			return hub{}, fmt.Errorf("proxy %s did not sign its addresses", id)
		}
	}
	return hub{proto.CloneOf(&wire.Hub{
		Contact: &wire.Contact{Id: []byte(id), Addrs: encodeAddrs(decodeAddrs(where.Addrs)), Name: CleanName(where.Name)},
		Proof:   entry.Proof, Whereabouts: entry.Whereabouts,
	}), s, where.Sequence}, nil
}

// Roster returns the unrevoked proxies and all revocations.
func (n *Node) Roster() *wire.Roster {
	n.mu.RLock()
	defer n.mu.RUnlock()
	roster := n.roster()
	roster.Proxies = slices.DeleteFunc(roster.Proxies, func(h *wire.Hub) bool { return !n.isHub(peer.ID(h.Contact.Id)) })
	return proto.CloneOf(roster)
}

// roster includes the proxies that are out, so that they stay known as such.
func (m *membership) roster() *wire.Roster {
	roster := &wire.Roster{}
	for _, id := range slices.Sorted(maps.Keys(m.hubs)) {
		roster.Proxies = append(roster.Proxies, m.hubs[id].Hub)
	}
	for _, t := range slices.SortedFunc(maps.Keys(m.revocations), target.compare) {
		roster.Revocations = append(roster.Revocations, m.revocations[t])
	}
	return roster
}

// Merge adds what is new and true in roster, and saves it. It reports forged
// entries, but takes the rest all the same.
func (n *Node) Merge(roster *wire.Roster) error {
	n.mu.Lock()
	if n.swarm == "" {
		n.mu.Unlock()
		return ErrNotMember
	}
	revocations := len(n.revocations)
	changed, err := n.merge(roster)
	if changed {
		n.signalChange()
	}
	revoked := len(n.revocations) > revocations
	n.mu.Unlock()
	if revoked {
		n.expel()
	}
	if changed {
		err = errors.Join(err, n.save())
	}
	return err
}

// merge needs mu. It returns the first fault that it found.
func (n *Node) merge(roster *wire.Roster) (changed bool, fault error) {
	for _, entry := range roster.GetProxies() {
		id := peer.ID(entry.GetContact().GetId())
		if id == n.id && n.isProxy() {
			changed = n.overtake(entry) || changed
			continue
		}
		if proto.Equal(entry, n.hubs[id].Hub) {
			continue
		}
		if h, err := readHub(n.swarm, entry); err == nil {
			changed = n.addHub(h) || changed
			n.SetName(id, n.hubs[id].GetContact().GetName())
		} else if fault == nil {
			fault = err
		}
	}
	revoked, err := n.mergeRevocations(roster.GetRevocations())
	return changed || revoked, errors.Join(fault, err)
}

// addHub keeps the newer addresses and the longer-lived proof. It needs mu.
func (m *membership) addHub(h hub) (changed bool) {
	if m.void(h.line) || h.expired(time.Now()) {
		return false
	}
	id := h.line[0]
	if old, known := m.hubs[id]; known {
		moved, renewed := h.sequence > old.sequence, m.void(old.line) || h.ownEnd.After(old.ownEnd)
		if !moved && !renewed {
			return false
		}
		if !moved {
			h.Contact, h.Whereabouts, h.sequence = old.Contact, old.Whereabouts, old.sequence
		}
		if !renewed {
			h.Proof, h.standing = old.Proof, old.standing
		}
	}
	m.hubs[id] = h
	if i := m.neighbourIndex(id); i >= 0 {
		m.neighbours = slices.Delete(m.neighbours, i, i+1)
	}
	return true
}

// overtake handles this proxy's own entry from an earlier run. If the clock has
// gone back since, that entry would otherwise beat the true one. It needs mu.
func (n *Node) overtake(entry *wire.Hub) bool {
	own := n.hubs[n.id]
	if proto.Equal(entry.Whereabouts, own.GetWhereabouts()) {
		return false
	}
	h, err := readHub(n.swarm, entry)
	if err != nil || h.sequence <= own.sequence {
		return false
	}
	n.hubs[n.id] = h
	n.refreshOwnHub()
	return true
}

// refreshOwnHub brings this proxy's entry up to date. It needs mu.
func (n *Node) refreshOwnHub() (changed bool) {
	if !n.isProxy() || n.swarm == "" {
		return false
	}
	old, contact := n.hubs[n.id], n.Contact()
	if contact.Name = n.NameOf(n.id); old.GetWhereabouts() != nil && sameAddrs(old.Contact.Addrs, contact.Addrs) && old.Contact.Name == contact.Name && proto.Equal(old.Proof, n.proof) {
		return false
	}
	sequence := max(old.sequence+1, time.Now().UnixMilli())
	where, err := n.Sign(&wire.Whereabouts{Addrs: contact.Addrs, Sequence: sequence, Name: contact.Name})
	if err != nil {
		n.cfg.Log.Error("cannot sign this proxy's addresses", "error", err)
		return false
	}
	n.hubs[n.id] = hub{&wire.Hub{Contact: contact, Proof: n.proof, Whereabouts: where}, n.own, sequence}
	return true
}

func (n *Node) publishWhereabouts() {
	n.mu.Lock()
	defer n.mu.Unlock()
	if n.refreshOwnHub() {
		n.signalChange()
		n.saveLater()
	}
}

// Proxies returns the known, unrevoked proxies in the order of their IDs, with
// this node if it is one.
func (n *Node) Proxies() []peer.ID {
	n.mu.RLock()
	defer n.mu.RUnlock()
	return slices.DeleteFunc(slices.Sorted(maps.Keys(n.hubs)), func(id peer.ID) bool { return !n.isHub(id) })
}

func (n *Node) otherProxies() []peer.ID {
	return slices.DeleteFunc(n.Proxies(), func(id peer.ID) bool { return id == n.id })
}

// IsProxy reports whether id is a known, unrevoked proxy.
func (n *Node) IsProxy(id peer.ID) bool {
	n.mu.RLock()
	defer n.mu.RUnlock()
	return n.isHub(id)
}

func (m *membership) isHub(id peer.ID) bool {
	h, known := m.hubs[id]
	return known && !m.void(h.line)
}

// RosterChanged returns a channel that is closed at the next change. Take it
// before reading the roster, so as to miss none.
func (n *Node) RosterChanged() <-chan struct{} {
	n.mu.RLock()
	defer n.mu.RUnlock()
	return n.changed
}

// signalChange needs mu.
func (n *Node) signalChange() {
	close(n.changed)
	n.changed = make(chan struct{})
}

// Vouched decodes s into a message if a known, unrevoked proxy signed it.
func (n *Node) Vouched(s *wire.Signed, into proto.Message) error {
	if signer := peer.ID(s.GetSigner()); !n.IsProxy(signer) {
		return fmt.Errorf("the signer %q is not a proxy of this swarm", signer.String())
	}
	_, err := s.Open(into)
	return err
}

func (n *Node) serveRoster(s network.Stream, from Member) {
	defer s.Close()
	_ = s.SetDeadline(time.Now().Add(exchangeTimeout))
	var theirs wire.Roster
	err := wire.ReadMessage(s, &theirs, wire.MaxSmallMessage)
	if err == nil && from.Role == wire.Role_ROLE_PROXY {
		err = n.Merge(&theirs)
	}
	if err == nil {
		err = wire.WriteMessage(s, n.Roster())
	}
	if err != nil {
		_ = s.Reset()
	}
}

// swapRosters tells a member where this proxy is, and merges what it knows.
func (n *Node) swapRosters(ctx context.Context, id peer.ID) {
	var ours, theirs wire.Roster
	n.mu.RLock()
	if own, ok := n.hubs[n.id]; ok {
		ours.Proxies = []*wire.Hub{own.Hub}
	}
	n.mu.RUnlock()
	s, err := n.members().NewStream(ctx, id, protocolRoster)
	if err == nil {
		err = exchange(ctx, s, &ours, &theirs)
	}
	if err == nil {
		err = n.Merge(&theirs)
	}
	if err != nil {
		n.cfg.Log.Debug("no roster", "from", id, "error", err)
	}
}
