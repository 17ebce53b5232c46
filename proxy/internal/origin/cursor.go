package origin

import (
	"cmp"
	"context"
	"errors"
	"io"
	"time"

	"github.com/copacc/copacc/internal/name"
	"github.com/copacc/copacc/proxy/internal/uplink"
	"github.com/copacc/copacc/wire"
)

// maxFruitless is how many replies in a row may bring nothing new.
const maxFruitless = 4

var (
	// errRestarted says that the cursor now stands at the start of a whole body.
	errRestarted = errors.New("the origin sends the file from its start")
	// errMisplaced says that a reply does not hold the bytes that were asked for.
	errMisplaced = errors.New("the origin sent another range")
	// errUnproven says that a reply cannot be used, though the next may be.
	errUnproven = errors.New("the reply could not be shown to be of this version")
)

// cursor reads one version in order, over as many replies as it takes.
type cursor struct {
	file   *File
	name   name.Name
	viewer *Viewer
	// transfer is nil for a directory, and for a lookup.
	transfer *uplink.Transfer
	reply    *reply
	// unread is the start of the file, which Open has taken from the reply.
	unread []byte
	// trusting accepts doubtful validators while there is nothing to compare.
	trusting bool
	// vouched is set if a validator shows the reply to be of this version.
	vouched bool
	// proveAt, if not 0, is how many chunks of the whole body must match their
	// CIDs before its validator is accepted.
	proveAt int

	furthest  int64
	fruitless int
}

// read returns the bytes from an offset on that are at hand, and waits for one at
// least. Any request that it makes reaches up to limit. It returns io.EOF at the
// end of the file.
func (c *cursor) read(ctx context.Context, p []byte, at, limit int64) (n int, err error) {
	if at < int64(len(c.unread)) {
		return copy(p, c.unread[at:]), nil
	}
	for c.unread = nil; err == nil; {
		size := c.file.size()
		if size >= 0 && at >= size {
			return 0, io.EOF
		} else if size >= 0 {
			p = p[:min(int64(len(p)), size-at)]
		}
		r := c.reply
		if r == nil {
			if err = c.connect(ctx, at, limit); errors.Is(err, errUnproven) {
				err = c.retry(ctx, err)
			} else if err == nil && c.reply.whole {
				err = errRestarted
			}
			continue
		}
		if r.at > at { // ask for what lies before it
			limit, err = min(limit, r.at, at+chunkSize), errMisplaced
		} else if err = r.skipTo(ctx, at); err == nil {
			n, err = r.read(ctx, p)
		}
		switch {
		case n > 0:
			if r.at > c.furthest {
				c.furthest, c.fruitless = r.at, 0
			}
			return n, c.checkEnd(ctx, size)
		case errors.Is(err, io.EOF) && (r.whole && r.at == at || r.pastEnd) && size < 0:
			err = cmp.Or(c.file.learnSize(at), io.EOF)
		case !errors.Is(err, uplink.ErrYield):
			err = c.retry(ctx, err)
		}
	}
	return 0, err
}

// fill reads p from an offset, and stops short only at the end of the file.
func (c *cursor) fill(ctx context.Context, p []byte, offset, limit int64) (n int, err error) {
	for n < len(p) && err == nil {
		var got int
		got, err = c.read(ctx, p[n:], offset+int64(n), limit)
		n += got
	}
	if errors.Is(err, io.EOF) {
		err = nil
	}
	return n, err
}

// retry drops a spent reply, and returns nil if another is worth asking for.
func (c *cursor) retry(ctx context.Context, cause error) error {
	c.close()
	c.fruitless++
	switch {
	case wire.CauseOf(cause) == wire.Cause_CAUSE_CHANGED:
		return c.file.fail(cause)
	case ctx.Err() != nil, errors.Is(cause, errStalled) && c.fruitless > 1:
		return bodyFailure(ctx, c.name, cause)
	case c.fruitless == 1:
		return nil
	case c.fruitless <= maxFruitless:
		return sleep(ctx, time.Duration(c.fruitless-1)*firstBackoff)
	case errors.Is(cause, errUnproven):
		return unavailable("the origin's servers disagree about %s; make them agree, or set the library's validators to size", c.name.Display())
	case errors.Is(cause, errMisplaced):
		return Unusable{unavailable("the origin sends other parts of %s than it is asked for", c.name.Display())}
	}
	return bodyFailure(ctx, c.name, cause)
}

// checkEnd makes sure that a body without a length ends where the file should.
func (c *cursor) checkEnd(ctx context.Context, size int64) error {
	if r := c.reply; r.end < 0 && r.at == size {
		if n, _ := r.fill(ctx, make([]byte, 1)); n > 0 {
			return c.file.fail(changed(c.name))
		}
	}
	return nil
}

// connect gets a reply that belongs to the file's version.
func (c *cursor) connect(ctx context.Context, from, to int64) error {
	f := c.file
	r, err := f.get(ctx, request{viewer: c.viewer, from: from, to: to, transfer: c.transfer})
	if err != nil {
		return err
	}
	c.reply, c.proveAt = r, 0
	if r.pastEnd {
		if size := f.Version().Size; size >= 0 || r.size >= 0 && r.size != from {
			return f.fail(changed(c.name))
		}
		return nil
	}
	if err := c.admit(ctx); err != nil {
		return err
	}
	c.vouched = f.library.policy.judge(f.Version(), r) == same
	if r.size >= 0 {
		if err := f.learnSize(r.size); err != nil {
			return err
		}
	}
	f.amend(func(v Version) Version {
		f.viewer, v.NoRanges = c.viewer, r.whole
		return v
	})
	return nil
}

func (c *cursor) admit(ctx context.Context) error {
	f, r := c.file, c.reply
	switch verdict, err := f.judge(ctx, c.viewer, r); {
	case err != nil:
		return err
	case verdict <= silent:
		return nil
	case verdict == doubtful && c.trusting:
		return nil
	case verdict == replaced || f.keeper == nil:
		return f.fail(changed(c.name))
	case !r.whole:
		return f.compareRanges(ctx, c.viewer, r)
	}
	// A whole body proves itself as it passes the known chunks, provided that
	// no unknown one comes first.
	samples := f.samples()
	if len(samples) == 0 {
		return f.acceptUnseen(r)
	}
	if err := f.provePool(ctx, c.viewer, r.validator); err != nil {
		return err
	}
	last := samples[len(samples)-1]
	for index := range last {
		if !f.keeper.CID(index).Known() {
			if err := f.compareBody(ctx, r, last); err != nil {
				return err
			}
			f.accept(r.validator)
			return errUnproven
		}
	}
	c.proveAt = last + 1
	return nil
}

// passed notes that a chunk has been verified.
func (c *cursor) passed(index int) {
	if c.proveAt == index+1 && c.reply != nil {
		c.proveAt = 0
		c.file.accept(c.reply.validator)
	}
}

func (c *cursor) close() {
	c.reply.close()
	c.reply = nil
}
