package node

import (
	"strings"
	"sync"
	"unicode"

	"github.com/libp2p/go-libp2p/core/peer"
)

const (
	// maxNameRunes bounds the name that a member shows to others.
	maxNameRunes = 48
	maxNames     = 8192
)

// names has what people call the members. It has a lock of its own, since a log
// line may be written under any other.
type names struct {
	mu   sync.Mutex
	byID map[peer.ID]string
}

// CleanName makes a member's name short and printable.
func CleanName(text string) string {
	var kept []rune
	for _, r := range strings.TrimSpace(text) {
		if unicode.IsPrint(r) && len(kept) < maxNameRunes {
			kept = append(kept, r)
		}
	}
	return string(kept)
}

// SetName notes a member's name, unless that is empty. A name proves nothing.
func (n *Node) SetName(id peer.ID, name string) {
	if name = CleanName(name); name == "" {
		return
	}
	n.names.mu.Lock()
	defer n.names.mu.Unlock()
	for other := range n.names.byID {
		if len(n.names.byID) < maxNames {
			break
		}
		delete(n.names.byID, other)
	}
	n.names.byID[id] = name
}

// NameOf returns a member's name, or "".
func (n *Node) NameOf(id peer.ID) string {
	n.names.mu.Lock()
	defer n.names.mu.Unlock()
	return n.names.byID[id]
}

// Label names a member for an operator: by its name if that is known, and by its ID.
func (n *Node) Label(id peer.ID) string {
	if name := n.NameOf(id); name != "" {
		return name + " (" + id.String() + ")"
	}
	return id.String()
}
