package crowd

import (
	"math"
	"slices"

	"github.com/copacc/copacc/internal/model/share"
)

// Under MMerge the members of a stream hear that stream and its target, and no
// other. When a stream has caught up, its members become the target's. The target
// and those who listened to the stream then choose anew, as in share.Schedule.

// merge puts a reading member on a stream, and carries out the merges that are due.
// It reports whether the member has a new target.
func (a *Audience) merge(m *Member) (joined bool) {
	before := m.target
	if m.stream == 0 {
		a.streams++
		m.stream, m.target, before = a.streams, 0, 0
		a.aim(m.stream)
	}
	// The youngest go first, since a merge lengthens the patch of its target.
	for _, each := range slices.Backward(a.members) {
		switch stream, target := each.stream, each.target; {
		case stream == 0 || target == 0:
		case !slices.ContainsFunc(a.members, func(other *Member) bool { return other.stream == target }):
			a.aim(stream)
		case a.head(stream) >= each.shared:
			for _, other := range a.members {
				if other.stream == stream {
					other.stream = target
				}
			}
			a.aim(target)
		}
	}
	return m.target != 0 && m.target != before
}

// aim gives a stream the closest one ahead as its target, if all its members have room.
func (a *Audience) aim(stream int) {
	arrival := share.Arrival{Position: a.head(stream), Buffer: math.Inf(1)}
	var running []share.Stream
	var numbers []int
	for _, m := range a.members {
		if m.stream == stream {
			arrival.Buffer = min(arrival.Buffer, a.buffer(m)-(arrival.Position-m.Next))
		} else if m.stream != 0 && !slices.Contains(numbers, m.stream) {
			// Of two streams side by side, only the younger may listen.
			if head := a.head(m.stream); head > arrival.Position || head == arrival.Position && m.stream < stream {
				running, numbers = append(running, share.Stream{Position: head}), append(numbers, m.stream)
			}
		}
	}
	decision, target := share.MMerge{}.Admit(share.Title{Length: a.Title.Length}, running, arrival), 0
	if decision.Join != share.None {
		target = numbers[decision.Join]
	}
	for _, m := range a.members {
		if m.stream == stream {
			m.target, m.shared = target, decision.Patch.To
		}
	}
}
