package ledger

import (
	"bytes"
	"slices"

	"github.com/libp2p/go-libp2p/core/peer"
	"go.etcd.io/bbolt"
	"google.golang.org/protobuf/proto"

	"github.com/copacc/copacc/wire"
)

// Head says how far a signer's statements go in this ledger.
func (l *Ledger) Head(signer peer.ID) (*wire.LedgerSync_Head, error) {
	head := &wire.LedgerSync_Head{}
	err := l.db.View(func(tx *bbolt.Tx) error { return proto.Unmarshal(tx.Bucket(headBucket).Get([]byte(signer)), head) })
	head.Signer = []byte(signer)
	return head, err
}

// Regain gets from another proxy the statements that follow a head. A proxy that
// was restored from a backup lacks some of its own, and once it has signed a new
// one, Sync no longer sees the gap.
func (l *Ledger) Regain(from *wire.LedgerSync_Head, call func(*wire.LedgerSync) (*wire.LedgerSync, error)) error {
	for {
		mine, err := l.after(nil)
		if err != nil {
			return err
		}
		mine.Heads = append(slices.DeleteFunc(mine.Heads, func(h *wire.LedgerSync_Head) bool { return bytes.Equal(h.Signer, from.Signer) }), from)
		theirs, err := call(mine)
		if err != nil {
			return err
		}
		added, err := l.take(theirs)
		if err != nil {
			return err
		}
		before := from
		for _, signed := range theirs.GetStatements() {
			if s := (&wire.Statement{}); bytes.Equal(signed.Signer, from.Signer) && proto.Unmarshal(signed.Payload, s) == nil {
				from = &wire.LedgerSync_Head{Signer: from.Signer, StartUnixMs: s.StartUnixMs, Rounds: s.Rounds}
			}
		}
		if added == 0 && compareHeads(from, before) <= 0 {
			return nil
		}
	}
}
