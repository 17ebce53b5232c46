package ledger

import (
	"bytes"
	"errors"
	"math"

	"github.com/libp2p/go-libp2p/core/peer"
	"go.etcd.io/bbolt"
	"google.golang.org/protobuf/proto"

	"github.com/copacc/copacc/wire"
)

// maxSyncBytes is the size after which a message takes no further statement.
const maxSyncBytes = 1 << 20

// Sync makes this ledger and another proxy's the same. call reaches that proxy's Answer.
func (l *Ledger) Sync(call func(*wire.LedgerSync) (*wire.LedgerSync, error)) error {
	var theirs *wire.LedgerSync
	for foldSent := false; ; {
		mine, err := l.after(theirs)
		if err != nil {
			return err
		}
		if foldSent {
			mine.Fold = nil // release 1 takes none
		}
		if theirs != nil && len(mine.Statements) == 0 && len(theirs.Statements) == 0 && mine.Fold == nil {
			return nil
		}
		foldSent = foldSent || mine.Fold != nil
		before := theirs
		if theirs, err = call(mine); err != nil {
			return err
		} else if theirs == nil {
			return errors.New("the proxy answered another question")
		}
		added, err := l.take(theirs)
		if err != nil {
			return err
		}
		if before != nil && added == 0 && proto.Equal(&wire.LedgerSync{Heads: before.Heads}, &wire.LedgerSync{Heads: theirs.Heads}) {
			return nil // another exchange has overtaken this one
		}
	}
}

// Answer takes in another proxy's statements, and returns some that it lacks.
func (l *Ledger) Answer(theirs *wire.LedgerSync) (*wire.LedgerSync, error) {
	if _, err := l.take(theirs); err != nil {
		return nil, err
	}
	return l.after(theirs)
}

// take enters another proxy's statements and fold, and returns how many statements were new.
func (l *Ledger) take(theirs *wire.LedgerSync) (int, error) {
	added, err := l.Add(theirs.GetStatements()...)
	if err != nil && !errors.Is(err, errRefused) {
		return added, err
	}
	return added, l.merge(theirs.GetFold())
}

// after returns this ledger's heads and, unless theirs is nil, the statements
// that follow the other side's.
func (l *Ledger) after(theirs *wire.LedgerSync) (*wire.LedgerSync, error) {
	mine, known := &wire.LedgerSync{}, map[string]*wire.LedgerSync_Head{}
	for _, head := range theirs.GetHeads() {
		// Echoing a stranger's head keeps its statements from crowding out the rest.
		if known[string(head.Signer)] = head; !l.wasProxy(peer.ID(head.Signer)) {
			mine.Heads = append(mine.Heads, head)
		}
	}
	return mine, l.db.View(func(tx *bbolt.Tx) error {
		fold, digest, err := readFold(tx)
		if err != nil {
			return err
		}
		if mine.FoldDigest = digest; theirs != nil && digest != nil && !bytes.Equal(digest, theirs.FoldDigest) {
			mine.Fold = fold
		}
		from, behind := int64(math.MaxInt64), map[string]bool{}
		err = tx.Bucket(headBucket).ForEach(func(signer, value []byte) error {
			if !l.wasProxy(peer.ID(signer)) {
				return nil
			}
			head := &wire.LedgerSync_Head{}
			err := proto.Unmarshal(value, head)
			if mine.Heads = append(mine.Heads, head); compareHeads(head, known[string(signer)]) > 0 {
				from, behind[string(signer)] = min(from, max(0, known[string(signer)].GetStartUnixMs())), true
			}
			return err
		})
		if err != nil || theirs == nil {
			return err
		}
		cursor, size := tx.Bucket(statementBucket).Cursor(), 0
		for k, value := cursor.Seek(key(from, nil)); k != nil && size < maxSyncBytes; k, value = cursor.Next() {
			signer := k[8:]
			if !behind[string(signer)] || startOf(k) < known[string(signer)].GetStartUnixMs() {
				continue
			}
			signed, s, err := decode(value)
			if err != nil {
				return err
			}
			if compareHeads(&wire.LedgerSync_Head{StartUnixMs: s.StartUnixMs, Rounds: s.Rounds}, known[string(signer)]) > 0 {
				mine.Statements, size = append(mine.Statements, signed), size+len(value)
			}
		}
		return nil
	})
}
