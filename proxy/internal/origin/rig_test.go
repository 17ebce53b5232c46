package origin

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"maps"
	"math/rand/v2"
	"net"
	"net/http"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"go.uber.org/goleak"

	"github.com/copacc/copacc/internal/chunk"
	"github.com/copacc/copacc/internal/name"
	"github.com/copacc/copacc/internal/testenv"
	"github.com/copacc/copacc/proxy/internal/uplink"
	"github.com/copacc/copacc/wire"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

const (
	isNotFound    = wire.Cause_CAUSE_NOT_FOUND
	isChanged     = wire.Cause_CAUSE_CHANGED
	isUnavailable = wire.Cause_CAUSE_UNAVAILABLE
	isTimeout     = wire.Cause_CAUSE_TIMEOUT
	isRefused     = wire.Cause_CAUSE_REFUSED
)

var (
	film      = name.Name{Library: "films", Path: "a.mp4"}
	longAgo   = time.Date(1999, 1, 1, 0, 0, 0, 0, time.UTC) // before virtual time starts
	original  = testenv.Bytes(1, 12*chunkSize+1000)
	remake    = testenv.Bytes(2, len(original))
	readAhead = Want{Ahead: -1}
)

// ledger is a Keeper that remembers CIDs, and holds chunks if told to.
type ledger struct {
	mu      sync.Mutex
	cids    map[int]wire.CID
	held    map[int]bool
	kept    int
	stored  []Version
	holding bool
	onKeep  func(ctx context.Context) error
}

func newLedger() *ledger { return &ledger{cids: map[int]wire.CID{}, held: map[int]bool{}} }

func (k *ledger) CID(index int) wire.CID {
	k.mu.Lock()
	defer k.mu.Unlock()
	return k.cids[index]
}

func (k *ledger) Known(most int) (spread []int) {
	k.mu.Lock()
	defer k.mu.Unlock()
	all := slices.Sorted(maps.Keys(k.cids))
	if len(all) <= most {
		return all
	}
	for i := range most {
		spread = append(spread, all[i*(len(all)-1)/(most-1)])
	}
	return spread
}

func (k *ledger) Held(index int) bool {
	k.mu.Lock()
	defer k.mu.Unlock()
	return k.held[index]
}

func (k *ledger) Keep(ctx context.Context, index int, c *chunk.Chunk, _ time.Time) error {
	if k.onKeep != nil {
		if err := k.onKeep(ctx); err != nil {
			return err
		}
	}
	k.mu.Lock()
	defer k.mu.Unlock()
	k.cids[index] = c.CID
	k.held[index] = k.holding
	k.kept++
	return nil
}

func (k *ledger) Changed(v Version) {
	k.mu.Lock()
	defer k.mu.Unlock()
	k.stored = append(k.stored, v)
}

func (k *ledger) wantOnly(t *testing.T, data []byte) {
	t.Helper()
	k.mu.Lock()
	defer k.mu.Unlock()
	for index, id := range k.cids {
		if !id.Matches(part(data, index)) {
			t.Errorf("chunk %d was kept, and is not of this version", index)
		}
	}
}

func part(data []byte, index int) []byte {
	return data[index*chunkSize : min((index+1)*chunkSize, len(data))]
}

func chunksIn(data []byte) int { return (len(data) + chunkSize - 1) / chunkSize }

// site is a mock origin that counts what it is asked and what it writes.
type site struct {
	handler          atomic.Pointer[http.HandlerFunc]
	requests, bytes  atomic.Int64
	refusing, silent atomic.Bool
}

func (s *site) serve(h http.HandlerFunc) { s.handler.Store(&h) }

func (s *site) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	s.requests.Add(1)
	(*s.handler.Load())(&countingWriter{w, &s.bytes}, r)
}

type countingWriter struct {
	http.ResponseWriter
	bytes *atomic.Int64
}

func (w *countingWriter) Write(p []byte) (int, error) {
	w.bytes.Add(int64(len(p)))
	n, err := w.ResponseWriter.Write(p)
	w.bytes.Add(int64(n - len(p)))
	return n, err
}

func (w *countingWriter) Flush() { w.ResponseWriter.(http.Flusher).Flush() }

func (w *countingWriter) Unwrap() http.ResponseWriter { return w.ResponseWriter }

// static serves data as a well-behaved server does.
func static(data []byte, tag string, modified time.Time) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		if tag != "" {
			w.Header().Set("ETag", `"`+tag+`"`)
		}
		http.ServeContent(w, r, "a.mp4", modified, bytes.NewReader(data))
	}
}

func ignoringRanges(h http.HandlerFunc) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		r.Header.Del("Range")
		h(w, r)
	}
}

// inTurn answers each request with the next handler, as a load balancer does.
func inTurn(pool ...http.HandlerFunc) http.HandlerFunc {
	var turn atomic.Int64
	return func(w http.ResponseWriter, r *http.Request) { pool[int(turn.Add(1)-1)%len(pool)](w, r) }
}

// paced calls before ahead of each write of the body.
func paced(h http.HandlerFunc, before func(r *http.Request, written int)) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		h(&pacedWriter{ResponseWriter: w, before: func(written int) { before(r, written) }}, r)
	}
}

type pacedWriter struct {
	http.ResponseWriter
	before  func(written int)
	written int
}

func (w *pacedWriter) Write(p []byte) (int, error) {
	w.ResponseWriter.(http.Flusher).Flush()
	w.before(w.written)
	w.written += len(p)
	return w.ResponseWriter.Write(p)
}

func asked(r *http.Request) (from, last int) {
	_, _ = fmt.Sscanf(r.Header.Get("Range"), "bytes=%d-%d", &from, &last)
	return from, last
}

// pipes is a listener without a network, so that time can be virtual.
type pipes struct {
	arrivals chan net.Conn
	closed   chan struct{}
}

func (p *pipes) Accept() (net.Conn, error) {
	select {
	case c := <-p.arrivals:
		return c, nil
	case <-p.closed:
		return nil, net.ErrClosed
	}
}
func (p *pipes) Close() error   { close(p.closed); return nil }
func (p *pipes) Addr() net.Addr { return &net.TCPAddr{} }

// story runs a test in virtual time, with a library on a mock origin. Every
// host name leads to that origin.
func story(t *testing.T, config Config, h http.HandlerFunc, tell func(t *testing.T, l *Library, s *site)) {
	t.Helper()
	testenv.VirtualTime(t, func(t *testing.T) {
		s := &site{}
		s.serve(h)
		listener := &pipes{make(chan net.Conn), make(chan struct{})}
		server := &http.Server{Handler: s}
		go func() { _ = server.Serve(listener) }()
		if config.Location == "" {
			config.Location = "http://origin.test/videos"
		}
		l := library(t, config)
		l.server.transport.Proxy = nil
		l.server.transport.DialContext = func(context.Context, string, string) (net.Conn, error) {
			if s.refusing.Load() {
				return nil, &net.OpError{Op: "dial", Err: errors.New("connection refused")}
			} else if s.silent.Load() {
				time.Sleep(dialLimit)
				return nil, &net.OpError{Op: "dial", Err: context.DeadlineExceeded}
			}
			near, far := net.Pipe()
			select {
			case listener.arrivals <- far:
				return near, nil
			case <-listener.closed: // a dial can outlive its request
				return nil, net.ErrClosed
			}
		}
		defer func() {
			l.Close()
			_ = server.Close()
			time.Sleep(time.Hour) // handlers that sleep wake up and end
		}()
		tell(t, l, s)
	})
}

func library(t testing.TB, config Config) *Library {
	t.Helper()
	config.Name = film.Library
	l, err := New(config)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(l.Close)
	return l
}

func start(t testing.TB, l *Library, n name.Name) (*File, *ledger) {
	t.Helper()
	f, err := l.Open(t.Context(), n, Want{})
	if err != nil {
		t.Fatal(err)
	}
	k := newLedger()
	f.Start(k)
	if len(f.Head()) > 0 {
		first, err := f.Chunk(t.Context(), 0, Want{})
		wantNil(t, err)
		first.Release()
	}
	return f, k
}

func wantChunk(t testing.TB, f *File, data []byte, index int, want Want) {
	t.Helper()
	c, err := f.Chunk(t.Context(), index, want)
	if err != nil {
		t.Errorf("chunk %d: %v", index, err)
		return
	}
	defer c.Release()
	if !bytes.Equal(c.Data, part(data, index)) || !c.CID.Known() {
		t.Errorf("chunk %d has the wrong bytes, or no CID", index)
	}
}

// watch reads a file as a viewer does: through a sliding window, slightly out of order.
func watch(t testing.TB, f *File, data []byte, window int) {
	t.Helper()
	order := make([]int, chunksIn(data))
	for i := range order {
		order[i] = i
	}
	random := rand.New(rand.NewPCG(7, uint64(window)))
	for group := range slices.Chunk(order, (window+1)/2) {
		random.Shuffle(len(group), func(i, j int) { group[i], group[j] = group[j], group[i] })
	}
	var done []chan struct{}
	for i, index := range order {
		if i >= window {
			<-done[i-window]
		}
		finished := make(chan struct{})
		done = append(done, finished)
		go func() {
			defer close(finished)
			wantChunk(t, f, data, index, readAhead)
		}()
	}
	for _, finished := range done {
		<-finished
	}
}

func errorOf[T any](_ T, err error) error { return err }

func wantCause(t *testing.T, err error, cause wire.Cause, words ...string) {
	t.Helper()
	if wire.CauseOf(err) != cause {
		t.Errorf("got %v (%v), want %v", err, wire.CauseOf(err), cause)
		return
	}
	for _, word := range words {
		if !strings.Contains(err.Error(), word) {
			t.Errorf("%q does not say %q", err, word)
		}
	}
}

func wantNil(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func wantAtMost[T int | int64 | time.Duration](t *testing.T, what string, got, most T) {
	t.Helper()
	if got > most {
		t.Errorf("%s: got %v, want at most %v", what, got, most)
	}
}

func check(t testing.TB, f *File) error { return errorOf(f.Check(t.Context(), nil)) }

// drain reads and closes a response.
func drain(res *Response, err error) ([]byte, error) {
	if err != nil {
		return nil, err
	}
	defer res.Body.Close()
	return io.ReadAll(res.Body)
}

func forward(t testing.TB, l *Library, n name.Name) ([]byte, error) {
	return drain(l.Forward(t.Context(), l.Viewer(n, nil), Want{Purpose: uplink.Passing}))
}

// passAll opens a file and passes it on. It returns the version as a later viewer finds it.
func passAll(t testing.TB, l *Library, want []byte) (*File, *ledger) {
	t.Helper()
	f, err := l.Open(t.Context(), film, Want{})
	wantNil(t, err)
	res := f.Pass(l.Viewer(film, nil))
	if got, err := drain(res, nil); err != nil || !bytes.Equal(got, want) || res.Status != http.StatusOK {
		t.Fatalf("status %d with %d bytes of %d: %v", res.Status, len(got), len(want), err)
	}
	res.Version.Size = int64(len(want))
	k := newLedger()
	return l.Resume(film, res.Version, k), k
}
