package layout

import (
	"slices"

	"github.com/copacc/copacc/internal/chunk"
	"github.com/copacc/copacc/internal/model/plan"
	"github.com/copacc/copacc/internal/units"
	"github.com/copacc/copacc/wire"
)

const (
	// A title that no neighborhood's ranking finds steady is still planned for if it
	// has leastViewings, and either is watched by leastOverlap viewers at a time, so
	// that its prefix pays, or has other neighborhoods that might hold it.
	leastViewings = 3
	leastOverlap  = 0.5
	// staleShare is the part of a neighborhood's space that pins may take in vain.
	staleShare = 0.01
)

// NewProvenSurvey merges censuses, for a plan of the titles whose demand is proven.
// It leaves the space that other titles take to each neighborhood's ranking.
func NewProvenSurvey(homes []Neighborhood, terms Terms) (*Survey, error) {
	s, err := merge(homes, terms)
	if err != nil {
		return nil, err
	}
	var audience, viewings float64
	for _, n := range homes {
		audience += n.GetStatistics().GetAudience()
	}
	for _, subject := range s.subjects {
		viewings += sum(subject.viewings)
	}
	s.subjects = slices.DeleteFunc(s.subjects, func(subject *subject) bool {
		own := sum(subject.viewings)
		return !subject.proven && (own < leastViewings || len(homes) == 1 && audience*own/viewings < leastOverlap)
	})
	kept := map[wire.TitleID]bool{}
	for _, subject := range s.subjects {
		for _, f := range subject.files {
			kept[f.id] = true
		}
	}
	space := make([]int64, len(homes))
	for _, h := range s.holders {
		space[h.Proxy] += h.limit
	}
	left, pinned := s.bytesOutside(kept, s.held), s.bytesOutside(kept, s.planned)
	for _, h := range s.holders {
		share := max(0, 1-float64(left[h.Proxy])/float64(max(space[h.Proxy], 1)))
		h.space = min(h.space, int64(float64(h.limit)*share+grain/2)/grain*grain)
		if proxy := &s.input.Proxies[h.Proxy]; h.Peer == plan.NoPeer {
			proxy.Space = units.Size(h.space)
			s.stale = s.stale || float64(pinned[h.Proxy]) > staleShare*float64(space[h.Proxy]) && homes[h.Proxy].Full
		} else {
			proxy.Peers[h.Peer].Space = units.Size(h.space)
		}
	}
	s.estimate()
	return s, nil
}

// bytesOutside returns about how much each neighborhood has of all other titles
// than some, counting each chunk once.
func (s *Survey) bytesOutside(titles map[wire.TitleID]bool, have possessions) []int64 {
	bytes := make([]int64, len(s.homes))
	for title, all := range have {
		if titles[title] {
			continue
		}
		byHome := map[int]*chunk.Set{}
		for _, each := range all {
			home := s.holders[each.holder].Proxy
			if byHome[home] == nil {
				byHome[home] = &chunk.Set{}
			}
			byHome[home].Merge(each.chunks)
		}
		for home, set := range byHome {
			bytes[home] += int64(set.Len()) * grain
		}
	}
	return bytes
}
