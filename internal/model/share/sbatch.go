package share

// SBatch is suffix batching. Viewers who arrive while a stream is still in the
// prefix get the prefix from the cache, and share its one suffix.
type SBatch struct{}

// Admit joins a stream only if nothing of the suffix was missed.
func (SBatch) Admit(title Title, running []Stream, arrival Arrival) Decision {
	title.Threshold = 0
	return UPatch{}.Admit(title, running, arrival)
}

// Multicast is false: the proxy sends each viewer its own copy.
func (SBatch) Multicast() bool { return false }
