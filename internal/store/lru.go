package store

// oldest returns the least recently used firm entry, or none.
func (x *index) oldest() slot { return x.at(none).newer }

// victim returns the first entry to be evicted of those without a pin, or none.
func (x *index) victim() slot {
	if x.spareCount > 0 {
		return x.at(spares).newer
	}
	return x.oldestUnpinned()
}

// oldestUnpinned returns the least recently used firm entry without a pin, or none.
func (x *index) oldestUnpinned() slot {
	for {
		s := x.at(x.lastSkipped).newer
		if s == none || !x.at(s).pinned {
			return s
		}
		x.lastSkipped = s
	}
}

// touch makes an entry the most recently used.
func (x *index) touch(s slot) {
	x.unlink(s)
	x.linkNewest(s)
}

func (x *index) linkNewest(s slot) {
	e, end := x.at(s), none
	if e.spare {
		end = spares
	}
	ring := x.at(end)
	e.older, e.newer = ring.older, end
	x.at(ring.older).newer = s
	ring.older = s
	x.reordered = true
}

func (x *index) unlink(s slot) {
	e := x.at(s)
	if x.lastSkipped == s {
		x.lastSkipped = e.older
	}
	x.at(e.older).newer, x.at(e.newer).older = e.newer, e.older
	x.reordered = true
}
