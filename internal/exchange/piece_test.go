package exchange

import (
	"testing"
	"time"

	"github.com/copacc/copacc/internal/units"
)

func TestALinksRateIsToldOnceKnownAndWhenItChanges(t *testing.T) {
	var d drain
	for range 4 {
		if d.note(leastPiece, 0) {
			t.Fatalf("filling buffers was taken for a rate of %v", d.told)
		}
	}
	for _, link := range []units.Rate{units.Mbit, 8 * units.Mbit} {
		reports := 0
		for range 2000 {
			if d.note(leastPiece, leastPiece*time.Second/time.Duration(link)) {
				reports++
			}
		}
		if d.told < link*3/4 || d.told > link*4/3 || reports > 12 {
			t.Errorf("after %d reports, a link of %v counts as %v", reports, link, d.told)
		}
	}
}
