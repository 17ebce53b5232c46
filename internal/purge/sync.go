package purge

import (
	"context"
	"errors"
	"slices"
	"sync"
	"time"

	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/protocol"
	"github.com/multiformats/go-multistream"

	"github.com/copacc/copacc/internal/node"
	"github.com/copacc/copacc/wire"
)

// protocolID is a PurgeSync one way, one the other way, and so on in turns.
const protocolID protocol.ID = "/copacc/purge/1"

const (
	// A message takes no further purge after batchBytes, and never exceeds maxMessage.
	batchBytes = 256 << 10
	maxMessage = 4 << 20
	// turnTimeout bounds the wait for a caller's next message.
	turnTimeout = time.Minute
)

// ErrUnsupported is the failure to sync with a member that runs release 1.
var ErrUnsupported = errors.New("runs a release that cannot purge; upgrade it")

// Serve answers other members. allowed says which.
func (l *Log) Serve(allowed func(node.Member) bool) {
	l.core.Node.Handle(protocolID, func(s network.Stream, from node.Member) {
		defer s.Close()
		for allowed(from) {
			_ = s.SetDeadline(time.Now().Add(turnTimeout))
			call := &wire.PurgeSync{}
			if wire.ReadMessage(s, call, maxMessage) != nil || l.take(from.ID, call) != nil {
				return
			}
			var peers []*wire.Confirmation
			if call.Spread && from.Role == wire.Role_ROLE_PROXY && l.Spread != nil {
				peers = l.Spread()
			}
			reply := l.message(from.ID, call)
			if reply.Peers = peers; wire.WriteMessage(s, reply) != nil {
				return
			}
		}
	})
}

// Sync returns when this member and another have carried out each other's purges.
func (l *Log) Sync(ctx context.Context, id peer.ID) error {
	_, err := l.sync(ctx, id, false)
	return err
}

// SyncPeersOf is Sync with a proxy, which then does the same with its peers.
func (l *Log) SyncPeersOf(ctx context.Context, proxy peer.ID) ([]*wire.Confirmation, error) {
	return l.sync(ctx, proxy, true)
}

// SyncAll syncs with several members at once, and returns the failures.
func (l *Log) SyncAll(ctx context.Context, ids []peer.ID) map[peer.ID]error {
	var mu sync.Mutex
	var calls sync.WaitGroup
	failures := map[peer.ID]error{}
	for _, id := range ids {
		calls.Go(func() {
			if err := l.Sync(ctx, id); err != nil {
				mu.Lock()
				defer mu.Unlock()
				failures[id] = err
			}
		})
	}
	calls.Wait()
	return failures
}

func (l *Log) sync(ctx context.Context, id peer.ID, spread bool) (peers []*wire.Confirmation, err error) {
	defer func() {
		if errors.Is(err, multistream.ErrNotSupported[protocol.ID]{}) {
			err = ErrUnsupported
		}
	}()
	s, err := l.core.Node.Open(ctx, id, protocolID)
	if err != nil {
		return nil, err
	}
	defer s.Close()
	defer context.AfterFunc(ctx, func() { _ = s.Reset() })()
	for call := l.message(id, nil); ; {
		reply := &wire.PurgeSync{}
		if err := wire.WriteMessage(s, call); err != nil {
			return nil, err
		}
		if err := wire.ReadMessage(s, reply, maxMessage); err != nil {
			return nil, err
		}
		if err := l.take(id, reply); err != nil {
			return nil, err
		}
		if call.Spread {
			peers, spread = reply.Peers, false
		}
		call = l.message(id, reply)
		if len(call.Purges)+len(reply.Purges) == 0 {
			if call.Spread = spread; !spread {
				return peers, nil
			}
		}
	}
}

// message returns what to say to a member after its message, which is nil at first.
func (l *Log) message(to peer.ID, theirs *wire.PurgeSync) *wire.PurgeSync {
	l.mu.Lock()
	defer l.mu.Unlock()
	mine := &wire.PurgeSync{Have: l.state.Contacts[to.String()].Have}
	if theirs == nil {
		return mine
	}
	// A mark that is not here has expired, or was lost with a restore. Then all is sent.
	size, next := 0, 1+slices.IndexFunc(l.entries, func(e entry) bool { return e.mark == theirs.Have })
	for _, e := range l.entries[next:] {
		if mine.Purges, mine.Mark, size = append(mine.Purges, e.signed), e.mark, size+len(e.signed.Payload); size > batchBytes {
			break
		}
	}
	return mine
}

// take carries out the purges in a member's message.
func (l *Log) take(from peer.ID, theirs *wire.PurgeSync) error {
	n := l.core.Node
	proxy := n.IsProxy(from)
	var entries []entry
	for _, signed := range theirs.Purges {
		// A proxy's word also counts for a signer that is not known here, or is out by now.
		e := entry{signed: signed, purge: &wire.Purge{}}
		if signer, err := signed.Open(e.purge); err == nil && (proxy || n.IsProxy(signer)) && e.purge.Name != everything {
			entries = append(entries, e)
		}
	}
	if err := l.add(entries); err != nil {
		l.core.Log.Error("cannot carry out a purge", "error", err)
		return err
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	c := l.state.Contacts[from.String()]
	if c.Told, c.Met = theirs.Have, time.Now(); len(theirs.Purges) > 0 {
		c.Have = theirs.Mark
	}
	if l.state.Contacts[from.String()] = c; proxy {
		l.state.Informed = c.Met
	}
	return nil
}
