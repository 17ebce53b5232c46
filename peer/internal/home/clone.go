package home

import (
	"errors"

	"github.com/libp2p/go-libp2p/core/crypto"
	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/copacc/copacc/internal/node"
	"github.com/copacc/copacc/wire"
)

var errCloned = errors.New("another computer has this peer's identity, as when both come from one disk image; this one takes a new identity at its next start")

// clone is the identity that a peer takes if its proxy finds the present one on
// another computer too.
type clone struct {
	key crypto.PrivKey
	id  peer.ID
	// membership is set before admitted is closed.
	membership []byte
	admitted   chan struct{}
}

func newClone() *clone {
	key, _, _ := crypto.GenerateEd25519Key(nil) // neither fails with the system's randomness
	id, _ := peer.IDFromPrivateKey(key)
	return &clone{key: key, id: id, admitted: make(chan struct{})}
}

// admit takes the proxy's credential, and returns why the session ends.
func (c *clone) admit(n *node.Node, proof *wire.Proof) (err error) {
	if c.membership, err = n.StateFor(c.id, proof); err != nil {
		return err
	}
	close(c.admitted)
	return errCloned
}

// Cloned is closed once the peer has been given a new identity. Run then ends.
func (h *Home) Cloned() <-chan struct{} { return h.clone.admitted }

// SaveIdentity saves the new identity, if there is one. The node must have stopped.
func (h *Home) SaveIdentity() error {
	if h.clone.membership == nil {
		return nil
	}
	return h.core.Become(h.clone.key, h.clone.membership)
}
