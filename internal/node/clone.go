package node

import (
	"errors"

	"github.com/libp2p/go-libp2p/core/peer"
	"google.golang.org/protobuf/proto"

	"github.com/copacc/copacc/wire"
)

// AdmitClone returns a Proof for the new ID of a peer that has shared its old one.
func (n *Node) AdmitClone(id peer.ID) (*wire.Proof, error) {
	if n.Revoked(id) || n.IsProxy(id) {
		return nil, errors.New("its new ID is taken")
	}
	return n.vouchFor(id, wire.Role_ROLE_PEER)
}

// StateFor returns the Config.State with which a node of another ID goes on from this one.
func (n *Node) StateFor(id peer.ID, proof *wire.Proof) ([]byte, error) {
	if own, err := n.judge(id, proof); err != nil || own.role != n.cfg.Role {
		return nil, errors.New("the proxy sent a credential that is not valid here")
	}
	n.mu.RLock()
	defer n.mu.RUnlock()
	state := n.state()
	state.Proof = proof
	return proto.Marshal(state)
}
