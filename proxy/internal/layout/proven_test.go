package layout

import (
	"testing"

	"github.com/copacc/copacc/internal/chunk"
	"github.com/copacc/copacc/internal/model/cost"
	"github.com/copacc/copacc/wire"
)

func TestOnlyProvenTitlesArePinnedAndOnlyInSpaceThatOthersLeave(t *testing.T) {
	// Two titles are proven, but a third that is merely recent takes half of the disk.
	n := home("a", 4*mib, 2*mib, 9, 8, 20)
	n.Statistics.Demands[2].Unproven = true
	recent := []*wire.Share{{Holder: []byte("a"), Chunks: []*wire.Holding{chunk.Span(0, 8).Holding(id(2))}}}
	n.Held = recent
	propose := func() *Proposal {
		survey, err := NewProvenSurvey([]Neighborhood{n}, Terms{Paths: cost.DefaultPaths()})
		if err != nil {
			t.Fatal(err)
		}
		p, err := survey.Propose(t.Context())
		if err != nil {
			t.Fatal(err)
		}
		return p
	}
	if pins := propose().pins[0]; pins[id(0)].Len() != 8 || pins.Len() != 8 {
		t.Errorf("%d chunks are pinned, and %d of the favorite", pins.Len(), pins[id(0)].Len())
	}
	n.Statistics.Demands[0].Unproven, n.Statistics.Demands[1].Unproven, n.Planned = true, true, recent
	for _, n.Full = range []bool{false, true} {
		if p := propose(); p.Worthwhile != n.Full || p.pins[0].Len() > 0 {
			t.Errorf("with nothing proven and full caches %v, a plan of %d chunks is worthwhile: %v", n.Full, p.pins[0].Len(), p.Worthwhile)
		}
	}
}
