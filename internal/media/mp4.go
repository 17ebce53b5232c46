package media

import (
	"math"
	"slices"
	"time"
)

// maxHops bounds the top-level boxes or elements ahead of the media, each of which may cost a chunk.
const maxHops = 256

func isMP4(head []byte) bool {
	if len(head) < 8 {
		return false
	}
	// Old QuickTime files have no ftyp. Text can spell the other types, but has no zero byte.
	kind := string(head[4:8])
	return kind == "ftyp" && head[0] == 0 || kind == "mdat" ||
		head[0] < '\t' && slices.Contains([]string{"moov", "free", "skip", "wide", "pnot"}, kind)
}

type track struct {
	id, timescale int64
	handler       string
	shift         time.Duration // what the edit list adds to a media time
	defaults      sampleDefaults
	next          int64 // the media time that follows the last sample read
}

func (t *track) time(media int64) time.Duration {
	return nanoseconds(float64(media)*1e9/float64(t.timescale) + float64(t.shift))
}

type movie struct {
	*builder
	tracks    map[int64]*track
	timescale int64
}

func readMP4(b *builder) {
	b.Format = "mp4"
	moov := findMoov(b)
	if moov.kind == "" {
		b.damaged("it has no moov box; was it copied or recorded to the end?")
		return
	}
	m := movie{builder: b, tracks: map[int64]*track{}}
	c, width, _ := b.open(b.child(moov, "mvhd"))
	c.skip(2 * width)
	m.timescale = c.int(4)
	declared := ticks(c.int(width), m.timescale)

	var mvex box
	for x := range b.boxes(moov.body, moov.end) {
		switch x.kind {
		case "trak":
			m.readTrack(x)
		case "mvex":
			mvex = x
		}
	}
	if mvex.kind != "" {
		b.Format = "fmp4"
		m.readFragments(mvex, moov.end)
	} else if declared <= 2*b.end { // some writers leave all ones for "unknown"
		b.Duration = declared - m.leadIn()
	}
}

// leadIn is the time before any track starts. The declared duration includes
// it, but playback skips it.
func (m *movie) leadIn() time.Duration {
	first := m.end
	for _, t := range m.tracks {
		if t.next > 0 {
			first = min(first, t.shift)
		}
	}
	return max(first, 0)
}

// findMoov hops to the moov box. What it reads on the way, a player reads too.
func findMoov(b *builder) box {
	for x := range b.boxes(0, b.size) {
		if x.kind == "moov" || x.kind == "ftyp" {
			b.header(x.start, x.end)
		} else {
			b.header(x.start, x.body)
		}
		if x.kind == "moov" {
			return x
		}
		if len(b.Header) > maxHops {
			break
		}
	}
	return box{}
}

func (m *movie) readTrack(trak box) {
	t := &track{}
	c, width, _ := m.open(m.child(trak, "tkhd"))
	c.skip(2 * width)
	t.id = c.int(4)
	mdia := m.child(trak, "mdia")
	c, width, _ = m.open(m.child(mdia, "mdhd"))
	c.skip(2 * width)
	if t.timescale = c.int(4); t.timescale == 0 {
		return
	}
	t.handler = string(m.window(m.child(mdia, "hdlr").body+8, 4))
	t.shift = m.editShift(m.child(trak, "edts", "elst"), t)
	if m.tracks[t.id] = t; len(m.tracks) > maxTracks {
		m.damaged("it has too many tracks")
	}
	m.readSamples(m.child(mdia, "minf", "stbl"), t)
}

// editShift applies the leading empty edits and the first real one. Later edits are taken to carry on from it.
func (m *movie) editShift(elst box, t *track) time.Duration {
	_, width, _ := m.open(elst)
	var delay int64
	for edits := m.table(elst, int64(2*width+4)); edits.next() && m.spend(1); edits.skip(4) {
		length, media := edits.int(width), edits.int(width)
		if width == 4 {
			media = int64(int32(media))
		}
		if media >= 0 {
			return ticks(delay, m.timescale) - ticks(media, t.timescale)
		}
		delay += length
	}
	return 0
}

// readSamples steps through a track's tables side by side, holding none of them.
// MP4 calls a run of adjacent samples a chunk; here it is a run.
func (m *movie) readSamples(stbl box, t *track) {
	sizes := m.sampleSizes(stbl)
	offsetWidth, offsetBox := 4, m.child(stbl, "stco")
	if offsetBox.kind == "" {
		offsetWidth, offsetBox = 8, m.child(stbl, "co64")
	}
	offsets := m.table(offsetBox, int64(offsetWidth))
	layout := m.table(m.child(stbl, "stsc"), 12)
	durations := m.table(m.child(stbl, "stts"), 8)
	stss := m.child(stbl, "stss")
	keys := m.table(stss, 4)

	// following reads the number with which a table's next entry starts.
	following := func(tb *table) int64 {
		if tb.next() && m.spend(1) {
			return tb.int(4)
		}
		return math.MaxInt64
	}
	var perRun, sample, duration, sameDuration, nextKey int64
	change := following(&layout)
	for run := int64(1); sizes.left > 0 && offsets.next(); run++ {
		for change <= run {
			perRun = layout.int(4)
			layout.skip(4)
			change = following(&layout)
		}
		offset := offsets.int(offsetWidth)
		for left := min(perRun, sizes.left); left > 0 && m.spend(1); {
			for sameDuration == 0 {
				if sameDuration = following(&durations); sameDuration != math.MaxInt64 {
					duration = durations.int(4)
				}
			}
			// Uncompressed sound lists 48,000 samples a second, and is read a run at a time.
			n := int64(1)
			if t.handler == "soun" && sizes.fixed != 0 && duration == 1 {
				n = min(left, sameDuration, 1<<16)
			}
			for sample += n; nextKey < sample; {
				nextKey = following(&keys)
			}
			f := Frame{Offset: offset, Size: sizes.take(n), Time: t.time(t.next)}
			f.Key = t.handler == "vide" && (stss.kind == "" || nextKey == sample)
			f.Span = t.time(t.next+(n-1)*duration) - f.Time
			m.add(f)
			offset += f.Size
			t.next += n * duration
			left -= n
			sameDuration -= n
		}
	}
	if sample > 0 {
		m.end = max(m.end, t.time(t.next))
	}
}

// sampleSizes reads an stsz box, or its compact form stz2.
type sampleSizes struct {
	cursor
	left, fixed, bits int64
	pair              int64 // two 4-bit sizes
	odd               bool
}

func (m *movie) sampleSizes(stbl box) *sampleSizes {
	z := &sampleSizes{bits: 32}
	if stsz := m.child(stbl, "stsz"); stsz.kind != "" {
		z.cursor, _, _ = m.open(stsz)
		z.fixed = z.int(4)
	} else {
		z.cursor, _, _ = m.open(m.child(stbl, "stz2"))
		z.bits = z.int(4) & 0xff
	}
	z.left = z.int(4)
	if z.left > 0 && z.fixed == 0 && (!slices.Contains([]int64{4, 8, 16, 32}, z.bits) || z.left*z.bits > 8*(z.end-z.pos)) {
		m.damaged("the table of sample sizes claims more entries than it holds")
	}
	return z
}

// take returns the size of the next n samples. Only a fixed size allows n above 1.
func (z *sampleSizes) take(n int64) int64 {
	z.left -= n
	switch {
	case z.fixed != 0:
		return n * z.fixed
	case z.bits != 4:
		return z.int(int(z.bits / 8))
	}
	if z.odd = !z.odd; z.odd {
		z.pair = z.int(1)
		return z.pair >> 4
	}
	return z.pair & 0xf
}
