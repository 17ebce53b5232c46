package ledger

import (
	"context"
	"math/rand/v2"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"
	"golang.org/x/sync/errgroup"

	"github.com/copacc/copacc/internal/daemon"
	"github.com/copacc/copacc/wire"
)

const (
	// A period has this many rounds of checks: one as it starts, one at a random
	// time in each of its next six eighths, and one just before it ends.
	rounds = 8
	// From this round on, each issues a statement, so the period is safe with the
	// other proxies before it closes.
	issueFrom = 7
	// draws is how many chunks a round fetches from a member, and penaltyDraws how
	// many more follow its one excused miss: a chunk may be evicted just as it is drawn.
	draws        = 2
	penaltyDraws = 6
	// leastLateness is how late a round may be however short the period.
	leastLateness = 10 * time.Second
	// A chunk is waited for through half a round, within these bounds. So the two
	// checks that give a silent member up do not hold up the others' audit.
	leastPatience, mostPatience = 2 * time.Second, 30 * time.Second
	// parallel bounds the members that are being checked at once.
	parallel = 8
)

// Verdict is the result of a check.
type Verdict = wire.Statement_Entry_Verdict

// The verdicts.
const (
	Held   = wire.Statement_Entry_VERDICT_HELD
	Left   = wire.Statement_Entry_VERDICT_LEFT
	Failed = wire.Statement_Entry_VERDICT_FAILED
)

// Auditor checks some members through each period.
type Auditor struct {
	Period    time.Duration
	UnitBytes int64
	// Price returns the price in force.
	Price func() float64
	// Lenders returns those that are here, with their claims: of the members
	// given, or if that is nil, of all that this proxy should check from now on.
	Lenders func(ctx context.Context, members []peer.ID) []*Lender
	// Check fetches a chunk from a member, and holds it against its CID. ctx has a deadline.
	Check func(ctx context.Context, member peer.ID, m *wire.Manifest, index int) Verdict
	// Save keeps the audit under way across a restart, and Issue enters it in the ledger.
	Save, Issue func(*wire.Statement)
}

// Run audits one period after another until ctx ends. saved is what Save got last.
func (a *Auditor) Run(ctx context.Context, saved *wire.Statement) {
	periodMs := a.Period.Milliseconds()
	// An audit that has been issued stays as it is: the peers that this proxy's
	// restart has scattered are not to blame.
	endMs := saved.EndUnixMs
	switch {
	case saved.Rounds == 0 || saved.Rounds >= issueFrom:
	case saved.EndUnixMs-saved.StartUnixMs == periodMs && saved.UnitBytes == a.UnitBytes:
		a.audit(ctx, saved, time.Now())
	default:
		endMs = saved.StartUnixMs + 1 // new rules need not wait for the old period's end
	}
	for ctx.Err() == nil {
		// A period that began a moment ago is still opened; those who came later are not in it.
		startMs := max(endMs, time.Now().Add(-a.Period/rounds).UnixMilli())
		startMs = (startMs + periodMs - 1) / periodMs * periodMs
		endMs = startMs + periodMs
		a.audit(ctx, &wire.Statement{StartUnixMs: startMs, EndUnixMs: endMs, UnitBytes: a.UnitBytes}, time.UnixMilli(startMs))
	}
}

// audit plays the rounds that are left. Peers must have been here since peersSince.
func (a *Auditor) audit(ctx context.Context, s *wire.Statement, peersSince time.Time) {
	start, slot := time.UnixMilli(s.StartUnixMs), a.Period/rounds
	for s.Rounds < rounds {
		due := start.Add(time.Duration(s.Rounds) * slot)
		if s.Rounds == rounds-1 {
			due = due.Add(slot/2 + rand.N(slot/4))
		} else if s.Rounds > 0 {
			due = due.Add(rand.N(slot))
		}
		// A proxy that was away for a quarter of the period cannot vouch for it.
		if !sleepUntil(ctx, due) || time.Since(due) > max(2*slot, leastLateness) {
			return
		}
		if a.round(ctx, s, peersSince); ctx.Err() != nil {
			return // the checks failed because this proxy is stopping
		}
		s.Rounds++
		s.Price += (a.Price() - s.Price) / float64(s.Rounds)
		if s.Rounds >= issueFrom && len(s.Entries) > 0 {
			a.Issue(s)
		}
		a.Save(s)
	}
}

// sleepUntil looks at the clock now and then, as timers stand still in a suspended computer.
func sleepUntil(ctx context.Context, due time.Time) bool {
	for ctx.Err() == nil && time.Until(due) > 0 {
		daemon.Sleep(ctx, min(time.Until(due), time.Minute), nil)
	}
	return ctx.Err() == nil
}

func (a *Auditor) round(ctx context.Context, s *wire.Statement, peersSince time.Time) {
	stayed := func(l *Lender) bool {
		if l != nil && l.Role == wire.Role_ROLE_PEER {
			return !l.Since.After(peersSince)
		}
		return l != nil && !l.Since.After(time.UnixMilli(s.StartUnixMs))
	}
	var members []peer.ID
	for _, e := range s.Entries {
		if e.Verdict == Held {
			members = append(members, peer.ID(e.Member))
		}
	}
	if s.Rounds > 0 && members == nil {
		return
	}
	here := map[peer.ID]*Lender{}
	for _, l := range a.Lenders(ctx, members) {
		if here[l.ID] = l; s.Rounds > 0 || !stayed(l) {
			continue
		}
		if bytes := l.bytes(); bytes > 0 {
			s.Entries = append(s.Entries, &wire.Statement_Entry{Member: []byte(l.ID), Name: l.Name, Role: l.Role, Bytes: bytes})
		}
	}
	var checks errgroup.Group
	checks.SetLimit(parallel)
	for _, e := range s.Entries {
		if l := here[peer.ID(e.Member)]; e.Verdict == Held && !stayed(l) {
			e.Verdict = Left
		} else if e.Verdict == Held {
			checks.Go(func() error { a.check(ctx, e, l); return nil })
		}
	}
	_ = checks.Wait() // none fails
}

// check holds one member to its claim.
func (a *Auditor) check(ctx context.Context, e *wire.Statement_Entry, l *Lender) {
	total := l.bytes()
	e.Bytes = min(e.Bytes, total)
	for left := draws; left > 0 && e.Bytes > 0; left-- {
		m, index := l.draw(total)
		waiting, cancel := context.WithTimeout(ctx, min(max(a.Period/rounds/2, leastPatience), mostPatience))
		verdict := a.Check(waiting, l.ID, m, index)
		cancel()
		switch {
		case verdict == Held:
		case e.Warned:
			e.Verdict = verdict
			return
		default:
			e.Warned, left = true, left+penaltyDraws
		}
	}
}
