package report

import (
	"bytes"
	"cmp"
	_ "embed"
	"fmt"
	"html/template"
	"math"
	"slices"
	"strings"

	"github.com/copacc/copacc/internal/accesslog"
	"github.com/copacc/copacc/internal/sim"
	"github.com/copacc/copacc/internal/units"
)

//go:embed savings.html
var savingsHTML string

var savingsPage = template.Must(template.New("savings").Funcs(template.FuncMap{"percent": percent, "span": span, "count": units.Count}).Parse(savingsHTML))

// Savings is the answer to "what would this save us?".
type Savings struct {
	Files []string
	sim.Question
	Answer sim.Answer
}

const (
	// negligible is a saving that is not worth a recommendation.
	negligible = 0.02
	topTitles  = 10
)

// Verdict says in a sentence or two what to do.
func (s Savings) Verdict() string {
	a, size := s.Answer, s.Answer.Recommended
	change := fmt.Sprintf("the uplink would have carried %v instead of %v: %s less", size.Origin, a.Played, percent(a.Saved(size)))
	switch {
	case a.Saved(size) < negligible:
		return "A cache would save next to nothing: hardly any video in this log was watched twice. Try a longer log."
	case size.Disk == 0:
		return "Sharing streams does nearly all that can be done. With no disk at all, " + change + "."
	default:
		return fmt.Sprintf("Recommended disk: %v. With it, %s.", size.Disk, change)
	}
}

type watchedTitle struct {
	accesslog.Title
	Viewings int
	Played   units.Size
}

// HTML returns a page that loads nothing else, and names no viewer.
func (s Savings) HTML() ([]byte, error) {
	page := struct {
		Savings
		Plots   []template.HTML
		Top     []watchedTitle
		Assumed int
		Enough  float64
	}{Savings: s, Enough: sim.Enough}
	for _, p := range s.plots() {
		page.Plots = append(page.Plots, template.HTML(p.svg()))
	}
	for _, title := range s.Log.Titles {
		page.Top = append(page.Top, watchedTitle{Title: title})
		if !title.Measured {
			page.Assumed++
		}
	}
	for _, v := range s.Log.Viewings {
		page.Top[v.Title].Viewings++
		page.Top[v.Title].Played += v.To - v.From
	}
	slices.SortStableFunc(page.Top, func(a, b watchedTitle) int { return cmp.Compare(b.Played, a.Played) })
	page.Top = page.Top[:min(topTitles, len(page.Top))]
	var out bytes.Buffer
	err := savingsPage.Execute(&out, page)
	return out.Bytes(), err
}

func (s Savings) plots() []plot {
	a := s.Answer
	diskUnit, diskName := unitFor(a.Sizes[len(a.Sizes)-1].Disk)
	trafficUnit, trafficName := unitFor(a.Played)
	var disks, ours, lru, proxyLRU, foresight, none, peaks []float64
	for _, size := range a.Sizes {
		disks, peaks = append(disks, float64(size.Disk)/diskUnit), append(peaks, float64(size.Peak)/float64(units.Mbit))
		ours, lru = append(ours, float64(size.Origin)/trafficUnit), append(lru, float64(size.LRU)/trafficUnit)
		proxyLRU, foresight = append(proxyLRU, float64(size.ProxyLRU)/trafficUnit), append(foresight, float64(size.Foresight)/trafficUnit)
		none = append(none, float64(a.Played)/trafficUnit)
	}
	recommended := &mark{float64(a.Recommended.Disk) / diskUnit, "Recommended"}
	traffic := plot{"Uplink traffic against disk", "Disk, " + diskName, "Traffic, " + trafficName,
		[]line{{"COPACC", disks, ours}, {"No cache", disks, none}}, recommended}
	if !s.Replay {
		return []plot{traffic}
	}
	traffic.lines = append(traffic.lines, line{"LRU, same disk", disks, lru}, line{"LRU, proxy's disk", disks, proxyLRU}, line{"Foresight", disks, foresight})
	before, after := s.overTime("No cache", a.Uncached), s.overTime("With "+a.Recommended.Disk.String(), a.Recommended.Uplink)
	return []plot{traffic,
		{"Peak uplink rate against disk", "Disk, " + diskName, "Mbit/s in the busiest " + span(a.Seconds/float64(len(a.Uncached))),
			[]line{{"COPACC", disks, peaks}, {"No cache", disks, slices.Repeat([]float64{slices.Max(before.y)}, len(disks))}}, recommended},
		{"Uplink rate over time", "Hours since the log began", "Mbit/s", []line{after, before}, nil},
	}
}

func (s Savings) overTime(name string, rates []float64) line {
	l := line{name: name}
	for i, rate := range rates {
		l.x = append(l.x, (float64(i)+0.5)/float64(len(rates))*s.Answer.Seconds/3600)
		l.y = append(l.y, rate/float64(units.Mbit))
	}
	return l
}

// unitFor returns the unit in which a size prints.
func unitFor(size units.Size) (bytes float64, name string) {
	name = strings.TrimLeft(size.String(), "0123456789.")
	unit, _ := units.ParseSize("1" + name) // it reads all that it prints
	return float64(unit), name
}

func percent(share float64) string { return fmt.Sprintf("%.1f%%", 100*share) }

func span(seconds float64) string {
	rounded := func(n float64, unit string) string {
		if n = math.Round(n*10) / 10; n == 1 {
			unit = strings.TrimSuffix(unit, "s")
		}
		return number(n) + " " + unit
	}
	switch {
	case seconds >= 2*86400:
		return rounded(seconds/86400, "days")
	case seconds >= 2*3600:
		return rounded(seconds/3600, "hours")
	case seconds >= 120:
		return rounded(seconds/60, "minutes")
	default:
		return rounded(seconds, "seconds")
	}
}

// Summary is the JSON form of Savings.
type Summary struct {
	sim.Answer
	Titles   int              `json:"titles"`
	Viewings int              `json:"viewings"`
	Lines    int              `json:"lines"`
	Skipped  []accesslog.Skip `json:"skipped"`
	Notes    []string         `json:"notes"`
}

// Summary returns the figures of the page.
func (s Savings) Summary() Summary {
	return Summary{s.Answer, len(s.Log.Titles), len(s.Log.Viewings), s.Log.Lines, append([]accesslog.Skip{}, s.Log.Skipped...), append([]string{}, s.Log.Notes...)}
}
