package accesslog

import (
	"fmt"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/copacc/copacc/internal/units"
)

// seekers is five viewers who each play four stretches of 20 s of a file of 600 MB.
// logged gives the bytes that the server writes down for a response from an offset.
func seekers(withRanges bool, logged func(offset int) int) (text string) {
	for client := range 5 {
		for i, offset := range []int{0, (100 + client) * mb, (250 + client) * mb, 590 * mb} {
			more := ""
			if withRanges {
				more = fmt.Sprintf(` "bytes=%d-"`, offset)
			}
			text += line(client, client*1000+20*i, "/a.mp4", 206, logged(offset), more)
		}
	}
	return text
}

func TestResponseSizesAreNotTakenForBytesSent(t *testing.T) {
	for _, withRanges := range []bool{false, true} {
		log := mustParse(t, seekers(withRanges, func(offset int) int { return 600*mb - offset }))
		want := []Viewing{{0, 0, 0, 15 * mb}, {0, 20, 100 * mb, 115 * mb}, {0, 40, 250 * mb, 265 * mb}, {0, 60, 590 * mb, 600 * mb}}
		if !noted(log, "Apache's %b") || log.Bytes != 5*55*mb || log.Titles[0].Size != 600*mb || !slices.Equal(log.Viewings[:4], want) {
			t.Errorf("with ranges %v: got %+v", withRanges, log)
		}
	}
}

func TestBytesSentAreLeftAlone(t *testing.T) {
	pieces, downloads := "", ""
	for i := range 40 {
		pieces += line(i%2, i, "/a.mp4", 206, 20*mb+i%5*mb, "")
		downloads += line(1, i, "/a.mp4", 206, 600*mb, "")
	}
	for name, text := range map[string]string{
		"seeks":             seekers(false, func(offset int) int { return 10*mb - offset/100 }),
		"seeks with ranges": seekers(true, func(int) int { return 10 * mb }),
		"pieces":            pieces,
		"downloads":         downloads,
	} {
		if log := mustParse(t, text); log.Notes != nil {
			t.Errorf("%s: %q", name, log.Notes)
		}
	}
}

func TestOverlappingLogsCountOnce(t *testing.T) {
	t.Chdir(t.TempDir())
	lines := strings.SplitAfter(audience(600), "\n")
	lines[20] += lines[20] // two equal requests in one second
	for name, part := range map[string][]string{"all": lines, "early": lines[:30], "late": lines[10:], "middle": lines[15:25]} {
		if err := os.WriteFile(name, []byte(strings.Join(part, "")), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	want, errAll := Read(t.Context(), []string{"all"}, units.Mbit)
	got, err := Read(t.Context(), []string{"late", "middle", "early"}, units.Mbit)
	if err != nil || errAll != nil {
		t.Fatal(err, errAll)
	}
	if !slices.Equal(got.Viewings, want.Viewings) || got.Requests != 41 || !slices.Equal(got.Skipped, []Skip{{overlapCause, 32, "middle:1", false}}) {
		t.Errorf("got %+v, want %+v", got, want)
	}
}
