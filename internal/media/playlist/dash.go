package playlist

import (
	"cmp"
	"fmt"
	"iter"
	"math"
	"net/url"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"
)

// unknown is the length of a period that is still open.
const unknown time.Duration = -1

type period struct{ start, length time.Duration }

func (d *document) parseDASH(mpd *node, p *Playlist) {
	periods := mpd.all("Period")
	p.Live, p.Epoch = strings.EqualFold(mpd.get("type"), "dynamic") || len(periods) == 0, mpd.get("availabilityStartTime")
	for _, n := range mpd.children {
		if n.isClock() {
			p.Services = append(p.Services, d.locate(d.base, n.get("value")))
		} else if n.name == "ContentSteering" || n.name == "PatchLocation" {
			p.Services = append(p.Services, d.locate(d.base, n.content()))
		}
	}
	taken := map[string]bool{}
	root := d.baseOf(mpd, d.base)
	for i, when := range d.periods(mpd) {
		periodBase := d.baseOf(periods[i], root)
		for j, set := range periods[i].all("AdaptationSet") {
			setBase := d.baseOf(set, periodBase)
			for k, rep := range set.all("Representation") {
				if len(p.Renditions) == maxRenditions {
					d.fail(rep.tag.from, fmt.Sprintf("the manifest has more than %d representations", maxRenditions))
				}
				id := fmt.Sprintf("%s#%s/%s/%s", d.base.Path, cmp.Or(periods[i].get("id"), periods[i].get("start"), strconv.Itoa(i)),
					cmp.Or(set.get("id"), strconv.Itoa(j)), cmp.Or(rep.get("id"), strconv.Itoa(k)))
				for taken[id] {
					id += "~" + strconv.Itoa(len(p.Renditions))
				}
				if taken[id] = true; !d.spend(1, len(id)) {
					return
				}
				r := representation{document: d, levels: inherited{rep, set, periods[i]}, base: d.baseOf(rep, setBase), period: when, live: p.Live}
				r.read()
				p.Renditions = append(p.Renditions, Rendition{ID: id, Parts: r.parts})
			}
		}
	}
}

func (d *document) periods(mpd *node) []period {
	nodes := mpd.all("Period")
	periods := make([]period, len(nodes))
	var next time.Duration
	for i, n := range nodes {
		periods[i] = period{d.duration(n, "start", next), d.duration(n, "duration", unknown)}
		next = min(periods[i].start+max(periods[i].length, 0), seconds(maxSeconds))
	}
	end := d.duration(mpd, "mediaPresentationDuration", unknown)
	for i, p := range slices.Backward(periods) {
		if p.length == unknown && end >= p.start {
			periods[i].length = end - p.start
		}
		end = p.start
	}
	return periods
}

var isoDuration = regexp.MustCompile(strings.ReplaceAll(`^P(?:#Y)?(?:#M)?(?:#W)?(?:#D)?(?:T(?:#H)?(?:#M)?(?:#S)?)?$`, "#", `(\d+\.?\d*|\.\d+)`))

func (d *document) duration(n *node, name string, otherwise time.Duration) time.Duration {
	value := n.get(name)
	if value == "" {
		return otherwise
	}
	m := isoDuration.FindStringSubmatch(value)
	if m == nil {
		return otherwise
	}
	var total float64
	for i, unit := range []float64{365 * 86400, 30 * 86400, 7 * 86400, 86400, 3600, 60, 1} {
		count, _ := strconv.ParseFloat(m[i+1], 64) // an absent field is 0
		total += count * unit
	}
	return seconds(total)
}

func (d *document) number(n *node, name string, otherwise int64) int64 {
	value := n.get(name)
	if value == "" || !d.spend(0, len(value)) {
		return otherwise
	}
	number, ok := natural(value)
	if !ok {
		return otherwise
	}
	return number
}

// baseOf applies an element's first BaseURL. Any others are mirrors.
func (d *document) baseOf(n *node, outer *url.URL) *url.URL {
	if b := n.first("BaseURL"); b != nil {
		return cmp.Or(d.resolve(outer, b.content()), outer)
	}
	return outer
}

// inherited lists elements from the innermost outwards. The first that says something counts.
type inherited []*node

func (in inherited) with(attribute string) *node {
	for _, n := range in {
		if n.get(attribute) != "" {
			return n
		}
	}
	return nil
}

func (in inherited) get(attribute string) string { return in.with(attribute).get(attribute) }

func (in inherited) all(name string) []*node {
	for _, n := range in {
		if all := n.all(name); len(all) > 0 {
			return all
		}
	}
	return nil
}

type representation struct {
	*document
	levels     inherited // Representation, AdaptationSet and Period
	addressing inherited // their SegmentTemplates, SegmentLists or SegmentBases
	base       *url.URL
	period     period
	live       bool
	parts      []Part
}

func (r *representation) read() {
	kind := "SegmentBase"
	for _, level := range slices.Backward(r.levels) {
		for _, name := range []string{"SegmentBase", "SegmentList", "SegmentTemplate"} {
			if level.first(name) != nil {
				kind = name
			}
		}
	}
	for _, level := range r.levels {
		r.addressing = append(r.addressing, level.first(kind))
	}
	values := templateValues{representation: r.levels[0].get("id"), bandwidth: r.number(r.levels[0], "bandwidth", 0)}
	start := Part{Start: r.period.start, Init: true}
	if template := r.addressing.get("initialization"); template != "" {
		r.add(start, r.compile(template)(values), "")
	} else if init := r.addressing.all("Initialization"); init != nil && (kind != "SegmentBase" || init[0].get("sourceURL") != "") {
		r.add(start, init[0].get("sourceURL"), init[0].get("range"))
	}

	switch template, urls := r.addressing.get("media"), r.addressing.all("SegmentURL"); {
	case template != "":
		fill := r.compile(template)
		for s := range r.segments(unlisted) {
			values.number, values.time = s.number, s.time
			r.add(s.Part, fill(values), "")
		}
	case urls != nil:
		for s := range r.segments(len(urls)) {
			r.add(s.Part, urls[0].get("media"), urls[0].get("mediaRange"))
			if urls = urls[1:]; len(urls) == 0 {
				break
			}
		}
	case kind == "SegmentBase" && r.base != r.document.base:
		r.add(Part{Start: r.period.start, Duration: max(r.period.length, 0)}, "", "")
	}
}

func (r *representation) add(p Part, link, byteRange string) {
	from, to, _ := strings.Cut(byteRange, "-")
	first, firstOK := natural(from)
	last, lastOK := natural(to)
	if p.Ranged = byteRange != ""; firstOK {
		if p.Offset = first; lastOK && last >= first {
			p.Length = last - first + 1
		}
	}
	if p.URL = r.locate(r.base, link); r.spend(1, len(byteRange)) && p.URL != "" {
		r.parts = append(r.parts, p)
	}
}

type segment struct {
	Part
	number, time int64
}

// unlisted is the count of segments that a template describes.
const unlisted = -1

// segments yields the times of the segments: from the timeline, or else at a fixed duration.
func (r *representation) segments(listed int) iter.Seq[segment] {
	setting := func(name string, otherwise int64) int64 { return r.number(r.addressing.with(name), name, otherwise) }
	scale, origin := float64(max(setting("timescale", 1), 1)), setting("presentationTimeOffset", 0)
	s, lastNumber := segment{number: setting("startNumber", 1)}, setting("endNumber", maxNatural)
	// untilEnd is how many segments from s on start inside the period, or -1 if it is open.
	untilEnd := func(duration int64) int64 {
		if r.period.length == unknown {
			return -1
		}
		left := (r.period.length.Seconds()*scale - float64(s.time-origin)) / float64(duration)
		return int64(min(max(math.Ceil(left-1e-6), 0), maxNatural))
	}
	return func(yield func(segment) bool) {
		run := func(count, duration int64) bool {
			for ; count > 0; count-- {
				if s.number > lastNumber || s.time > maxNatural || r.err != nil {
					return false
				}
				from := float64(s.time-origin) / scale
				s.Start = r.period.start + seconds(from)
				s.Duration = seconds(from+float64(duration)/scale) - seconds(from)
				if !yield(s) {
					return false
				}
				s.number, s.time = s.number+1, s.time+duration
			}
			return true
		}
		if timeline := r.addressing.all("SegmentTimeline"); timeline != nil {
			entries := timeline[0].all("S")
			for i, e := range entries {
				s.time, s.number = r.number(e, "t", s.time), r.number(e, "n", s.number)
				duration := r.number(e, "d", 0)
				if duration == 0 {
					return
				}
				var count int64
				switch {
				case !strings.HasPrefix(e.get("r"), "-"):
					count = r.number(e, "r", 0) + 1
				case i+1 < len(entries): // repeats up to the next entry
					count = (r.number(entries[i+1], "t", 0)-s.time-1)/duration + 1
				default:
					count = untilEnd(duration)
				}
				if !run(max(count, 1), duration) {
					return
				}
			}
			return
		}
		s.time = origin
		duration := setting("duration", 0)
		switch {
		case duration == 0: // one segment fills the period
			run(int64(max(listed, 1)), int64(min(max(r.period.length.Seconds(), 0)*scale, maxNatural)))
		case listed != unlisted:
			run(int64(listed), duration)
		case lastNumber != maxNatural:
			run(maxNatural, duration)
		case !r.live:
			run(untilEnd(duration), duration)
		}
	}
}
