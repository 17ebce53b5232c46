package share

import (
	"math"
	"slices"
)

// MMerge is stream merging by closest target. A viewer listens to the closest
// earlier stream, be it a patch or complete, until its own has caught up.
//
// The answer holds until the next merge. When a stream has sent its patch, its
// viewers become those of its target. Call Admit again for that target, and
// for every stream that was listening to the one that ended, each as an
// arrival at its present position.
type MMerge struct{}

// Admit joins the closest stream ahead.
func (MMerge) Admit(title Title, running []Stream, arrival Arrival) Decision {
	join := closest(title, running, arrival, true)
	if join == None {
		return alone(title, arrival)
	}
	return Decision{Join: join, Patch: Span{arrival.Position, running[join].Position}}
}

// merging is a stream with all the viewers who have merged into it.
type merging struct {
	epoch  float64 // when it was, or would have been, at position 0
	from   float64
	need   float64 // where its last viewer leaves
	buffer float64 // the least room that any of its viewers has left
	target *merging
	meets  float64 // the position at which it has caught up with target
}

func (m *merging) stop() float64 { return min(m.need, m.meets) }

// merger follows the merges of one title.
type merger struct {
	title   Title
	running []*merging
	sends   []Send
	// Scratch space of aim.
	others  []*merging
	streams []Stream
}

func scheduleMerges(title Title, viewings []Viewing) []Send {
	m := merger{title: title, sends: make([]Send, 0, len(viewings))}
	for _, v := range viewings {
		m.advance(v.Start)
		stream := &merging{epoch: v.Start - v.From, from: v.From, need: v.To, buffer: v.Buffer}
		m.running = append(m.running, stream)
		m.aim(stream, v.Start)
	}
	m.advance(math.Inf(1))
	return m.sends
}

// aim gives a stream its target.
func (m *merger) aim(stream *merging, now float64) {
	m.others, m.streams = m.others[:0], m.streams[:0]
	older := true
	for _, other := range m.running {
		older = older && other != stream
		// Of two streams side by side, only the younger may listen.
		if other.epoch < stream.epoch || older && other.epoch == stream.epoch {
			m.others = append(m.others, other)
			m.streams = append(m.streams, Stream{Position: now - other.epoch, Patch: other.target != nil})
		}
	}
	decision := MMerge{}.Admit(m.title, m.streams, Arrival{Position: now - stream.epoch, Buffer: stream.buffer})
	stream.target, stream.meets = nil, math.Inf(1)
	if decision.Join == None || decision.Patch.To >= stream.need {
		return
	}
	stream.target, stream.meets = m.others[decision.Join], decision.Patch.To
	for ahead := stream.target; ahead != nil; ahead = ahead.target {
		ahead.need = max(ahead.need, stream.need)
	}
}

// advance ends, in order, the streams that stop by the given time.
func (m *merger) advance(until float64) {
	for len(m.running) > 0 {
		first, now := 0, math.Inf(1)
		for i, stream := range m.running {
			if at := stream.epoch + stream.stop(); at < now {
				first, now = i, at
			}
		}
		if now > until {
			return
		}
		ended := m.running[first]
		m.running = slices.Delete(m.running, first, first+1)
		m.sends = appendSend(m.sends, ended.epoch, Span{ended.from, ended.stop()})
		merged := ended.meets < ended.need
		for _, stream := range m.running {
			switch {
			case stream == ended.target && merged:
				stream.buffer = min(stream.buffer, ended.buffer-(ended.epoch-stream.epoch))
				m.aim(stream, now)
			case stream.target != ended:
			case merged || stream.need > ended.need:
				m.aim(stream, now)
			default:
				// It has heard all it needs, and only finishes its patch.
				stream.target = nil
			}
		}
	}
}
