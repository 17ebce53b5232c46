package accesslog

import "hash/maphash"

const overlapCause = "the same request is in an earlier file"

// overlap finds the requests that are in several files, as when a log was copied
// and then grew. Equal lines within one file are all real, so a request counts as
// often as it occurs in the file that has it most.
type overlap struct {
	seed     maphash.Seed
	requests map[uint64]occurrences
}

type occurrences struct{ file, inFile, most int32 }

// repeats reports whether an earlier file has accounted for a request. Files are
// read in the order of their numbers.
func (o *overlap) repeats(entry request, file int) bool {
	if entry.method != "GET" || entry.status != 200 && entry.status != 206 {
		return false
	}
	if o.requests == nil {
		o.seed, o.requests = maphash.MakeSeed(), map[uint64]occurrences{}
	}
	type identity struct {
		client, target        string
		millis, bytes, offset int64
	}
	key := maphash.Comparable(o.seed, identity{entry.client, entry.target, entry.time.UnixMilli(), entry.bytes, entry.offset})
	seen := o.requests[key]
	if seen.file != int32(file) {
		seen.file, seen.inFile = int32(file), 0
	}
	seen.inFile++
	repeated := seen.inFile <= seen.most
	seen.most = max(seen.most, seen.inFile)
	o.requests[key] = seen
	return repeated
}
