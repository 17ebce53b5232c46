package origin

import (
	"bytes"
	"context"
	"errors"
	"io"
	"slices"
	"strings"

	"github.com/copacc/copacc/internal/chunk"
	"github.com/copacc/copacc/internal/name"
	"github.com/copacc/copacc/wire"
)

const (
	// maxSamples is how many known chunks must match under a doubtful validator.
	maxSamples = 3
	// maxComparisons bounds the requests that look for one server in a pool.
	maxComparisons = 24
)

// Check asks the origin whether this is still its version of the file.
func (f *File) Check(ctx context.Context) error {
	if err := f.failure(); err != nil {
		return err
	}
	leave, err := f.library.beginLookup(ctx, f.name)
	if err != nil {
		return err
	}
	defer leave()
	n := f.currentName()
	switch err := f.check(ctx, n); {
	case errors.Is(err, errUnproven):
		return unavailable("the origin's servers disagree about %s", n.Display())
	case wire.CauseOf(err) == wire.Cause_CAUSE_REFUSED:
		// An expired token says nothing about the file.
		return unavailable("%s", err)
	default:
		return err
	}
}

func (f *File) check(ctx context.Context, n name.Name) error {
	l, v := f.library, f.Version()
	if v.NoRanges {
		// Any GET would set the whole body moving. HEAD is believed only if it agrees.
		if r, err := l.source.get(ctx, request{name: n, head: true}); err == nil {
			r.close()
			if l.policy.judge(v, r) == same {
				return nil
			}
		} else if wire.CauseOf(err) == wire.Cause_CAUSE_TIMEOUT {
			return err
		}
	}
	q := request{name: n, to: 1}
	if l.policy == policyAuto || l.policy == policyETag {
		q.ifNoneMatch = strings.Join(v.tags(), ", ")
	}
	r, err := l.source.get(ctx, q)
	if err != nil {
		return err
	}
	defer r.close()
	verdict := l.policy.judge(v, r)
	switch {
	case r.bare, verdict == same, v.Size == 0 && r.size == 0:
		return nil
	case verdict == replaced:
		return f.fail(changed(n))
	case f.keeper == nil:
		return nil
	case verdict == doubtful && !r.whole:
		r.close()
		return f.compareRanges(ctx, n, r)
	}
	samples := f.samples()
	switch {
	case len(samples) == 0 && verdict == doubtful:
		return f.acceptUnseen(r)
	case len(samples) == 0:
		return nil
	case verdict == doubtful:
		if err = f.compareBody(ctx, r, samples[len(samples)-1]); err == nil {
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
	c := &cursor{file: f, name: n}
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
	return slices.Sorted(slices.Values(f.keeper.Known(maxSamples)))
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
func (f *File) compareRanges(ctx context.Context, n name.Name, doubted *reply) error {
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
	matched, novel := 0, 0
	seen := map[validator]bool{suspect: true}
	q := request{name: n}
	for range maxComparisons {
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
		default:
			// ETags repeat, so the other servers can be made to answer without a body.
			if novel = 0; strings.HasPrefix(suspect.tag, `"`) {
				q.ifMatch = suspect.tag
			}
		}
		if novel == maxSamples {
			suspect.tag = anyTag
		}
		if matched == len(samples) || novel == maxSamples {
			f.library.log.Debug("another validator has the same bytes", "file", n.Display())
			f.accept(suspect)
			return nil
		}
		q.hangUp = r == nil || r.validator != suspect
	}
	return errUnproven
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
		q.from, q.to = at, end
		r, err := f.library.source.get(ctx, q)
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
		n, err := r.fill(ctx, piece.Data[:chunkSize])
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
