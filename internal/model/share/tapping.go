package share

import (
	"cmp"
	"slices"
)

// Tapping is stream tapping without a limit on how many streams a viewer hears.
// A viewer keeps whatever is sent ahead of it, so only the gaps are sent for it.
// That beats MMerge, which was made for receivers with two channels.
type Tapping struct{}

// Admit joins the closest stream ahead, and through it all that are further on.
func (Tapping) Admit(title Title, running []Stream, arrival Arrival) Decision {
	return MMerge{}.Admit(title, running, arrival)
}

func scheduleTaps(viewings []Viewing) (sends []Send) {
	var running []Send
	var heard []Span
	for _, v := range viewings {
		running = slices.DeleteFunc(running, func(s Send) bool { return s.Start+s.To-s.From <= v.Start })
		epoch := v.Start - v.From
		heard = heard[:0]
		for _, s := range running {
			if began := s.Start - s.From; began <= epoch && epoch-began <= v.Buffer {
				heard = append(heard, Span{max(s.From, v.Start-began), s.To})
			}
		}
		slices.SortFunc(heard, func(a, b Span) int { return cmp.Compare(a.From, b.From) })
		before, from := len(sends), v.From
		for _, span := range heard {
			sends, from = appendSend(sends, epoch, Span{from, min(span.From, v.To)}), max(from, span.To)
		}
		sends = appendSend(sends, epoch, Span{from, v.To})
		running = append(running, sends[before:]...)
	}
	return sends
}
