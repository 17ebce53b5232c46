package share

// UPatch is unicast patching. A viewer who missed the start of a suffix shares
// the rest of it, and gets what it missed as a patch.
type UPatch struct{}

// Admit joins the closest complete stream if the part of the suffix that was
// missed is within the threshold.
func (UPatch) Admit(title Title, running []Stream, arrival Arrival) Decision {
	join := closest(title, running, arrival, false)
	if join == None {
		return alone(title, arrival)
	}
	suffix := max(arrival.Position, title.Prefix)
	shared := max(suffix, running[join].Position)
	if shared-suffix > title.Threshold || shared >= title.Length {
		return alone(title, arrival)
	}
	return Decision{Join: join, Patch: Span{arrival.Position, shared}}
}
