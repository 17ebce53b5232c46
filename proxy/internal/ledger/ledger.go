// Package ledger records what members earn by lending space.
//
// No proxy closes a period for the others. Each checks some members (audit.go)
// and signs a statement of what it found. The ledger is the set of all
// statements, which proxies pass on to each other (sync.go), and credits are a
// function of that set alone (settle.go). So a crash, an election or a partition
// can delay a statement, but cannot make one count twice. After some months the
// statements give way to their sums (fold.go).
package ledger

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"math"
	"sync"

	"github.com/libp2p/go-libp2p/core/peer"
	"go.etcd.io/bbolt"
	"google.golang.org/protobuf/proto"

	"github.com/copacc/copacc/wire"
)

var (
	// statementBucket maps a period's start and a signer to a signed Statement.
	statementBucket = []byte("ledger")
	// headBucket maps a signer to its wire.LedgerSync_Head.
	headBucket = []byte("ledger heads")
)

var errRefused = errors.New("a statement was refused")

// maxPrice keeps sums of credits finite.
const maxPrice = 1e100

// Ledger is one proxy's copy. It is safe for concurrent use.
type Ledger struct {
	db *bbolt.DB
	// wasProxy reports whether a signer is, or has been, a proxy of the swarm.
	wasProxy func(peer.ID) bool

	mu sync.Mutex
	// fold stands for the oldest periods. It is replaced, never changed.
	fold *wire.Fold
	// old sums up the periods that started before oldUntil, which hardly ever change.
	old      accounts
	oldUntil int64
	// current sums up all that had ended when it was made, and holds until currentUntil.
	current      accounts
	currentUntil int64
}

// Open returns the ledger that a database holds.
func Open(db *bbolt.DB, wasProxy func(peer.ID) bool) (*Ledger, error) {
	l := &Ledger{db: db, wasProxy: wasProxy}
	err := db.Update(func(tx *bbolt.Tx) (err error) {
		for _, bucket := range [][]byte{statementBucket, headBucket, foldBucket} {
			if _, err := tx.CreateBucketIfNotExists(bucket); err != nil {
				return err
			}
		}
		l.fold, _, err = readFold(tx)
		return err
	})
	if err != nil {
		return nil, err
	}
	l.reset()
	return l, nil
}

func key(startMs int64, signer []byte) []byte {
	return append(binary.BigEndian.AppendUint64(nil, uint64(startMs)), signer...)
}

func startOf(key []byte) int64 { return int64(binary.BigEndian.Uint64(key)) }

func compareHeads(a, b *wire.LedgerSync_Head) int {
	return cmp.Or(cmp.Compare(a.GetStartUnixMs(), b.GetStartUnixMs()), cmp.Compare(a.GetRounds(), b.GetRounds()))
}

// open checks a statement that is new to this ledger.
func (l *Ledger) open(signed *wire.Signed) (*wire.Statement, error) {
	s := &wire.Statement{}
	signer, err := signed.Open(s)
	switch {
	case err != nil:
		return nil, err
	case !l.wasProxy(signer):
		return nil, fmt.Errorf("its signer %s is no proxy of this swarm", signer)
	case s.StartUnixMs < 0 || s.EndUnixMs <= s.StartUnixMs || s.UnitBytes <= 0 || !(s.Price >= 0 && s.Price <= maxPrice):
		return nil, errors.New("its period, unit or price is out of range")
	}
	return s, nil
}

// Add stores statements durably, each signer's oldest first, and returns how
// many were new. It skips those that are not valid, and names the first in the error.
func (l *Ledger) Add(statements ...*wire.Signed) (added int, err error) {
	if len(statements) == 0 {
		return 0, nil
	}
	var refused error
	opened := make([]*wire.Statement, len(statements))
	for i, signed := range statements {
		if opened[i], err = l.open(signed); err != nil && refused == nil {
			refused = fmt.Errorf("%w: %w", errRefused, err)
		}
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	earliest := int64(math.MaxInt64)
	err = l.db.Update(func(tx *bbolt.Tx) error {
		for i, s := range opened {
			if s == nil {
				continue
			}
			if fresh, err := put(tx, statements[i], s, s.StartUnixMs < l.fold.UntilUnixMs); err != nil {
				return err
			} else if fresh {
				added, earliest = added+1, min(earliest, s.StartUnixMs)
			}
		}
		return nil
	})
	if err != nil {
		return 0, fmt.Errorf("saving the ledger: %w", err)
	}
	if added > 0 {
		l.current = nil
	}
	if earliest < l.oldUntil {
		l.reset()
	}
	return added, refused
}

// put stores a statement unless the ledger has it, or one that replaces it. One on
// a folded period only moves its signer's head.
func put(tx *bbolt.Tx, signed *wire.Signed, s *wire.Statement, folded bool) (bool, error) {
	statements, heads, at := tx.Bucket(statementBucket), tx.Bucket(headBucket), key(s.StartUnixMs, signed.Signer)
	if value := statements.Get(at); value != nil {
		had, old, err := decode(value)
		if err == nil && cmp.Or(cmp.Compare(old.Rounds, s.Rounds), bytes.Compare(had.Payload, signed.Payload)) >= 0 {
			return false, nil
		}
	}
	head, last := &wire.LedgerSync_Head{Signer: signed.Signer, StartUnixMs: s.StartUnixMs, Rounds: s.Rounds}, &wire.LedgerSync_Head{}
	if proto.Unmarshal(heads.Get(signed.Signer), last) == nil && compareHeads(last, head) > 0 {
		head = last
	}
	value, errValue := proto.Marshal(signed)
	headValue, errHead := proto.Marshal(head)
	if err := errors.Join(errValue, errHead); err != nil {
		return false, err
	}
	if folded {
		return compareHeads(head, last) > 0, heads.Put(signed.Signer, headValue)
	}
	return true, errors.Join(statements.Put(at, value), heads.Put(signed.Signer, headValue))
}

// decode reads a stored statement, whose signature was checked when it came.
func decode(value []byte) (*wire.Signed, *wire.Statement, error) {
	signed, s := &wire.Signed{}, &wire.Statement{}
	if err := cmp.Or(proto.Unmarshal(value, signed), proto.Unmarshal(signed.Payload, s)); err != nil {
		return nil, nil, fmt.Errorf("the ledger is damaged (%w); restore the data directory from a backup", err)
	}
	return signed, s, nil
}
