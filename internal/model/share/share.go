// Package share decides how viewers of one title, behind one proxy, share
// streams. A policy looks at the running streams and at an arrival, and says
// what to join and what to patch.
//
// Positions, lengths and times are seconds. The package has no clock: the
// proxy and the simulator say where each stream is.
package share

// Title is what a policy knows of a title.
type Title struct {
	Length float64
	// Prefix is how much of the start the proxies hold.
	Prefix float64
	// Threshold bounds a patch. UPatch measures it in the suffix, and MPatch
	// from the arrival's position. The other policies have none.
	Threshold float64
}

// Stream is one running pass through a title.
type Stream struct {
	// Position is the next second that the stream will send. A stream that is
	// still inside the prefix has taken nothing from the origin yet.
	Position float64
	// Patch is true of a stream that has joined another, and will stop when it
	// has sent what its viewers missed.
	Patch bool
}

// Arrival is a viewing that starts, or goes on after a seek or a pause.
type Arrival struct {
	Position float64
	// Buffer is how far ahead of its position the viewer can keep what comes
	// early. It may be infinite. With none, it joins only a stream beside it.
	Buffer float64
}

// Span is the seconds [From, To) of a title.
type Span struct{ From, To float64 }

// None is the Join of an arrival that starts a complete stream.
const None = -1

// Decision is a policy's answer.
type Decision struct {
	// Join is the index of the stream that supplies all that follows Patch, or None.
	Join int
	// Patch is what is sent for this arrival alone. With None, it runs to the
	// end of the title.
	Patch Span
}

// Policy is a way to share streams.
type Policy interface {
	// Admit places an arrival among the running streams, which may be in any order.
	Admit(title Title, running []Stream, arrival Arrival) Decision
}

// Unicast shares nothing.
type Unicast struct{}

// Admit starts a complete stream.
func (Unicast) Admit(title Title, _ []Stream, arrival Arrival) Decision {
	return alone(title, arrival)
}

func alone(title Title, arrival Arrival) Decision {
	return Decision{Join: None, Patch: Span{arrival.Position, max(arrival.Position, title.Length)}}
}

// closest finds the nearest stream that is not behind the arrival, not beyond
// its buffer, and not over. A stream behind it would make it wait.
func closest(title Title, running []Stream, arrival Arrival, patchesToo bool) int {
	best := None
	for i, stream := range running {
		lead := stream.Position - arrival.Position
		if lead < 0 || lead > arrival.Buffer || stream.Position >= title.Length || stream.Patch && !patchesToo {
			continue
		}
		if best == None || stream.Position < running[best].Position {
			best = i
		}
	}
	return best
}
