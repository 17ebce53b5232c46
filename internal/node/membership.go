package node

import (
	"errors"
	"fmt"
	"time"

	"github.com/copacc/copacc/wire"
	"github.com/libp2p/go-libp2p/core/peer"
	ma "github.com/multiformats/go-multiaddr"
	"google.golang.org/protobuf/proto"
)

// membership is all that a node knows of its swarm. The messages in it are
// replaced, never changed.
type membership struct {
	swarm       peer.ID // empty until joined
	proof       *wire.Proof
	own         standing
	hubs        map[peer.ID]hub
	revocations map[target]*wire.Signed
	neighbours  []peer.AddrInfo
	worked      map[peer.ID]ma.Multiaddr // where each was last reached
}

func newMembership(swarm peer.ID, proof *wire.Proof, own standing) membership {
	return membership{
		swarm: swarm, proof: proof, own: own,
		hubs: map[peer.ID]hub{}, revocations: map[target]*wire.Signed{}, worked: map[peer.ID]ma.Multiaddr{},
	}
}

// Joined reports whether the node has founded or joined a swarm.
func (n *Node) Joined() bool { return n.Swarm() != "" }

// Swarm returns the founder's ID, which names the swarm, or "" before joining.
func (n *Node) Swarm() peer.ID {
	n.mu.RLock()
	defer n.mu.RUnlock()
	return n.swarm
}

// Found makes this proxy the founder of a new swarm, unless it is one already.
func (n *Node) Found() error {
	if !n.isProxy() {
		return errors.New("only a proxy can start a swarm: a peer joins one with an invite")
	}
	return n.adopt(n.id, &wire.Proof{}, nil)
}

// Leave forgets the swarm and closes all connections.
func (n *Node) Leave() error {
	err := n.transact(func() error {
		n.membership = newMembership("", nil, standing{})
		return nil
	})
	if err != nil {
		return err
	}
	for _, id := range n.dht.RoutingTable().ListPeers() {
		n.dht.RoutingTable().RemovePeer(id)
	}
	for _, conn := range n.host.Network().Conns() {
		_ = conn.Close() // it is gone either way
	}
	return nil
}

// adopt takes a Proof as this node's own, with the roster that came with it.
func (n *Node) adopt(swarm peer.ID, proof *wire.Proof, roster *wire.Roster) error {
	own, err := readProof(swarm, n.id, proof)
	if err != nil || own.role != n.cfg.Role {
		return errors.New("the proxy sent a credential that is not valid here: ask its operator for a new invite")
	}
	return n.transact(func() error {
		if n.swarm == "" {
			worked := n.worked // the way to the proxy that is answering
			n.membership = newMembership(swarm, proof, own)
			n.worked = worked
		} else if n.swarm != swarm {
			return errOtherSwarm
		}
		n.proof, n.own = proof, own
		n.refreshOwnHub()
		if _, err := n.merge(roster); err != nil {
			n.cfg.Log.Warn("part of a proxy's roster was ignored", "error", err)
		}
		return nil
	})
}

// transact changes the membership under mu and saves it. If that fails, the
// node is the member that it was before.
func (n *Node) transact(change func() error) error {
	n.saving.Lock()
	defer n.saving.Unlock()
	n.mu.Lock()
	defer n.mu.Unlock()
	before := n.membership
	if err := change(); err != nil {
		return err
	}
	if err := n.write(n.state()); err != nil {
		n.membership = before
		return err
	}
	n.signalChange()
	return nil
}

func (n *Node) save() error {
	n.saving.Lock()
	defer n.saving.Unlock()
	n.mu.RLock()
	state := n.state()
	n.mu.RUnlock()
	err := n.write(state)
	if err != nil {
		n.saveLater()
	}
	return err
}

func (n *Node) write(state *wire.NodeState) error {
	if n.cfg.Save == nil {
		return nil
	}
	encoded, err := proto.Marshal(state)
	if err == nil {
		err = n.cfg.Save(encoded)
	}
	if err != nil {
		return fmt.Errorf("save the membership: %w", err)
	}
	return nil
}

// saveLater is for what a crash may lose: addresses and neighbours.
func (n *Node) saveLater() { signal(n.unsaved) }

// saveSoftState saves at once after a quiet spell, and then at intervals.
func (n *Node) saveSoftState() {
	interval := time.Second
	if n.isProxy() {
		interval = 30 * time.Second // its neighbours change all the time
	}
	for {
		select {
		case <-n.ctx.Done():
			return
		case <-n.unsaved:
		}
		pause := interval
		if err := n.save(); err != nil {
			n.cfg.Log.Warn("will try again in a minute", "error", err)
			pause = time.Minute
		}
		select {
		case <-n.ctx.Done():
			return
		case <-time.After(pause):
		}
	}
}

// state needs mu.
func (n *Node) state() *wire.NodeState {
	state := &wire.NodeState{Swarm: []byte(n.swarm), Proof: n.proof, Roster: n.roster()}
	for _, neighbour := range n.neighbours {
		state.Neighbours = append(state.Neighbours, &wire.Contact{Id: []byte(neighbour.ID), Addrs: encodeAddrs(neighbour.Addrs), Name: n.NameOf(neighbour.ID)})
	}
	for id, addr := range n.worked {
		state.Reached = append(state.Reached, &wire.Contact{Id: []byte(id), Addrs: [][]byte{addr.Bytes()}})
	}
	return state
}

func (n *Node) load(encoded []byte) error {
	var state wire.NodeState
	if proto.Unmarshal(encoded, &state) != nil {
		return errors.New("it is damaged")
	}
	swarm := peer.ID(state.Swarm)
	if swarm == "" {
		return nil
	}
	own, err := readProof(swarm, n.id, state.Proof)
	if err != nil {
		return errors.New("it is damaged, or belongs to another key")
	}
	if own.role != n.cfg.Role {
		return fmt.Errorf("it is a %s's, and this is a %s", roleName(own.role), roleName(n.cfg.Role))
	}
	n.membership = newMembership(swarm, state.Proof, own)
	for _, entry := range state.Roster.GetProxies() {
		h, err := readHub(swarm, entry)
		if err != nil {
			return err
		}
		if n.hubs[h.line[0]] = h; h.line[0] != n.id {
			n.SetName(h.line[0], h.Contact.Name)
		}
	}
	// These counted when they came, even if their signers are out by now.
	for _, signed := range state.Roster.GetRevocations() {
		t, err := readTarget(signed)
		if err != nil {
			return err
		}
		n.revocations[t] = signed
	}
	for _, contact := range state.Reached {
		for _, addr := range decodeAddrs(contact.Addrs) {
			n.worked[peer.ID(contact.Id)] = addr
		}
	}
	for _, contact := range state.Neighbours {
		if id, err := peer.IDFromBytes(contact.Id); err == nil {
			n.neighbours = append(n.neighbours, peer.AddrInfo{ID: id, Addrs: decodeAddrs(contact.Addrs)})
			n.SetName(id, contact.Name)
		}
	}
	return nil
}

func roleName(role wire.Role) string {
	if role == wire.Role_ROLE_PROXY {
		return "proxy"
	}
	return "peer"
}
