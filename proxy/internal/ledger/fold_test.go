package ledger

import (
	"slices"
	"testing"

	"github.com/libp2p/go-libp2p/core/peer"
)

func TestFoldingKeepsEveryBalanceOnEveryProxy(t *testing.T) {
	east, west, late := newKeeper(t, "east"), newKeeper(t, "west"), newKeeper(t, "late")
	want := map[peer.ID]float64{"gone": 10, "eastern": 2 * 400, "western": 3 * 400}
	// The two meet for ten days, and are then apart for more than a year.
	for day := range int64(400) {
		eastern := statement(24*day, 24*day+24, 8, entry("eastern", 2, Held))
		if day < 10 {
			eastern.Entries = append(eastern.Entries, entry("gone", 1, Held))
		}
		east.issue(eastern)
		if west.issue(statement(24*day, 24*day+24, 8, entry("western", 3, Held))); day < 10 {
			east.meet(t, west)
		}
		if err := east.Fold(hour(24 * day)); err != nil {
			t.Fatal(err)
		}
		if day == 200 && west.Fold(hour(24*day)) != nil {
			t.Fatal("the other proxy cannot fold")
		}
	}
	east.meet(t, west)
	late.meet(t, west)
	end := hour(24 * 400)
	reopened := keeper{Ledger: must(Open(east.db, east.wasProxy))}
	for i, k := range []keeper{east, west, late, reopened} {
		exported := map[peer.ID]float64{}
		for _, c := range k.export(end) {
			for id := range want {
				if c.ID == id.String() {
					exported[id] += c.Credits
				}
			}
		}
		for id, credits := range want {
			if got := must(k.Total(id, end)); got != credits || exported[id] != credits {
				t.Errorf("ledger %d gives %q %v credits and exports %v, want %v", i, string(id), got, exported[id], credits)
			}
		}
		if rows := k.export(end); len(rows) > 2*110 || !slices.Equal(rows, east.export(end)) {
			t.Errorf("ledger %d has %d rows, or others than the first", i, len(rows))
		}
	}
}

func TestAClockThatIsYearsAheadDoesNotFoldThePresent(t *testing.T) {
	k := newKeeper(t, "east")
	for period := range int64(300) {
		k.issue(statement(period, period+1, 8, entry("lender", 1, Held)))
		if err := k.Fold(hour(1e5)); err != nil {
			t.Fatal(err)
		}
	}
	if got := must(k.Total("lender", hour(300))); got != 300 {
		t.Errorf("%v credits, want 300", got)
	}
}
