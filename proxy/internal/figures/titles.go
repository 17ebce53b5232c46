package figures

import (
	"cmp"
	"maps"
	"slices"

	"github.com/copacc/copacc/internal/api"
	"github.com/copacc/copacc/internal/chunk"
	"github.com/copacc/copacc/wire"
)

// Top adds up the neighborhoods' top titles by name, and returns the most watched.
func Top(all []*wire.Figures, most int) []*wire.TopTitle {
	byName := map[string]*wire.TopTitle{}
	for _, f := range all {
		for _, t := range f.Top {
			sum := byName[t.Name]
			if sum == nil {
				sum = &wire.TopTitle{Name: t.Name}
				byName[t.Name] = sum
			}
			// Of several renditions or versions, the one best known stands for all.
			if sum.Viewings += t.Viewings; len(t.Files) > len(sum.Files) {
				sum.Size, sum.Files = t.Size, t.Files
			}
		}
	}
	top := slices.SortedFunc(maps.Values(byName), func(a, b *wire.TopTitle) int {
		return cmp.Or(cmp.Compare(b.Viewings, a.Viewings), cmp.Compare(a.Name, b.Name))
	})
	return top[:min(len(top), most)]
}

// Layouts counts each title's bytes on proxies, and those on peers only. A chunk
// with several copies counts once.
func Layouts(top []*wire.TopTitle, places []*wire.Places) []api.TitleLayout {
	plannedProxy, plannedPeers, heldProxy, heldPeers := chunk.Sets{}, chunk.Sets{}, chunk.Sets{}, chunk.Sets{}
	merge := func(into chunk.Sets, h *wire.Holding) {
		if h == nil {
			return
		}
		if title, set, err := chunk.DecodeHolding(h); err == nil {
			into.Merge(title, set)
		}
	}
	for _, p := range places {
		merge(plannedProxy, p.PlannedProxy)
		merge(plannedPeers, p.PlannedPeers)
		merge(heldProxy, p.HeldProxy)
		merge(heldPeers, p.HeldPeers)
	}
	layouts := make([]api.TitleLayout, len(top))
	for i, t := range top {
		l := api.TitleLayout{Name: t.Name, Size: t.Size, Viewings: t.Viewings}
		for _, file := range t.Files {
			title, err := wire.DecodeTitleID(file.GetChunks().GetTitle())
			if err != nil {
				continue
			}
			l.PlannedPrefix += bytesOf(file, plannedProxy[title], nil)
			l.PlannedPeers += bytesOf(file, plannedPeers[title], plannedProxy[title])
			l.HeldPrefix += bytesOf(file, heldProxy[title], nil)
			l.HeldPeers += bytesOf(file, heldPeers[title], heldProxy[title])
		}
		layouts[i] = l
	}
	return layouts
}

func bytesOf(file *wire.Stock, chunks, except *chunk.Set) (bytes int64) {
	if chunks == nil {
		return 0
	}
	size := int64(file.ChunkSize)
	for index := range chunks.All() {
		if !except.Has(index) {
			bytes += max(0, min(size, file.Size-int64(index)*size))
		}
	}
	return bytes
}

// Stock describes some chunks of a file, with what it takes to count their bytes.
func Stock(m *wire.Manifest, chunks *chunk.Set) *wire.Stock {
	return &wire.Stock{Chunks: chunks.Holding(m.ID()), Size: m.Size, ChunkSize: m.ChunkSize}
}
