package media

import (
	"math/bits"
	"slices"
	"time"
)

type sampleDefaults struct{ duration, size, flags int64 }

// readFragments indexes a fragmented MP4 in the cheapest way that the file allows.
func (m *movie) readFragments(mvex box, from int64) {
	for x := range m.boxes(mvex.body, mvex.end) {
		c, width, _ := m.open(x)
		switch x.kind {
		case "mehd":
			m.Duration = ticks(c.int(width), m.timescale)
		case "trex":
			if t := m.tracks[c.int(4)]; t != nil {
				c.skip(4)
				t.defaults = sampleDefaults{c.int(4), c.int(4), c.int(4)}
			}
		}
	}
	var sidx, moof box
	for x := range m.boxes(from, m.size) {
		if x.kind == "moof" || len(m.Header) > maxHops {
			moof = x
			break
		}
		if x.kind != "sidx" {
			m.header(x.start, x.body)
			continue
		}
		m.header(x.start, x.end)
		if sidx.kind == "" {
			sidx = x
		}
	}
	switch {
	case moof.kind != "moof":
	case m.free():
		m.walkFragments(moof)
	case m.readSidx(sidx), m.readMfra(moof):
	case m.small:
		m.walkFragments(moof)
	default:
		m.sampleFragments(moof)
	}
}

func (m *movie) walkFragments(first box) {
	for x := range m.boxes(first.start, m.size) {
		switch x.kind {
		case "mfra":
			m.header(x.start, x.end)
		case "moof":
			if marks := m.readMoof(x, m.add); marks != nil {
				m.add(Frame{Offset: x.start, Size: x.end - x.start, Time: marks[0].time})
				m.end = max(m.end, marks[1].time)
			}
		}
	}
}

// readSidx uses a segment index, unless it covers only the first of many segments.
func (m *movie) readSidx(sidx box) bool {
	c, width, _ := m.open(sidx)
	c.skip(4)
	timescale, at, offset := c.int(4), c.int(width), sidx.end+c.int(width)
	c.skip(2)
	marks := []landmark{{offset, ticks(at, timescale)}}
	if offset < sidx.end || offset >= m.size {
		return false
	}
	for n := c.int(2); n > 0 && !c.short; n-- {
		offset += c.int(4) &^ (1 << 31)
		at += c.int(4)
		c.skip(4)
		marks = append(marks, landmark{offset, ticks(at, timescale)})
	}
	if c.short || timescale == 0 || len(marks) < 2 {
		return false
	}
	if offset < m.size {
		// Looking further would cost a chunk, and no trailer is that large.
		if m.size-offset > max(chunkBytes, m.size/100) {
			return false
		}
		next, _ := m.boxAt(offset, m.size)
		if slices.Contains([]string{"moof", "sidx", "styp", "emsg", "prft"}, next.kind) {
			return false
		}
		m.header(offset, m.size)
	}
	m.stretches(marks, offset, len(m.tracks) == 1)
	return true
}

// readMfra uses the random-access table at the end of the file.
func (m *movie) readMfra(first box) bool {
	mfro, _ := m.boxAt(m.size-16, m.size)
	if mfro.kind != "mfro" {
		return false
	}
	c, _, _ := m.open(mfro)
	mfra, _ := m.boxAt(m.size-c.int(4), m.size)
	if mfra.kind != "mfra" {
		return false
	}
	var marks []landmark
	for tfra := range m.boxes(mfra.body, mfra.end) {
		c, width, _ := m.open(tfra)
		t := m.tracks[c.int(4)]
		if tfra.kind != "tfra" || t == nil || t.handler != "vide" && t.handler != "soun" {
			continue
		}
		lengths := int(c.int(4))
		for n := c.int(4); n > 0 && m.spend(1); n-- {
			at, offset := t.time(c.int(width)), c.int(width)
			if c.short {
				return false
			}
			c.skip(lengths>>4&3 + lengths>>2&3 + lengths&3 + 3)
			if offset >= first.start && offset < mfra.start {
				marks = m.note(marks, landmark{offset, at})
			}
		}
	}
	if len(marks) == 0 {
		return false
	}
	m.header(mfra.start, mfra.end)
	sortLandmarks(marks)
	// Some writers have applied the edit list to these times already.
	start := m.readMoof(first, nil)
	if start != nil && marks[0].offset == first.start && marks[0].time-start[0].time > time.Second {
		twice := marks[0].time - start[0].time
		for i := range marks {
			marks[i].time -= twice
		}
	}
	last := marks[len(marks)-1]
	if m.Duration > last.time {
		marks = append(marks, landmark{mfra.start, m.Duration})
	} else {
		marks = append(marks, m.landmarksAt(last.offset)...)
	}
	m.stretches(append(marks, start...), mfra.start, len(m.tracks) == 1)
	return true
}

func (m *movie) sampleFragments(first box) {
	marks := m.readMoof(first, nil)
	if marks == nil {
		return
	}
	m.Estimated = true
	if m.Duration > 0 {
		marks = append(marks, landmark{m.size, marks[0].time + m.Duration})
	}
	if length := marks[1].offset - marks[0].offset; length/chunkBytes < int64(m.sampleBudget()-len(m.touched)) {
		marks = append(marks, m.sample(marks[1].offset, m.size, m.Duration <= 0, m.probeFragments)...)
	} else {
		// A search would run out before it met a fragment's start. Hopping costs one chunk each.
		for next := marks[1].offset; m.maySample(); {
			found := m.landmarksAt(next)
			if found == nil {
				break
			}
			marks, next = append(marks, found...), found[1].offset
		}
	}
	m.stretches(marks, m.size, true)
}

// probeFragments returns the landmarks of the last fragment that starts in a chunk.
func (m *movie) probeFragments(chunkStart int64) (marks []landmark) {
	for at := range m.find(chunkStart, "moof\x00\x00\x00\x10mfhd") {
		// Without tfdt, only the fragments before it could tell a fragment's time.
		if moof, _ := m.boxAt(at-4, m.size); m.child(moof, "traf", "tfdt").kind != "" {
			marks = m.readMoof(moof, nil)
		}
	}
	return marks
}

// landmarksAt reads the fragment at an offset, past the small boxes that may lead it.
func (m *movie) landmarksAt(offset int64) []landmark {
	for x := range m.boxes(offset, m.size) {
		if x.kind == "moof" {
			return m.readMoof(x, nil)
		}
		if x.end-offset > blockBytes {
			break
		}
	}
	return nil
}

// readMoof passes a fragment's samples to each, unless that is nil. It returns
// the fragment's start and end, or nil if it has no samples.
func (m *movie) readMoof(moof box, each func(Frame)) []landmark {
	start, end := landmark{moof.start, never}, landmark{moof.end, 0}
	dataEnd := moof.start
	for traf := range m.boxes(moof.body, moof.end) {
		if traf.kind != "traf" {
			continue
		}
		dataEnd = m.readTraf(traf, moof.start, dataEnd, func(f Frame, until time.Duration) {
			start.time = min(start.time, f.Time)
			end = landmark{max(end.offset, min(f.Offset+f.Size, maxFileSize)), max(end.time, until)}
			if each != nil {
				each(f)
			}
		})
	}
	if start.time == never {
		return nil
	}
	return []landmark{start, end}
}

// The flags of tfhd, of trun and of a sample.
const (
	hasBaseOffset, hasDescription, hasDefaultDuration = 0x1, 0x2, 0x8
	hasDefaultSize, hasDefaultFlags, baseIsMoof       = 0x10, 0x20, 0x20000

	hasDataOffset, hasFirstFlags                   = 0x1, 0x4
	hasDuration, hasSize, hasFlags, hasComposition = 0x100, 0x200, 0x400, 0x800

	notSync = 0x10000
)

// readTraf reads one track's part of a fragment. Its data follows base unless
// it says otherwise. It returns where that data ends.
func (m *movie) readTraf(traf box, moofStart, base int64, each func(f Frame, until time.Duration)) int64 {
	c, _, flags := m.open(m.child(traf, "tfhd"))
	optional := func(flag uint64, width int, otherwise int64) int64 {
		if flags&flag == 0 {
			return otherwise
		}
		return c.int(width)
	}
	t := m.tracks[c.int(4)]
	if t == nil {
		return base
	}
	if flags&baseIsMoof != 0 {
		base = moofStart
	}
	base = optional(hasBaseOffset, 8, base)
	optional(hasDescription, 4, 0)
	defaults := sampleDefaults{
		optional(hasDefaultDuration, 4, t.defaults.duration),
		optional(hasDefaultSize, 4, t.defaults.size),
		optional(hasDefaultFlags, 4, t.defaults.flags),
	}
	offset := base
	for x := range m.boxes(traf.body, traf.end) {
		var width int
		c, width, flags = m.open(x)
		if x.kind == "tfdt" {
			t.next = c.int(width)
		}
		if x.kind != "trun" {
			continue
		}
		n := c.int(4)
		if flags&hasDataOffset != 0 {
			offset = base + int64(int32(c.int(4)))
		}
		usual := optional(hasFirstFlags, 4, defaults.flags)
		if n > maxSteps || n*4*int64(bits.OnesCount64(flags&0xf00)) > c.end-c.pos {
			continue // cut off, or a chance match in a search
		}
		for ; n > 0 && m.spend(1); n-- {
			f := Frame{Offset: offset, Time: t.time(t.next)}
			t.next += optional(hasDuration, 4, defaults.duration)
			f.Size = optional(hasSize, 4, defaults.size)
			f.Key = optional(hasFlags, 4, usual)&notSync == 0 && t.handler == "vide"
			optional(hasComposition, 4, 0)
			each(f, t.time(t.next))
			offset += f.Size
			usual = defaults.flags
		}
	}
	return offset
}
