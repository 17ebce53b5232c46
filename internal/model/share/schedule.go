package share

import (
	"cmp"
	"slices"
	"sort"
)

// Viewing plays the seconds [From, To) of a title, beginning at time Start.
type Viewing struct {
	Start    float64
	From, To float64
	Buffer   float64 // as in Arrival
}

// Send is one transmission at the playback rate: second From leaves its source
// at time Start, however many viewers get it.
type Send struct {
	Start float64
	Span
}

func appendSend(sends []Send, epoch float64, span Span) []Send {
	if span.To <= span.From {
		return sends
	}
	return append(sends, Send{Start: epoch + span.From, Span: span})
}

// complete is a stream that others may join. It sends only what one of its
// viewers will play, and runs until the last of them has left.
type complete struct {
	epoch float64 // when it was, or would have been, at position 0
	needs []Span
	end   float64
}

func (c *complete) serve(span Span) {
	c.end = max(c.end, span.To)
	for i := range c.needs {
		if need := &c.needs[i]; span.From <= need.To && need.From <= span.To {
			need.From, need.To = min(need.From, span.From), max(need.To, span.To)
			return
		}
	}
	c.needs = append(c.needs, span)
}

func (c *complete) appendSends(sends []Send) []Send {
	slices.SortFunc(c.needs, func(a, b Span) int { return cmp.Compare(a.From, b.From) })
	sent := 0.0
	for _, need := range c.needs {
		sends = appendSend(sends, c.epoch, Span{max(sent, need.From), need.To})
		sent = max(sent, need.To)
	}
	return sends
}

// Schedule runs a policy over viewings that are in order of Start, and returns
// what the proxy has to obtain, in no order. titleAt gives the title as it is
// planned at a time. The policy is never told when a viewer will leave.
func Schedule(policy Policy, titleAt func(time float64) Title, viewings []Viewing) []Send {
	switch policy.(type) {
	case MMerge:
		return scheduleMerges(titleAt(0), viewings)
	case Tapping:
		return scheduleTaps(viewings)
	}
	sends := make([]Send, 0, len(viewings))
	// Streams all move at one speed, so this stays in order of epoch, and only
	// the closest stream ahead need be shown to the policy.
	var streams []*complete
	shown := make([]Stream, 0, 1)
	for _, v := range viewings {
		epoch := v.Start - v.From
		behind := sort.Search(len(streams), func(i int) bool { return streams[i].epoch > epoch })
		for ; behind > 0 && streams[behind-1].epoch+streams[behind-1].end <= v.Start; behind-- {
			sends = streams[behind-1].appendSends(sends)
			streams = slices.Delete(streams, behind-1, behind)
		}
		shown = shown[:0]
		if behind > 0 {
			shown = append(shown, Stream{Position: v.From + (epoch - streams[behind-1].epoch)})
		}
		decision := policy.Admit(titleAt(v.Start), shown, Arrival{Position: v.From, Buffer: v.Buffer})
		if decision.Join == None {
			streams = slices.Insert(streams, behind, &complete{epoch: epoch, needs: []Span{{v.From, v.To}}, end: v.To})
			continue
		}
		sends = appendSend(sends, epoch, Span{v.From, min(v.To, decision.Patch.To)})
		if v.To > decision.Patch.To {
			streams[behind-1].serve(Span{decision.Patch.To, v.To})
		}
	}
	for _, stream := range streams {
		sends = stream.appendSends(sends)
	}
	return sends
}
