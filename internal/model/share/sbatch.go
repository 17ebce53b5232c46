package share

// SBatch is suffix batching. Viewers who arrive while a stream is still in the
// prefix get the prefix from the cache, and share its one suffix. Suffix multicast
// batches alike, and differs only in sending that suffix to the batch at once.
type SBatch struct{}

// Admit joins a stream only if nothing of the suffix was missed.
func (SBatch) Admit(title Title, running []Stream, arrival Arrival) Decision {
	title.Threshold = 0
	return UPatch{}.Admit(title, running, arrival)
}
