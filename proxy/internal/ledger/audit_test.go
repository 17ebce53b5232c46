package ledger

import (
	"context"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"
	"google.golang.org/protobuf/proto"

	"github.com/copacc/copacc/internal/chunk"
	"github.com/copacc/copacc/internal/testenv"
	"github.com/copacc/copacc/wire"
)

// member claims so many chunks of one unit each, and has the first of them.
type member struct {
	claims, has int
	since       time.Time
	// stumbles is how many of the next checks fail whatever it has.
	stumbles, checks int
	// silent is set if it answers no check.
	silent bool
}

// neighborhood is an auditor and its peers, in virtual time, ten minutes before an hour.
type neighborhood struct {
	keeper
	period time.Duration
	saved  *wire.Statement
	kill   func()

	mu      sync.Mutex
	members map[peer.ID]*member
}

func inNeighborhood(t *testing.T, members map[peer.ID]*member, story func(*neighborhood)) {
	withPeriod(t, time.Hour, members, story)
}

func withPeriod(t *testing.T, period time.Duration, members map[peer.ID]*member, story func(*neighborhood)) {
	testenv.VirtualTime(t, func(t *testing.T) {
		time.Sleep(50 * time.Minute)
		n := &neighborhood{keeper: newKeeper(t, "a"), period: period, saved: &wire.Statement{}, members: members}
		n.start()
		defer func() { n.kill() }()
		story(n)
	})
}

func (n *neighborhood) start() {
	ctx, cancel := context.WithCancel(context.Background())
	a := Auditor{
		Period: n.period, UnitBytes: 100, Price: func() float64 { return 2 }, Lenders: n.lenders, Check: n.check,
		Issue: n.issue, Save: func(s *wire.Statement) { n.saved = proto.CloneOf(s) },
	}
	var running sync.WaitGroup
	running.Go(func() { a.Run(ctx, proto.CloneOf(n.saved)) })
	n.kill = func() { cancel(); running.Wait() }
}

func (n *neighborhood) lenders(context.Context, []peer.ID) (lenders []*Lender) {
	n.mu.Lock()
	defer n.mu.Unlock()
	for id, m := range n.members {
		file := File{&wire.Manifest{Size: 1e6, ChunkSize: 100}, chunk.Span(0, m.claims)}
		lenders = append(lenders, &Lender{ID: id, Role: wire.Role_ROLE_PEER, Since: m.since, Files: []File{file}})
	}
	return lenders
}

func (n *neighborhood) check(ctx context.Context, id peer.ID, _ *wire.Manifest, index int) Verdict {
	n.mu.Lock()
	m := n.members[id]
	if m.silent {
		n.mu.Unlock()
		<-ctx.Done()
		return Left
	}
	defer n.mu.Unlock()
	if m.checks, m.stumbles = m.checks+1, m.stumbles-1; index >= m.has || m.stumbles >= 0 {
		return Failed
	}
	return Held
}

// after lets some minutes pass, and then changes the members.
func (n *neighborhood) after(minutes time.Duration, change func()) {
	time.Sleep(minutes * time.Minute)
	synctest.Wait()
	n.mu.Lock()
	defer n.mu.Unlock()
	change()
}

func (n *neighborhood) expect(t *testing.T, want map[peer.ID]float64) {
	t.Helper()
	for id, credits := range want {
		if got := must(n.Total(id, time.Now())); got != credits {
			t.Errorf("%s has %v credits, want %v", string(id), got, credits)
		}
	}
}

func TestOnlySpaceHeldThroughoutEarns(t *testing.T) {
	members := map[peer.ID]*member{"double": {claims: 20, has: 20}, "liar": {claims: 10_000, has: 10}, "unlucky": {claims: 10, has: 10, stumbles: 1}}
	for _, id := range []peer.ID{"steady", "leaves", "leaves late", "returns", "shrinks", "grows", "empties"} {
		members[id] = &member{claims: 10, has: 10}
	}
	inNeighborhood(t, members, func(n *neighborhood) {
		n.after(11, func() { members["late"] = &member{claims: 10, has: 10, since: time.Now()} })
		n.after(29, func() {
			delete(members, "leaves")
			members["returns"].since, members["shrinks"].claims, members["empties"].has = time.Now(), 4, 0
			members["grows"].claims, members["grows"].has = 50, 50
		})
		n.after(25, func() { delete(members, "leaves late") })
		n.after(4, func() {
			if checks := members["steady"].checks; checks != 16 {
				t.Errorf("a period took %d chunks from one member", checks)
			}
		})
		time.Sleep(time.Minute)
		n.expect(t, map[peer.ID]float64{
			"steady": 20, "double": 40, "unlucky": 20, "shrinks": 8, "grows": 20,
			"liar": 0, "empties": 0, "leaves": 0, "leaves late": 0, "returns": 0, "late": 0,
		})
		time.Sleep(time.Hour)
		n.expect(t, map[peer.ID]float64{"steady": 40, "grows": 120, "returns": 20, "late": 20, "liar": 0})
	})
}

func TestAMemberThatFallsSilentInAnyRoundCostsTheOthersNothing(t *testing.T) {
	for _, period := range []time.Duration{40 * time.Second, 10 * time.Minute} {
		for round := range time.Duration(rounds) {
			members := map[peer.ID]*member{"steady": {claims: 10, has: 10}, "frozen": {claims: 10, has: 10}}
			withPeriod(t, period, members, func(n *neighborhood) {
				time.Sleep(period + round*period/rounds - time.Millisecond)
				n.after(0, func() { members["frozen"].silent = true })
				time.Sleep(2*period - round*period/rounds + period/4)
				n.expect(t, map[peer.ID]float64{"steady": 60, "frozen": 20})
			})
		}
	}
}

func TestAnAuditorKilledAtAnyMinuteNeitherLosesNorDoubles(t *testing.T) {
	for minute := time.Duration(1); minute <= 60; minute++ {
		members := map[peer.ID]*member{"steady": {claims: 10, has: 10}}
		inNeighborhood(t, members, func(n *neighborhood) {
			n.after(10+minute, func() {})
			n.kill()
			members["steady"].since = time.Now() // it attaches again
			n.start()
			time.Sleep((60 - minute) * time.Minute)
			n.expect(t, map[peer.ID]float64{"steady": 20})
		})
	}
}

func TestAnAuditorThatWasLongAwayVouchesForNothing(t *testing.T) {
	inNeighborhood(t, map[peer.ID]*member{"steady": {claims: 10, has: 10}}, func(n *neighborhood) {
		n.after(11, func() {})
		n.kill()
		time.Sleep(40 * time.Minute)
		n.start()
		time.Sleep(79 * time.Minute)
		n.expect(t, map[peer.ID]float64{"steady": 20}) // for the second hour
	})
}
