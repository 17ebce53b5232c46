package origin

import (
	"bytes"
	"context"
	"errors"
	"io"
	"slices"
	"strings"

	"github.com/copacc/copacc/internal/chunk"
	"github.com/copacc/copacc/wire"
)

const (
	// maxSamples is how many known chunks must match under a doubtful validator.
	maxSamples = 3
	// maxDiskSamples is that for a directory, where reading costs no uplink.
	maxDiskSamples = 256
	// maxComparisons bounds the requests that look for one server in a pool.
	maxComparisons = 24
	// poolProbes is how many requests at once look for a server with a known validator.
	poolProbes = 8
)

// Check asks the origin, as a viewer, whether this is still its version of the
// file. If so, it returns what the origin says of it now.
func (f *File) Check(ctx context.Context, viewer *Viewer) (Answer, error) {
	if err := f.failure(); err != nil {
		return Answer{}, err
	}
	leave, err := f.library.beginLookup(ctx, f.name)
	if err != nil {
		return Answer{}, err
	}
	defer leave()
	l, v := f.library, f.Version()
	q := request{viewer: f.viewerFor(viewer), head: true}
	if v.NoRanges {
		// Any GET would set the whole body moving. HEAD is believed only if it agrees.
		if r, err := f.get(ctx, q); err == nil {
			r.close()
			if l.policy.judge(v, r) == same {
				return r.answer, nil
			}
		} else if wire.CauseOf(err) == wire.Cause_CAUSE_TIMEOUT {
			return Answer{}, err
		}
	}
	if q.head, q.to, q.awaited = false, 1, true; l.policy == policyAuto || l.policy == policyETag {
		q.ifNoneMatch = strings.Join(v.tags(), ", ")
	}
	r, err := f.get(ctx, q)
	if err != nil {
		return Answer{}, err
	}
	defer r.close()
	if err = f.check(ctx, q.viewer, r); errors.Is(err, errUnproven) {
		err = unavailable("the origin's servers disagree about %s", f.name.Display())
	}
	return r.answer, err
}

// check judges a reply, and compares known chunks where its validators do not decide.
func (f *File) check(ctx context.Context, viewer *Viewer, r *reply) error {
	v, n := f.Version(), f.name
	verdict, err := f.judge(ctx, viewer, r)
	switch {
	case err != nil:
		return err
	case r.bare, verdict == same, v.Size == 0 && r.size == 0:
		return nil
	case verdict == replaced:
		return f.fail(changed(n))
	case f.keeper == nil:
		return nil
	case verdict == doubtful && !r.whole:
		r.close()
		return f.compareRanges(ctx, viewer, r)
	}
	samples := f.samples()
	switch {
	case len(samples) == 0 && verdict == doubtful:
		return f.acceptUnseen(r)
	case len(samples) == 0:
		return nil
	case verdict == doubtful:
		if err = f.compareBody(ctx, r, samples[len(samples)-1]); err == nil {
			err = f.provePool(ctx, viewer, r.validator)
		}
		if err == nil {
			f.accept(r.validator)
		}
		return err
	case r.whole:
		return f.compareBody(ctx, r, samples[0])
	}
	r.close()
	f.mu.Lock()
	index := samples[f.checks%len(samples)]
	f.checks++
	f.mu.Unlock()
	c := &cursor{file: f, name: n, viewer: viewer}
	defer c.close()
	piece := chunk.New(v.length(index))
	defer piece.Release()
	got, err := c.fill(ctx, piece.Data, v.offset(index), v.offset(index+1))
	if errors.Is(err, errRestarted) {
		return f.compareBody(ctx, c.reply, samples[0])
	} else if got == 0 || err != nil {
		return err
	}
	piece.Data = piece.Data[:got]
	return f.verify(index, piece)
}

// samples returns the known chunks to compare, in order.
func (f *File) samples() []int {
	most := maxSamples
	if f.library.policy == policyDisk {
		most = maxDiskSamples
	}
	return slices.Sorted(slices.Values(f.keeper.Known(most)))
}

// acceptUnseen rules on a doubtful validator when no chunk is known.
func (f *File) acceptUnseen(r *reply) error {
	if len(f.Version().Validators) > 0 {
		return f.fail(changed(f.name))
	}
	f.accept(r.validator)
	return nil
}

// compareRanges tells a second server from a new version. It fetches known
// chunks until all have come under the doubted reply's own validator, or until
// it is plain that the origin makes up an ETag for each response.
func (f *File) compareRanges(ctx context.Context, viewer *Viewer, doubted *reply) error {
	select {
	case f.comparing <- struct{}{}:
		defer func() { <-f.comparing }()
	case <-ctx.Done():
		return interrupted(ctx)
	}
	v, policy, suspect := f.Version(), f.library.policy, doubted.validator
	if policy.judge(v, doubted) <= silent {
		return nil // settled while this waited
	}
	head, samples := f.Head(), f.samples()
	switch {
	case len(samples) > 0:
		head = nil
	case len(head) > 0:
		samples = []int{0}
	default:
		return f.acceptUnseen(doubted)
	}
	matched, novel, pooled, probed := 0, 0, false, false
	seen := map[validator]bool{suspect: true}
	q := request{viewer: viewer}
	for range maxComparisons + max(len(samples)-maxSamples, 0) {
		index := samples[(matched+novel)%len(samples)]
		r, err := f.compareRange(ctx, q, index, head)
		switch {
		case errors.Is(err, errUnproven):
		case err != nil:
			return err
		case r.bare:
		case r.validator == suspect:
			matched, novel = matched+1, 0
		case !seen[r.validator] && matched == 0 && q.ifMatch == "" && r.validator.modified == suspect.modified && policy.judge(v, r) == doubtful:
			seen[r.validator] = true
			novel++
		case !probed && matched == 0 && policy == policyAuto && r.validator.modified == suspect.modified:
			if probed = true; f.tagsEachRange(ctx, viewer, suspect.modified) {
				novel = maxSamples
			}
		default:
			// ETags repeat, so the other servers can be made to answer without a body.
			if novel = 0; strings.HasPrefix(suspect.tag, `"`) {
				q.ifMatch = suspect.tag
			}
		}
		pooled = pooled || err == nil && !r.bare && policy.judge(v, r) == same
		if novel == maxSamples {
			suspect.tag = anyTag
		} else if matched == len(samples) && !pooled {
			if err := f.provePool(ctx, viewer, suspect); err != nil {
				return err
			}
		}
		if matched == len(samples) || novel == maxSamples {
			f.library.log.Debug("another validator has the same bytes", "file", f.name.Display())
			f.accept(suspect)
			return nil
		}
		q.hangUp = r == nil || r.validator != suspect
	}
	return errUnproven
}

// provePool fails the file unless a new validator can be that of another server.
// A few chunks that match do not rule out an edit in place. But after an edit the
// known validators are gone, while a pool goes on answering with them.
func (f *File) provePool(ctx context.Context, viewer *Viewer, suspect validator) error {
	v := f.Version()
	if f.library.policy == policyDisk {
		return nil // it is no pool, and an edit changes the time
	}
	if len(v.Validators) == 0 || slices.Contains(v.tags(), suspect.tag) || len(f.keeper.Known(maxSamples+1)) <= maxSamples {
		return nil // no validator speaks against it, or every known chunk is compared
	}
	seen := map[validator]bool{suspect: true}
	for round := 0; round == 0 || round < 3 && len(seen) > 1; round++ {
		replies, err := f.probe(ctx, viewer)
		if err != nil && !v.NoRanges {
			return err
		}
		for _, r := range replies {
			if f.library.policy.judge(v, r) == same {
				return nil
			}
			seen[r.validator] = true
		}
		if round == 0 && len(seen) > poolProbes {
			return nil // each response has its own
		}
	}
	return f.fail(changed(f.name))
}

// compareRange checks one known chunk, or the head if that is given, and returns
// the closed reply that it came in.
func (f *File) compareRange(ctx context.Context, q request, index int, head []byte) (*reply, error) {
	v := f.Version()
	start, end := v.offset(index), v.offset(index+1)
	if head != nil {
		end = int64(len(head))
	}
	piece := chunk.New(int(end - start))
	defer piece.Release()
	var last *reply
	mixed, misses := false, 0
	for at := start; at < end; {
		q.from, q.to, q.comparing = at, end, true
		r, err := f.get(ctx, q)
		if err != nil {
			return nil, err
		}
		if r.bare {
			r.close()
			if misses++; at > start && misses < maxComparisons {
				continue
			}
			return r, nil
		}
		if r.pastEnd || f.library.policy.judge(v, r) == replaced {
			r.close()
			return nil, f.fail(changed(f.name))
		}
		got := 0
		if r.at <= at && r.skipTo(ctx, at) == nil {
			got, _ = r.fill(ctx, piece.Data[at-start:]) // the next request makes up for a short body
		}
		r.close()
		if got == 0 {
			return nil, errUnproven
		}
		// A chunk that came in parts vouches for a validator only if all parts had it.
		if last != nil && last.validator != r.validator {
			mixed = true
		}
		at, last = at+int64(got), r
	}
	if mixed {
		last.validator.tag += " and others"
	}
	if head == nil {
		return last, f.verify(index, piece)
	} else if !bytes.Equal(head, piece.Data) {
		return nil, f.fail(changed(f.name))
	}
	return last, nil
}

// compareBody checks the known chunks of a whole body, up to and with last.
func (f *File) compareBody(ctx context.Context, r *reply, last int) error {
	piece := chunk.New(chunkSize)
	defer piece.Release()
	for index := 0; index <= last; index++ {
		n, err := r.fill(ctx, piece.Data[:f.library.stride])
		if err != nil && !errors.Is(err, io.EOF) {
			return bodyFailure(ctx, f.name, err)
		}
		piece.Data = piece.Data[:n]
		if f.keeper.CID(index).Known() {
			if err := f.verify(index, piece); err != nil {
				return err
			}
		}
	}
	return nil
}
