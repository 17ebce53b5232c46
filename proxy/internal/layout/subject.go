package layout

import (
	"cmp"
	"iter"
	"maps"
	"slices"
	"sort"
	"time"

	"github.com/copacc/copacc/internal/chunk"
	"github.com/copacc/copacc/internal/model/plan"
	"github.com/copacc/copacc/internal/units"
	"github.com/copacc/copacc/proxy/internal/demand"
	"github.com/copacc/copacc/wire"
)

const (
	grain = wire.DefaultChunkSize
	// block is what a cache rounds a chunk's size up to.
	block = 4 << 10

	// PrefixTime is how much of a title's start a proxy keeps for an instant start.
	PrefixTime = 10 * time.Second
	// A plan promises no more than one part in prefixShare of a title.
	prefixShare = 10
)

// subject is a title as the planner sees it: the chunks of a file, or of all
// known parts of a rendition, in one row. Header chunks come first, so that
// they are in the prefix wherever they are in the file.
type subject struct {
	name  string
	files map[string]*file
	// viewings has a count for each neighborhood.
	viewings    []float64
	left        [demand.Steps]float64
	renditionMs int64
	// proven is set if some neighborhood finds the demand steady.
	proven bool

	runs              []run
	cells             int
	size, headerBytes int64
	length            time.Duration
}

type file struct {
	*wire.Outline
	id wire.TitleID
	// knownBy is a neighborhood that has reported it.
	knownBy int
}

// cell is one chunk, at an offset in its subject's row.
type cell struct {
	chunk.Key
	offset, size int64
}

// run is consecutive chunks of one size. Its first is cell number in its subject's row.
type run struct {
	first         cell
	number, count int
}

// subjectsOf merges the neighborhoods' statistics, the most watched title first.
func subjectsOf(homes []Neighborhood) []*subject {
	byName := map[string]*subject{}
	for home, n := range homes {
		for _, d := range n.GetStatistics().GetDemands() {
			s := byName[d.Name]
			if s == nil {
				s = &subject{name: d.Name, files: map[string]*file{}, viewings: make([]float64, len(homes))}
				byName[d.Name] = s
			}
			s.merge(home, d)
		}
	}
	subjects := slices.SortedFunc(maps.Values(byName), func(a, b *subject) int {
		return cmp.Or(cmp.Compare(b.renditionMs, a.renditionMs), cmp.Compare(a.name, b.name))
	})
	// A file may be listed by two playlists, or be watched by itself too.
	taken := map[wire.TitleID]bool{}
	for _, s := range subjects {
		s.lineUp(taken)
	}
	subjects = slices.DeleteFunc(subjects, func(s *subject) bool { return s.size == 0 || !(sum(s.viewings) > 0) })
	slices.SortStableFunc(subjects, func(a, b *subject) int { return cmp.Compare(sum(b.viewings), sum(a.viewings)) })
	return subjects
}

func (s *subject) merge(home int, d *wire.Demand) {
	s.viewings[home], s.renditionMs = d.Viewings+d.Expected, max(s.renditionMs, d.RenditionMs)
	s.proven = s.proven || !d.Unproven
	for step, count := range d.Left[:min(len(d.Left), demand.Steps)] {
		s.left[step] += count
	}
	for _, outline := range d.Files {
		id, err := wire.DecodeTitleID(outline.Title)
		sound := err == nil && outline.ChunkSize > 0 && outline.Size/int64(outline.ChunkSize) <= wire.MaxChunks
		if old := s.files[outline.Name]; sound && (old == nil || outline.SeenUnixMs > old.SeenUnixMs) {
			s.files[outline.Name] = &file{outline, id, home}
		}
	}
}

func (s *subject) lineUp(taken map[wire.TitleID]bool) {
	maps.DeleteFunc(s.files, func(_ string, f *file) bool { return taken[f.id] })
	for _, f := range slices.SortedFunc(maps.Values(s.files), func(a, b *file) int { return demand.InOrder(a.Outline, b.Outline) }) {
		taken[f.id] = true
		first, chunkSize := s.size == 0, int64(f.ChunkSize)
		whole, chunks := int(f.Size/chunkSize), int((f.Size+chunkSize-1)/chunkSize)
		add := func(from, to int) {
			s.add(chunk.Key{Title: f.id, Index: from}, min(to, whole)-from, chunkSize)
			if from <= whole && whole < to {
				s.add(chunk.Key{Title: f.id, Index: whole}, chunks-whole, f.Size%chunkSize)
			}
		}
		header := slices.Compact(slices.Sorted(slices.Values(f.Header)))
		for _, index := range header {
			add(int(index), int(index)+1)
		}
		if first {
			s.headerBytes = s.size
		}
		from := 0
		for _, index := range header {
			add(from, int(index))
			from = int(index) + 1
		}
		add(from, chunks)
		s.length += time.Duration(max(f.DurationMs, 1)) * time.Millisecond
	}
}

// add puts some chunks of one size at the end of the row.
func (s *subject) add(first chunk.Key, count int, size int64) {
	if size = (size + block - 1) / block * block; count > 0 {
		s.runs = append(s.runs, run{cell{first, s.size, size}, s.cells, count})
		s.cells, s.size = s.cells+count, s.size+int64(count)*size
	}
}

// within yields, with their numbers, the cells that start in a range of bytes.
func (s *subject) within(from, to int64) iter.Seq2[int, cell] {
	return func(yield func(int, cell) bool) {
		after := sort.Search(len(s.runs), func(i int) bool { return s.runs[i].first.offset > from })
		for _, r := range s.runs[max(after-1, 0):] {
			c := r.first
			for i := int(max(0, from-c.offset+c.size-1) / c.size); i < r.count; i++ {
				c.Index, c.offset = r.first.Index+i, r.first.offset+int64(i)*c.size
				if c.offset >= to || !yield(r.number+i, c) {
					return
				}
			}
		}
	}
}

func (s *subject) all() iter.Seq2[int, cell] { return s.within(0, s.size) }

// anyOf reports whether somebody has a chunk of the subject.
func (s *subject) anyOf(have possessions) bool {
	return slices.ContainsFunc(s.runs, func(r run) bool { return len(have[r.first.Title]) > 0 })
}

// rate is in bytes per second of playback.
func (s *subject) rate() float64 { return float64(s.size) / s.length.Seconds() }

func (s *subject) minPrefix() units.Size {
	start := min(int64(s.rate()*PrefixTime.Seconds())+grain-1, s.size/prefixShare) / grain * grain
	return units.Size(max(start, s.headerBytes))
}

// watched returns the share of viewers who play each step. One more viewer is
// imagined who plays them all, so that a few who leave do not rule a part out.
func (s *subject) watched() []float64 {
	if sum(s.left[:]) == 0 {
		return nil
	}
	// The row of a rendition ends with the last part that anybody has asked for.
	known := 1.0
	if s.renditionMs > 0 {
		known = min(1, float64(s.length.Milliseconds())/float64(s.renditionMs))
	}
	shares := make([]float64, demand.Steps)
	for step := range shares {
		shares[step] = max(0, 1-sum(s.left[:1+int(float64(step)*known)])/(sum(s.viewings)+1))
	}
	return shares
}

// layoutOf turns holders' chunks into pieces. It also returns the share of the
// subject that anybody has.
func (s *subject) layoutOf(have possessions, holders []*holder) (layout plan.Layout, share float64) {
	if layout.Grain = grain; !s.anyOf(have) {
		return layout, 0
	}
	open := map[int]int{} // each holder's last piece
	grains := func(offset int64) int { return int((offset + grain - 1) / grain) }
	for _, c := range s.all() {
		from, to, held := grains(c.offset), grains(c.offset+c.size), false
		for _, h := range have[c.Title] {
			if !h.chunks.Has(c.Index) {
				continue
			}
			held = true
			if last, ok := open[h.holder]; ok && layout.Pieces[last].To >= from {
				layout.Pieces[last].To = to
			} else if from < to {
				open[h.holder] = len(layout.Pieces)
				layout.Pieces = append(layout.Pieces, plan.Piece{From: from, To: to, Holder: holders[h.holder].Holder})
			}
		}
		if held {
			share += float64(c.size) / float64(s.size)
		}
	}
	return layout, share
}

func sum(values []float64) (total float64) {
	for _, value := range values {
		total += value
	}
	return total
}
