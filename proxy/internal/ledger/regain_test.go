package ledger

import "testing"

func TestARestoredProxyRegainsWhatItSignedAfterItsBackup(t *testing.T) {
	east, restored, west := newKeeper(t, "east"), newKeeper(t, "east"), newKeeper(t, "west")
	for period := range int64(5) {
		east.issue(statement(period, period+1, 8, entry("lender", 1, Held)))
	}
	east.meet(t, west)
	restored.issue(statement(0, 1, 8, entry("lender", 1, Held)))
	atStart := must(restored.Head(restored.id))
	restored.issue(statement(6, 7, 8, entry("lender", 1, Held)))
	if err := restored.Regain(atStart, west.Answer); err != nil {
		t.Fatal(err)
	}
	restored.meet(t, west)
	for _, k := range []keeper{restored, west} {
		if got := must(k.Total("lender", hour(7))); got != 6 {
			t.Errorf("%v credits, want 6", got)
		}
	}
}
