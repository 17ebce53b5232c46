package origin

import (
	"bytes"
	"context"
	"errors"
	"io"
	"time"

	"github.com/copacc/copacc/internal/name"
	"github.com/copacc/copacc/wire"
)

const (
	// maxOpens bounds the fresh starts when a file changes within its head.
	maxOpens = 3
	// headSize is how much Open reads: enough to tell a playlist from a video, and
	// less than TCP sends in its first round trip.
	headSize = 4 << 10
	// maxKeySize is that of an AES-256 key.
	maxKeySize = 32
)

// Open learns a file's current version and its first bytes, from a request that
// goes on to bring the rest. The caller then calls Start, Pass or
// Close. The want says whom the rest is for; Open itself never waits for the uplink.
func (l *Library) Open(ctx context.Context, n name.Name, want Want) (*File, error) {
	leave, err := l.beginLookup(ctx, n)
	if err != nil {
		return nil, err
	}
	defer leave()
	for attempt := 1; ; attempt++ {
		f := l.Resume(n, Version{}, nil)
		f.viewer = f.viewerFor(want.Viewer)
		f.opening, want.Viewer = f.newRun(0), f.viewer
		// Validators that differ on each of several tries come from a pool of
		// servers, not from as many new versions.
		if err = f.open(ctx, want.settled(), attempt == maxOpens); err == nil {
			return f, nil
		}
		if f.Close(); wire.CauseOf(err) != wire.Cause_CAUSE_CHANGED || attempt == maxOpens {
			return nil, err
		}
	}
}

func (f *File) open(ctx context.Context, want Want, trusting bool) error {
	run, c := f.opening, f.opening.cursor
	run.lead = want
	claim := run.claim()
	claim.Due = time.Time{}
	run.transfer.Claim(claim)
	r, err := f.library.source.get(ctx, request{name: f.name, viewer: c.viewer, awaited: true, to: f.library.stride, transfer: run.transfer, stretch: true})
	if err != nil {
		return err
	}
	if c.reply = r; r.size > maxSize {
		return tooLarge(f.name)
	}
	c.vouched = r.validator != validator{}
	f.version, f.answer, c.trusting = versionOf(r), r.answer, trusting
	f.version.sealed = f.library.guarded
	head, n := make([]byte, headSize), 0
	for n < len(head) && (r.size >= 0 || !tellsEnough(head[:n])) && err == nil {
		var got int
		got, err = c.read(ctx, head[n:], int64(n), f.library.stride)
		if n += got; errors.Is(err, errRestarted) {
			n, err = 0, nil
		}
	}
	if errors.Is(err, io.EOF) {
		err = nil
	}
	f.head, c.unread, c.trusting = head[:n], head[:n], false
	return err
}

func versionOf(r *reply) Version {
	v := Version{Size: r.size, ContentType: r.contentType, Seen: r.date, NoRanges: r.whole}
	if r.validator.modified != 0 {
		v.Modified = time.Unix(r.validator.modified, 0).UTC()
	}
	if r.validator != (validator{}) {
		v = v.accepting(r.validator)
	}
	return v
}

// tellsEnough reports whether the start of a file shows it to be no key, page or
// playlist. A live stream is not kept waiting for more.
func tellsEnough(head []byte) bool {
	return len(head) > maxKeySize && !bytes.ContainsAny(head[:8], "#<") && len(bytes.TrimSpace(head[:8])) > 0
}

// Head returns the first bytes of a file, between Open and Start.
func (f *File) Head() []byte {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.head
}

// Start has a file of known size read on, through keeper. The first chunk is read even if
// nobody asks for it.
func (f *File) Start(keeper Keeper) {
	f.mu.Lock()
	r, v := f.opening, f.version
	f.keeper, f.opening = keeper, nil
	if r != nil && len(f.head) > 0 {
		r.asking, r.stream, r.booked, r.limit = true, v.NoRanges, v.offset(1), v.offset(1)
		if reply := r.cursor.reply; reply != nil && reply.whole {
			r.limit = v.offset(wire.MaxChunks)
		} else if reply != nil {
			r.limit = max(r.limit, reply.end)
		}
		if f.trails = append(f.trails, trail{0, 1}); r.start() {
			r = nil
			f.review()
		}
	}
	f.mu.Unlock()
	if r != nil {
		r.end()
	}
}

// learnSize records a size that the first response did not state.
func (f *File) learnSize(size int64) error {
	if size > maxSize {
		return f.fail(tooLarge(f.name))
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.version.Size < 0 {
		f.version.Size = size
	}
	return nil
}
