package papers

import (
	"math"
	"testing"
)

func TestPrefixCachingMatchesTheCheckedFigures(t *testing.T) {
	p := planner{ctx: t.Context()}
	for _, row := range prefixCaching(&p).Rows {
		if row.Checked != 0 && !(math.Abs(row.Computed/row.Checked-1) <= 0.005) {
			t.Errorf("%s: %v, checked %v (%v)", row.Case, row.Computed, row.Checked, p.err)
		}
	}
}

func TestCooperativeCachingIsAtOrJustBelowTheGreedySplit(t *testing.T) {
	p := planner{ctx: t.Context()}
	for _, row := range cooperativeCaching(&p).Rows {
		if row.Checked != 0 && !(row.Computed <= row.Checked && row.Computed > 0.95*row.Checked) {
			t.Errorf("%s: %v, checked %v (%v)", row.Case, row.Computed, row.Checked, p.err)
		}
	}
}

func TestPlacementMethodsRankAsPublished(t *testing.T) {
	rows := clusterPlacement(20).Rows
	bound, dff, sff, bySpace := rows[0].Computed, rows[1].Computed, rows[2].Computed, rows[3].Computed
	if dff < 0.99*bound || sff >= dff || bySpace >= dff {
		t.Errorf("bound %v, DFF %v, SFF %v, by space %v", bound, dff, sff, bySpace)
	}
	// Swapping falls back on MWPM wherever it cannot serve 98%, so the test of it is how little it copies.
	afresh, matched, swapped, unmoved := rows[4].Computed, rows[5].Computed, rows[7].Computed, rows[11].Computed
	if matched > afresh/2 || math.Abs(swapped/147-1) > 0.25 || unmoved > 90 {
		t.Errorf("copied afresh %v, by MWPM %v, by swapping %v; without copying %v%% is served", afresh, matched, swapped, unmoved)
	}
}
