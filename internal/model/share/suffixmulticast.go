package share

// SuffixMulticast batches as SBatch does. Each viewer gets the prefix by
// unicast, and one copy of the suffix is multicast to the batch.
type SuffixMulticast struct{}

// Admit joins a stream only if nothing of the suffix was missed.
func (SuffixMulticast) Admit(title Title, running []Stream, arrival Arrival) Decision {
	return SBatch{}.Admit(title, running, arrival)
}

// Multicast is true.
func (SuffixMulticast) Multicast() bool { return true }
