package fetch

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/copacc/copacc/internal/chunk"
	"github.com/copacc/copacc/internal/exchange"
	"github.com/copacc/copacc/internal/testenv"
	"github.com/copacc/copacc/wire"
)

const (
	mbit      = 125_000.0 // bytes per second
	chunkSize = wire.DefaultChunkSize
	// step is the resolution of simulated links, and so their least delay.
	step = 20 * time.Millisecond
)

var someCID = wire.Sum(nil)

// filmOf returns a title whose segments, each as long as given, have these sizes.
func filmOf(segment time.Duration, sizes []int64) *Title {
	m := &wire.Manifest{
		Title: make([]byte, 16), Name: "films/a.mp4", ChunkSize: chunkSize,
		Timeline: &wire.Timeline{DurationMs: int64(len(sizes)) * segment.Milliseconds()},
	}
	var offset, last int64
	for i, size := range sizes {
		for ; offset < m.Size+size; offset += chunkSize {
			due := int64(i)*segment.Milliseconds() + (offset-m.Size)*segment.Milliseconds()/size
			m.Timeline.DueStepMs, last = append(m.Timeline.DueStepMs, due-last), due
		}
		m.Size += size
	}
	return NewTitle(m)
}

func steadyFilm(rate float64, length time.Duration) *Title {
	return filmOf(length, []int64{int64(rate * length.Seconds())})
}

// stamped returns a chunk that starts with its own index.
func stamped(index, size int) *chunk.Chunk {
	c := chunk.New(size)
	binary.BigEndian.PutUint32(c.Data, uint32(index))
	return c
}

// link is a holder or the uplink. It serves the earliest deadline first, and
// all viewers share its rate. Its functions take the time since the world began.
type link struct {
	Source
	limit float64 // the upload cap that it announces, or 0
	rate  func(at time.Duration) float64
	has   func(index int) bool
	// refuse, if set, may fail a request at once.
	refuse func(at time.Duration, want exchange.Want) error

	promises     exchange.Promises
	queue        []*transfer
	asked        int
	sent         float64
	used, before map[*site]float64 // in this second and the last
}

type transfer struct {
	to   *site
	want exchange.Want
	got  float64
	done chan struct{}
}

func steady(rate float64) func(time.Duration) float64 {
	return func(time.Duration) float64 { return rate }
}

func everything(int) bool { return true }

// world is a neighborhood in virtual time, with one film in it.
type world struct {
	t     *testing.T
	film  *Title
	began time.Time
	// start sets the links going. The first site calls it.
	start func()

	mu       sync.Mutex
	holders  []*link
	uplink   *link
	upstream func(at time.Duration) peer.ID
	// lent has a reference to each chunk that a fetcher may still hold.
	lent     []*chunk.Chunk
	peakLent int
}

// inWorld tells a story, and checks that it leaves no chunk or request behind.
// The bubble checks that it leaves no goroutine.
func inWorld(t *testing.T, film *Title, story func(w *world)) {
	t.Helper()
	testenv.VirtualTime(t, func(t *testing.T) {
		w := &world{
			t: t, film: film, began: time.Now(), uplink: &link{rate: steady(100 * mbit)},
			upstream: func(time.Duration) peer.ID { return "proxy" },
		}
		stop := make(chan struct{})
		var clock sync.WaitGroup
		w.start = sync.OnceFunc(func() {
			clock.Go(func() {
				for n, ticks := 1, time.Tick(step); ; n++ {
					select {
					case <-stop:
						return
					case <-ticks:
						w.advance(n)
					}
				}
			})
		})
		t.Cleanup(func() {
			close(stop)
			clock.Wait()
			if held, pending := w.held(), w.pending(); held > 0 || pending > 0 {
				t.Errorf("%d chunks were never released, and %d requests never cancelled", held, pending)
			}
		})
		story(w)
	})
}

func (w *world) now() time.Duration { return time.Since(w.began) }

// neighbour adds a peer with an upload cap.
func (w *world) neighbour(rate float64, has func(int) bool) *link {
	w.mu.Lock()
	defer w.mu.Unlock()
	l := &link{Source: Source{ID: peer.ID(rune('a' + len(w.holders)))}, limit: rate, rate: steady(rate), has: has}
	w.holders = append(w.holders, l)
	return l
}

// prefix puts the start of the film on the proxy's disk.
func (w *world) prefix(length time.Duration) *link {
	end := w.film.ChunksBefore(length)
	l := w.neighbour(100*mbit, func(index int) bool { return index < end })
	l.Source, l.limit = Source{ID: "proxy", Proxy: true}, 0
	return l
}

func (w *world) originDown() {
	w.uplink.refuse = func(time.Duration, exchange.Want) error {
		return wire.Fail(wire.Cause_CAUSE_UNAVAILABLE, "the origin refuses connections")
	}
}

func (w *world) advance(n int) {
	w.mu.Lock()
	defer w.mu.Unlock()
	at := time.Duration(n-1) * step
	for _, l := range w.holders {
		l.advance(at)
	}
	w.uplink.advance(at)
	w.lent = slices.DeleteFunc(w.lent, func(c *chunk.Chunk) bool {
		alone := c.Framed(nil) != nil
		if alone {
			c.Release()
		}
		return alone
	})
	w.peakLent = max(w.peakLent, len(w.lent))
}

func (l *link) advance(at time.Duration) {
	if at%time.Second == 0 || l.used == nil {
		l.before, l.used = l.used, map[*site]float64{}
	}
	budget := l.rate(at) * step.Seconds()
	if budget > 0 && l.limit > 0 && at%(400*time.Millisecond) == 0 {
		for _, tr := range l.queue {
			tr.want.Progress.SpareRate.Store(int64(l.spare(tr.to)))
		}
	}
	for budget > 0 && len(l.queue) > 0 {
		tr := l.queue[0]
		piece := min(budget, float64(tr.want.Size)-tr.got)
		budget, tr.got, l.sent = budget-piece, tr.got+piece, l.sent+piece
		l.used[tr.to] += piece
		tr.to.received += piece
		if l.ID != "" { // a proxy passes on only whole chunks from the origin
			tr.want.Progress.Received.Store(int64(tr.got))
		}
		if budget > 0 {
			l.queue = l.queue[1:]
			close(tr.done)
		}
	}
}

// spare is what a real holder says: what others leave of its cap, or an equal share.
func (l *link) spare(to *site) float64 {
	left, sharers := l.limit, 1.0
	for other, bytes := range l.before {
		if other != to {
			left, sharers = left-bytes, sharers+1
		}
	}
	return max(left, l.limit/sharers)
}

func (s *site) lend(index int) *chunk.Chunk {
	w, c := s.world, stamped(index, s.film.ChunkLength(index))
	w.mu.Lock()
	defer w.mu.Unlock()
	w.lent = append(w.lent, c.Retain())
	return c
}

// held counts the chunks that fetchers and readers have in memory.
func (w *world) held() (n int) {
	synctest.Wait()
	w.mu.Lock()
	defer w.mu.Unlock()
	for _, c := range w.lent {
		if c.Framed(nil) == nil {
			n++
		}
	}
	return n
}

func (w *world) pending() int {
	synctest.Wait()
	w.mu.Lock()
	defer w.mu.Unlock()
	n := len(w.uplink.queue)
	for _, l := range w.holders {
		n += len(l.queue)
	}
	return n
}

// share returns what a link has sent, as a part of the film.
func (w *world) share(l *link) float64 {
	w.mu.Lock()
	defer w.mu.Unlock()
	return l.sent / float64(w.film.Size)
}

// site is one viewer's computer: a fetcher, its network and its disk.
type site struct {
	*Fetcher
	world    *world
	film     *Title // the world's, unless a story gives it another
	disk     *disk
	received float64
	// revised, if set, is the manifest that a Locate brings.
	revised atomic.Pointer[wire.Manifest]
}

func (w *world) site(memory, room int64) *site {
	s := &site{world: w, film: w.film, disk: &disk{room: room, keeps: room > 0, has: map[int]bool{}}}
	s.disk.site = s
	s.Fetcher = New(Config{Network: s, Disk: s.disk, MemoryBytes: memory, Book: s.book})
	w.t.Cleanup(s.Close)
	w.start()
	return s
}

func (w *world) desktop() *site { return w.site(16<<20, 1<<30) }

func (s *site) bytes() float64 {
	s.world.mu.Lock()
	defer s.world.mu.Unlock()
	return s.received
}

func (s *site) Upstream() peer.ID { return s.world.upstream(s.world.now()) }

func (s *site) Locate(_ context.Context, _ *wire.Manifest, number int, _ *Page) (*Page, error) {
	time.Sleep(2 * time.Millisecond)
	s.world.mu.Lock()
	defer s.world.mu.Unlock()
	page := &Page{CIDs: slices.Repeat([]wire.CID{someCID}, wire.PageChunks), Manifest: s.revised.Load()}
	for _, l := range s.world.holders {
		holder := Holder{Source: l.Source, Rate: int64(l.limit)}
		for index := number * wire.PageChunks; index < (number+1)*wire.PageChunks; index++ {
			if l.has(index) {
				holder.Chunks.Add(index)
			}
		}
		page.Holders = append(page.Holders, holder)
	}
	return page, nil
}

func (s *site) book(_ context.Context, holder peer.ID, b exchange.Booking) (exchange.Availability, error) {
	time.Sleep(2 * time.Millisecond)
	w := s.world
	w.mu.Lock()
	defer w.mu.Unlock()
	l := w.holders[slices.IndexFunc(w.holders, func(l *link) bool { return l.ID == holder })]
	if l.rate(w.now()) == 0 {
		return exchange.Availability{}, context.DeadlineExceeded
	}
	return exchange.Availability{Rate: int64(l.limit), Promised: l.promises.Book(peer.ID(fmt.Sprintf("%p", s)), b, time.Now())}, nil
}

func (s *site) Get(ctx context.Context, from Source, want exchange.Want) (*chunk.Chunk, wire.Via, error) {
	w := s.world
	w.mu.Lock()
	l, via := w.uplink, wire.Via_VIA_ORIGIN
	for _, holder := range w.holders {
		if holder.Source == from {
			l, via = holder, wire.Via_VIA_DISK
		}
	}
	l.asked++
	tr := &transfer{to: s, want: want, done: make(chan struct{})}
	var err error
	if l.refuse != nil {
		err = l.refuse(w.now(), want)
	}
	if err == nil {
		at := slices.IndexFunc(l.queue, func(other *transfer) bool { return other.want.Due.After(want.Due) })
		if at < 0 {
			at = len(l.queue)
		}
		l.queue = slices.Insert(l.queue, at, tr)
	}
	w.mu.Unlock()
	if err != nil {
		time.Sleep(2 * time.Millisecond)
		return nil, 0, err
	}
	select {
	case <-tr.done:
		return s.lend(want.Key.Index), via, nil
	case <-ctx.Done():
		w.mu.Lock()
		defer w.mu.Unlock()
		l.queue = slices.DeleteFunc(l.queue, func(other *transfer) bool { return other == tr })
		return nil, 0, ctx.Err()
	}
}

type disk struct {
	site  *site
	room  int64
	keeps bool

	mu  sync.Mutex
	has map[int]bool
}

func (d *disk) Room() int64 { return d.room }

func (d *disk) Has(key chunk.Key) bool {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.has[key.Index]
}

func (d *disk) Get(key chunk.Key) (*chunk.Chunk, error) {
	if !d.Has(key) {
		return nil, errors.New("not on disk")
	}
	return d.site.lend(key.Index), nil
}

func (d *disk) Keep(key chunk.Key, _ *chunk.Chunk) bool {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.has[key.Index] = d.keeps
	return d.keeps
}

// A player starts once it has startBuffer of the film, and reads readAhead
// before it plays.
const (
	startBuffer = 500 * time.Millisecond
	readAhead   = time.Second
)

// showing is what a player went through.
type showing struct {
	startup, stalled time.Duration
	err              error
}

// play watches a stretch of the film, reading each chunk with read.
func play(film *Title, from, to, ahead time.Duration, read func(index int) error) (s showing) {
	opened := time.Now()
	var zero time.Time
	for index := film.ChunksBefore(from); index < film.ChunksBefore(to); index++ {
		due := film.Due(index)
		if zero.IsZero() && due >= from+startBuffer {
			zero, s.startup = time.Now().Add(-from), time.Since(opened)
		}
		if !zero.IsZero() {
			time.Sleep(time.Until(zero.Add(due - ahead)))
		}
		if s.err = read(index); s.err != nil {
			break
		}
		if late := time.Since(zero.Add(due)); !zero.IsZero() && late > 0 {
			zero, s.stalled = zero.Add(late), s.stalled+late
		}
	}
	return s
}

// open returns a reader of the film, and a function that reads one chunk from it.
func (s *site) open(viewer Viewer) (*Reader, func(int) error) {
	r := s.Open(s.world.t.Context(), s.film, viewer)
	return r, func(index int) error {
		if _, err := r.Seek(int64(index)*chunkSize, io.SeekStart); err != nil {
			return err
		}
		data, err := r.peek()
		if err == nil && int(binary.BigEndian.Uint32(data)) != index {
			err = errors.New("got another chunk's bytes")
		}
		return err
	}
}

// watch plays a stretch of the film in one request.
func (s *site) watch(from, to time.Duration) showing {
	r, read := s.open(Viewer{})
	defer r.Close()
	return play(s.film, from, to, readAhead, read)
}

// gulp reads the film as fast as it comes, and returns how long that took.
func (s *site) gulp(viewer Viewer) time.Duration {
	began := time.Now()
	r := s.Open(s.world.t.Context(), s.world.film, viewer)
	defer r.Close()
	if _, err := r.CopyTo(io.Discard, s.world.film.Size); err != nil {
		s.world.t.Error(err)
	}
	return time.Since(began)
}

// smooth fails the test unless a showing started within 2 s and never stalled.
func (w *world) smooth(s showing) {
	w.t.Helper()
	if s.err != nil || s.startup > 2*time.Second || s.stalled > 0 {
		w.t.Errorf("started after %v, stalled for %v, error %v", s.startup, s.stalled, s.err)
	}
}
