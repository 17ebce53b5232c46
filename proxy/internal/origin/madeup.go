package origin

import (
	"context"
	"slices"
	"sync"
	"time"
)

// Some scripts make up their validators for each response: the present time for
// Last-Modified, or a hash of the range for an ETag. This file tells those from the
// validators of a file that has changed.

// isPresent reports whether a modification time is that of its own response.
func isPresent(modified int64, date time.Time) bool {
	return modified > 0 && date.Sub(time.Unix(modified, 0)).Abs() <= time.Second
}

// movesWithTheClock reports whether a reply differs from a version only in its
// modification time, and that was the present time in both.
func movesWithTheClock(v Version, r *reply) bool {
	tags := v.tags()
	return r.size == v.Size && isPresent(v.Modified.Unix(), v.Seen) && isPresent(r.validator.modified, r.date) &&
		(len(tags) == 0 && r.validator.tag == "" || slices.Contains(tags, r.validator.tag))
}

// judge is the policy's verdict, unless the origin only tells the time. A file that
// was replaced a moment ago looks the same, but its time then stands still.
func (f *File) judge(ctx context.Context, viewer *Viewer, r *reply) (verdict, error) {
	v, policy := f.Version(), f.library.policy
	if verdict := policy.judge(v, r); verdict != replaced || policy != policyAuto || !movesWithTheClock(v, r) {
		return verdict, nil
	}
	if err := sleep(ctx, time.Second); err != nil {
		return replaced, err
	}
	later, err := f.get(ctx, request{viewer: viewer, to: 1})
	if err != nil {
		return replaced, err
	}
	if later.close(); movesWithTheClock(v, later) && later.validator.modified > r.validator.modified {
		f.accept(validator{r.validator.tag, anyTime})
	}
	return policy.judge(f.Version(), r), nil
}

// probe asks poolProbes times at once, each time for a few other bytes, and returns
// the closed replies. It fails only if all requests do.
func (f *File) probe(ctx context.Context, viewer *Viewer) ([]*reply, error) {
	var probes sync.WaitGroup
	replies, errs := make([]*reply, poolProbes), make([]error, poolProbes)
	for i := range replies {
		probes.Go(func() {
			q := request{viewer: viewer, hangUp: true, head: f.Version().NoRanges}
			if !q.head {
				q.to = int64(i + 1)
			}
			replies[i], errs[i] = f.get(ctx, q)
			replies[i].close()
		})
	}
	probes.Wait()
	if replies = slices.DeleteFunc(replies, func(r *reply) bool { return r == nil }); len(replies) == 0 {
		return nil, errs[0]
	}
	return replies, nil
}

// tagsEachRange reports whether every range has an ETag of its own, under one modification time.
func (f *File) tagsEachRange(ctx context.Context, viewer *Viewer, modified int64) bool {
	replies, _ := f.probe(ctx, viewer) // the comparison meets the same failure
	tags := map[string]bool{}
	for _, r := range replies {
		if r.validator.modified == modified {
			tags[r.validator.tag] = true
		}
	}
	return len(tags) == poolProbes
}
