package report

import (
	"fmt"
	"strings"
	"text/tabwriter"

	"github.com/copacc/copacc/internal/sim"
	"github.com/copacc/copacc/internal/units"
)

func table(rows []string) string {
	var out strings.Builder
	columns := tabwriter.NewWriter(&out, 0, 0, 2, ' ', 0)
	fmt.Fprintln(columns, strings.Join(rows, "\n"))
	columns.Flush()
	return out.String()
}

// Text is the short form of the page, for a terminal.
func (s Savings) Text() string {
	text := fmt.Sprintf("%s of %s (%v) over %s, from %d of %s\n",
		units.Count(len(s.Log.Viewings), "viewing"), units.Count(len(s.Log.Titles), "title"),
		s.Answer.Library, span(s.Log.Seconds), s.Log.Requests, units.Count(s.Log.Lines, "line"))
	for _, skip := range s.Log.Skipped {
		text += fmt.Sprintf("  %d skipped: %s (first at %s)\n", skip.Count, skip.Cause, skip.First)
	}
	for _, note := range s.Log.Notes {
		text += "  " + note + "\n"
	}
	rows := []string{"Disk\tUplink\tSaved"}
	if s.Replay {
		rows[0] += "\tNo cache\tLRU, proxy's disk\tLRU, same disk\tForesight"
	}
	for _, size := range s.Answer.Sizes {
		row := fmt.Sprintf("%v\t%v\t%s", size.Disk, size.Origin, percent(s.Answer.Saved(size)))
		if s.Replay {
			row += fmt.Sprintf("\t%v\t%v\t%v\t%v", s.Answer.Played, size.ProxyLRU, size.LRU, size.Foresight)
		}
		rows = append(rows, row)
	}
	return text + "\n" + table(rows) + "\n" + s.Verdict() + "\n"
}

// Simulation is a run of a scenario, with any baselines on the same viewings.
type Simulation struct {
	sim.Result
	Baselines []Rival `json:"baselines,omitempty"`
}

// Rival is the run of one baseline.
type Rival struct {
	Name sim.Baseline `json:"name"`
	sim.Result
}

// Text shows the mean rate on each path.
func (s Simulation) Text() string {
	rows := []string{"\tCost\tOf no cache\tOrigin\tOrigin's peak\tBetween proxies\tPeer caches\tLast hop"}
	for _, r := range append([]Rival{{"copacc", s.Result}}, s.Baselines...) {
		rate := func(bytes float64) units.Rate { return units.Rate(bytes / r.Seconds) }
		relative := "-"
		if r.UncachedCost > 0 {
			relative = percent(r.Cost / r.UncachedCost)
		}
		rows = append(rows, fmt.Sprintf("%s\t%.2f\t%s\t%v\t%v\t%v\t%v\t%v", r.Name, r.Cost, relative,
			rate(r.Bytes.Origin), units.Rate(r.PeakUplink()), rate(r.Bytes.Proxies), rate(r.Bytes.Peers), rate(r.Bytes.LastHop)))
	}
	return fmt.Sprintf("%s over %s. With no cache the cost is %.2f. Traffic is per second.\n\n%s",
		units.Count(s.Viewings, "viewing"), span(s.Seconds), s.UncachedCost, table(rows))
}
