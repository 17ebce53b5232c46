package ledger

import (
	"cmp"
	"errors"
	"maps"
	"math"
	"slices"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"
	"go.etcd.io/bbolt"

	"github.com/copacc/copacc/internal/api"
	"github.com/copacc/copacc/wire"
)

// recentPeriods is how many of the latest periods are summed up anew when a statement comes.
const recentPeriods = 4

// finding is one auditor's entry on one member.
type finding struct {
	*wire.Statement_Entry
	statement *wire.Statement
	auditor   peer.ID
}

func (f finding) credits() float64 {
	if f.Verdict != wire.Statement_Entry_VERDICT_HELD {
		return 0
	}
	return float64(max(f.Bytes, 0)) / float64(f.statement.UnitBytes) * f.statement.Price
}

// outranks decides between two findings on one member and period. Another's word
// beats one's own, and a lie that was caught beats all else. Then a full audit
// beats one that broke off; and the one who saw the member stay beats one who
// lost sight of it, as across a partition.
func (f finding) outranks(other finding) bool {
	prefer := func(quality func(finding) bool) int {
		if a := quality(f); a == quality(other) {
			return 0
		} else if a {
			return 1
		}
		return -1
	}
	return cmp.Or(
		prefer(func(f finding) bool { return f.auditor != peer.ID(f.Member) }),
		prefer(func(f finding) bool { return f.Verdict == wire.Statement_Entry_VERDICT_FAILED }),
		cmp.Compare(f.statement.Rounds, other.statement.Rounds),
		cmp.Compare(f.credits(), other.credits()),
		cmp.Compare(f.auditor, other.auditor)) > 0
}

// account sums up one member's periods.
type account struct {
	name          string
	latest, total float64
	role          wire.Role
	// sinceMs is the start of its first period, and untilMs the end of its latest.
	sinceMs, untilMs int64
}

type accounts map[peer.ID]account

// pay enters one period's statements, and returns the findings that count. A
// period that overlaps a member's last, as after a change of its length, does not.
func (a accounts) pay(findings []finding, nowMs int64) (paid []finding) {
	best := map[peer.ID]finding{}
	for _, f := range findings {
		if old, ok := best[peer.ID(f.Member)]; !ok || f.outranks(old) {
			best[peer.ID(f.Member)] = f
		}
	}
	for _, id := range slices.Sorted(maps.Keys(best)) {
		if f, old := best[id], a[id]; f.statement.EndUnixMs <= nowMs && f.statement.StartUnixMs >= old.untilMs {
			if old.untilMs == 0 {
				old.sinceMs = f.statement.StartUnixMs
			}
			a[id] = account{name: f.Name, role: f.Role, latest: f.credits(), total: old.total + f.credits(), sinceMs: old.sinceMs, untilMs: f.statement.EndUnixMs}
			paid = append(paid, f)
		}
	}
	return paid
}

// period returns the findings of the first period that starts at fromMs or
// later. Its start is -1 if there is none.
func (l *Ledger) period(fromMs int64) (startMs int64, findings []finding, err error) {
	startMs = -1
	err = l.db.View(func(tx *bbolt.Tx) error {
		cursor := tx.Bucket(statementBucket).Cursor()
		for k, value := cursor.Seek(key(fromMs, nil)); k != nil && (startMs < 0 || startOf(k) == startMs); k, value = cursor.Next() {
			signed, s, err := decode(value)
			if err != nil {
				return err
			}
			startMs = startOf(k)
			for _, entry := range s.Entries {
				findings = append(findings, finding{entry, s, peer.ID(signed.Signer)})
			}
		}
		return nil
	})
	return startMs, findings, err
}

// settle returns the accounts as of now. They must not be changed.
func (l *Ledger) settle(now time.Time) (accounts, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	nowMs := now.UnixMilli()
	if l.current != nil && nowMs < l.currentUntil {
		return l.current, nil
	}
	until := int64(math.MaxInt64)
	var recent [][]finding
	for from := l.oldUntil; ; {
		start, findings, err := l.period(from)
		if err != nil {
			return nil, err
		} else if start < 0 {
			break
		}
		for _, f := range findings {
			if f.statement.EndUnixMs > nowMs {
				until = min(until, f.statement.EndUnixMs)
			}
		}
		if from = start + 1; len(findings) > 0 {
			recent = append(recent, findings)
		}
		if len(recent) > recentPeriods && until == math.MaxInt64 {
			l.old.pay(recent[0], nowMs)
			l.oldUntil, recent = recent[0][0].statement.StartUnixMs+1, recent[1:]
		}
	}
	l.current, l.currentUntil = maps.Clone(l.old), until
	for _, findings := range recent {
		l.current.pay(findings, nowMs)
	}
	return l.current, nil
}

// Total returns all that a member has earned.
func (l *Ledger) Total(id peer.ID, now time.Time) (float64, error) {
	all, err := l.settle(now)
	return all[id].total, err
}

// Balances returns each member's credits, the highest first.
func (l *Ledger) Balances(now time.Time) (balances []api.Balance, err error) {
	all, err := l.settle(now)
	var lastMs int64
	for _, a := range all {
		lastMs = max(lastMs, a.untilMs)
	}
	for id, a := range all {
		b := api.Balance{Member: api.Member{ID: id.String(), Name: a.name}, Total: a.total}
		if a.untilMs == lastMs {
			b.Latest = a.latest
		}
		balances = append(balances, b)
	}
	slices.SortFunc(balances, func(a, b api.Balance) int { return cmp.Or(cmp.Compare(b.Total, a.Total), cmp.Compare(a.ID, b.ID)) })
	return balances, err
}

// Each visits the credits of all periods that have ended, by period and member. The
// folded periods come first, as one for each member.
func (l *Ledger) Each(now time.Time, visit func(api.Credit) error) error {
	folded := func() *wire.Fold {
		l.mu.Lock()
		defer l.mu.Unlock()
		return l.fold
	}
	fold := folded()
	for _, balance := range fold.Balances {
		if err := visit(foldedCredit(balance)); err != nil {
			return err
		}
	}
	for all, from := accountsOf(fold), fold.UntilUnixMs; ; {
		start, findings, err := l.period(from)
		if now := folded(); now != fold && now.UntilUnixMs > from {
			return errors.New("old periods have been folded meanwhile; ask again")
		}
		if err != nil || start < 0 {
			return err
		}
		for _, f := range all.pay(findings, now.UnixMilli()) {
			if err := visit(f.credit()); err != nil {
				return err
			}
		}
		from = start + 1
	}
}
