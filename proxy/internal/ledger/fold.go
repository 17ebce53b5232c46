package ledger

import (
	"cmp"
	"crypto/sha256"
	"fmt"
	"maps"
	"math"
	"slices"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"
	"go.etcd.io/bbolt"
	"google.golang.org/protobuf/proto"

	"github.com/copacc/copacc/wire"
)

// Old periods are folded into one balance for each member. Where two proxies' folds
// differ, the higher balance counts: it is from the proxy that saw more of the member.
const (
	// A period stays in full for keepFor, and while it is among the latest keepPeriods.
	// The count keeps a wrong clock from folding the present.
	keepFor     = 90 * 24 * time.Hour
	keepPeriods = 100
	// Proxies fold up to a multiple of foldStep, so that they seldom differ.
	foldStep = 7 * 24 * time.Hour
)

// foldBucket has the wire.Fold, under its own name.
var foldBucket = []byte("ledger fold")

func readFold(tx *bbolt.Tx) (fold *wire.Fold, digest []byte, err error) {
	fold, value := &wire.Fold{}, tx.Bucket(foldBucket).Get(foldBucket)
	if value == nil {
		return fold, nil, nil
	}
	if err := proto.Unmarshal(value, fold); err != nil {
		return nil, nil, fmt.Errorf("the ledger is damaged (%w); restore the data directory from a backup", err)
	}
	sum := sha256.Sum256(value)
	return fold, sum[:], nil
}

func accountsOf(fold *wire.Fold) accounts {
	all := accounts{}
	for _, b := range fold.Balances {
		all[peer.ID(b.Member)] = account{name: b.Name, role: b.Role, total: b.Credits, sinceMs: b.StartUnixMs, untilMs: b.EndUnixMs}
	}
	return all
}

// Fold replaces the statements on old periods by their sums.
func (l *Ledger) Fold(now time.Time) error {
	var untilMs int64
	err := l.db.View(func(tx *bbolt.Tx) error {
		cursor, periods, start := tx.Bucket(statementBucket).Cursor(), 0, int64(math.MaxInt64)
		for k, _ := cursor.Last(); k != nil && periods < keepPeriods; k, _ = cursor.Prev() {
			if startOf(k) < start {
				periods, start = periods+1, startOf(k)
			}
		}
		if first, _ := cursor.First(); periods == keepPeriods {
			untilMs = min(start, now.Add(-keepFor).UnixMilli())
			if untilMs -= untilMs % foldStep.Milliseconds(); untilMs <= startOf(first) {
				untilMs = 0
			}
		}
		return nil
	})
	if err != nil || untilMs <= 0 {
		return err
	}
	return l.merge(&wire.Fold{UntilUnixMs: untilMs})
}

// merge folds this ledger as far as another is folded, and takes the higher balances.
// The other may be nil.
func (l *Ledger) merge(theirs *wire.Fold) error {
	if theirs == nil {
		return nil
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	untilMs, all := max(l.fold.UntilUnixMs, theirs.UntilUnixMs), accountsOf(l.fold)
	if theirs.UntilUnixMs > time.Now().UnixMilli() {
		return nil // one of the two clocks is months wrong
	}
	for from := l.fold.UntilUnixMs; ; {
		start, findings, err := l.period(from)
		if err != nil {
			return err
		} else if start < 0 || start >= untilMs {
			break
		}
		all.pay(findings, math.MaxInt64)
		from = start + 1
	}
	for id, other := range accountsOf(theirs) {
		own, known := all[id]
		if other.total >= 0 && !math.IsInf(other.total, 0) && (!known || cmp.Or(
			cmp.Compare(other.total, own.total), cmp.Compare(other.untilMs, own.untilMs), cmp.Compare(own.sinceMs, other.sinceMs), cmp.Compare(other.name, own.name)) > 0) {
			all[id] = other
		}
	}
	fold := &wire.Fold{UntilUnixMs: untilMs}
	for _, id := range slices.Sorted(maps.Keys(all)) {
		a := all[id]
		fold.Balances = append(fold.Balances, &wire.Fold_Balance{
			Member: []byte(id), Name: a.name, Role: a.role, Credits: a.total, StartUnixMs: a.sinceMs, EndUnixMs: a.untilMs,
		})
	}
	if proto.Equal(fold, l.fold) {
		return nil
	}
	if err := l.db.Update(func(tx *bbolt.Tx) error { return writeFold(tx, fold) }); err != nil {
		return fmt.Errorf("saving the ledger: %w", err)
	}
	l.fold = fold
	l.reset()
	return nil
}

func writeFold(tx *bbolt.Tx, fold *wire.Fold) error {
	value, err := proto.Marshal(fold)
	if err != nil {
		return err
	}
	var folded [][]byte
	statements := tx.Bucket(statementBucket)
	cursor := statements.Cursor()
	for k, _ := cursor.First(); k != nil && startOf(k) < fold.UntilUnixMs; k, _ = cursor.Next() {
		folded = append(folded, k)
	}
	for _, k := range folded {
		if err := statements.Delete(k); err != nil {
			return err
		}
	}
	return tx.Bucket(foldBucket).Put(foldBucket, value)
}

// reset has the accounts summed up anew. It needs the mutex.
func (l *Ledger) reset() { l.old, l.oldUntil, l.current = accountsOf(l.fold), l.fold.UntilUnixMs, nil }
