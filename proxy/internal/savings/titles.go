package savings

import (
	"time"

	"github.com/copacc/copacc/internal/browse"
	"github.com/copacc/copacc/internal/chunk"
	"github.com/copacc/copacc/internal/name"
	"github.com/copacc/copacc/proxy/internal/figures"
	"github.com/copacc/copacc/wire"
)

// topTitles is how many titles the dashboard lists.
const topTitles = 20

// top describes this neighborhood's most watched titles.
func (s *Savings) top() (top []*wire.TopTitle) {
	for title, viewings := range s.Popular {
		if browse.IsSidecar(title.Name.Path) {
			continue
		}
		m := title.Current().Manifest
		t := &wire.TopTitle{Name: m.Name, Viewings: viewings, Size: m.Size, Files: []*wire.Stock{figures.Stock(m, &chunk.Set{})}}
		if presentation, lengths := s.Titles.Parts.Siblings(title.Name); lengths != nil {
			s.widen(t, presentation, lengths)
		}
		if top = append(top, t); len(top) == topTitles {
			break
		}
	}
	return top
}

// widen makes the description of one part that of its whole rendition.
func (s *Savings) widen(t *wire.TopTitle, presentation string, lengths map[name.Name]time.Duration) {
	t.Name, t.Size, t.Files = presentation, 0, nil
	var seen, whole time.Duration
	for file, length := range lengths {
		whole += length
		latest, ok := s.Titles.Catalog.Latest(file.String())
		if !ok {
			continue
		}
		if record, _ := s.Titles.Catalog.Record(latest.ID); record != nil {
			t.Files = append(t.Files, figures.Stock(record.Manifest, &chunk.Set{}))
			t.Size, seen = t.Size+record.Manifest.Size, seen+length
		}
	}
	if seen > 0 {
		t.Size = int64(float64(t.Size) * (float64(whole) / float64(seen)))
	}
}

// Places says where the plan puts the chunks of some files in this
// neighborhood, and where they are.
func (s *Savings) Places(query *wire.PlacesQuery) (places []*wire.Places) {
	plannedPeers := chunk.Sets{}
	wanted := map[wire.TitleID]bool{}
	for _, text := range query.Titles {
		if id, err := wire.DecodeTitleID(text); err == nil {
			wanted[id] = true
		}
	}
	for id := range s.Members.All() {
		for title, set := range s.Pins.Share(id) {
			if wanted[title] {
				plannedPeers.Merge(title, set)
			}
		}
	}
	own := s.Pins.Share(s.Self)
	for id := range wanted {
		holding := func(set *chunk.Set) *wire.Holding {
			if set.Len() == 0 {
				return nil
			}
			return set.Holding(id)
		}
		places = append(places, &wire.Places{
			PlannedProxy: holding(own[id]), PlannedPeers: holding(plannedPeers[id]),
			HeldProxy: holding(s.Store.Held(id)), HeldPeers: holding(s.Members.Held(id)),
		})
	}
	return places
}
