package share

// MPatch is multicast patching. A complete stream is multicast from its first
// second, so a viewer patches only what it missed, in the prefix or beyond.
type MPatch struct{}

// Admit joins the closest complete stream if its lead is within the threshold.
func (MPatch) Admit(title Title, running []Stream, arrival Arrival) Decision {
	join := closest(title, running, arrival, false)
	if join == None || running[join].Position-arrival.Position > title.Threshold {
		return alone(title, arrival)
	}
	return Decision{Join: join, Patch: Span{arrival.Position, running[join].Position}}
}
