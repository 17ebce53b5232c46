package exchange

import (
	"context"
	"sync"
	"time"

	"github.com/libp2p/go-libp2p/core/network"

	"github.com/copacc/copacc/internal/chunk"
	"github.com/copacc/copacc/internal/node"
	"github.com/copacc/copacc/wire"
)

const (
	// maxWants bounds the unanswered wants on one stream. A client keeps to it,
	// and a server ends a stream that does not.
	maxWants = 512
	// maxObtainedForPeer is one peer's part of maxObtained. It gets a little more
	// for chunks that are due now, so that one reader cannot shut another out.
	maxObtainedForPeer = 48
	urgentExtra        = 8
	// maxStarted bounds the chunks that one stream has partly sent.
	maxStarted = 4
	// giveWayFor is how long a viewing's later chunks wait for one that is being
	// obtained. On a thin link, a chunk sent out of turn delays it by seconds.
	giveWayFor = 20 * time.Millisecond
)

// session is the serving side of one chunks stream.
type session struct {
	server  *Server
	stream  network.Stream
	to      node.Member
	wake    chan struct{}
	workers sync.WaitGroup

	mu   sync.Mutex
	jobs map[uint64]*job

	// The rest, like each job's chunk and progress, belongs to send.
	obtained  int
	lastWrite time.Time
	frame     []byte
	drain     drain
}

// job is one unanswered want.
type job struct {
	seq     uint64
	want    Want
	needCID bool
	// sent counts bytes from the start of the want's flow, round the chunk's end.
	// named is set once a piece has stated the chunk's size.
	sent  int
	named bool
	// flowing says that the chunk was still being obtained when next chose the job.
	flowing bool
	sought  time.Time // when obtaining began

	// Guarded by the session's mutex. While obtaining, the goroutine that
	// obtains owns chunk, via and err.
	cancelled bool
	obtaining bool
	abort     context.CancelFunc

	chunk *chunk.Chunk
	via   wire.Via
	err   error
}

// accept takes in one message, and reports whether it keeps to the protocol.
func (s *session) accept(m *wire.Want) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	defer s.signal()
	known := s.jobs[m.Seq]
	if m.Cancel {
		if known != nil {
			known.cancelled = true
			if known.abort != nil {
				known.abort()
			}
		}
		return true
	}
	title, err := wire.DecodeTitleID(m.Title)
	// Cancelled jobs linger for a moment, hence twice the limit.
	if err != nil || known != nil || m.Seq == 0 || m.Index >= wire.MaxChunks || len(s.jobs) >= 2*maxWants {
		return false
	}
	// A deadline in the past buys no priority over others who are waiting.
	due := time.Duration(min(max(m.DueMs, 0), 1e9)) * time.Millisecond
	want := Want{Key: chunk.Key{Title: title, Index: int(m.Index)}, Due: time.Now().Add(due), Reach: m.Reach, Viewing: m.Viewing}
	if m.Flow && m.From < wire.MaxChunkSize {
		want.Flow = &chunk.Flow{From: int(m.From), Grew: s.signal}
	}
	s.jobs[m.Seq] = &job{seq: m.Seq, needCID: m.NeedCid, want: want}
	return true
}

func (s *session) signal() {
	select {
	case s.wake <- struct{}{}:
	default:
	}
}

// next returns the job with the earliest deadline that can make progress, and
// whether anything at all is owed.
func (s *session) next() (best *job, owed bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	var bestStarted *job
	started := 0
	for _, j := range s.jobs {
		switch j.flowing = j.obtaining; {
		case j.obtaining && !j.cancelled && j.want.Flow.Len() > j.sent:
			best = earlier(best, j)
		case j.obtaining:
		case j.cancelled:
			s.forget(j)
		default:
			best = earlier(best, j)
			if j.chunk != nil && j.abort == nil {
				started++
				bestStarted = earlier(bestStarted, j)
			}
		}
	}
	if started >= maxStarted {
		best = bestStarted
	}
	return best, len(s.jobs) > 0
}

// giveWay returns how long a job that is ready should wait for a more urgent one.
func (s *session) giveWay(ready *job) (wait time.Duration) {
	if ready == nil || s.obtained == 0 || ready.sent > 0 || ready.want.Viewing == 0 {
		return 0
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, j := range s.jobs {
		// One that has been obtained a moment ago counts too, since next has missed it.
		if j != ready && !j.cancelled && j.want.Viewing == ready.want.Viewing && earlier(ready, j) == j {
			wait = max(wait, time.Until(j.sought.Add(giveWayFor)))
		}
	}
	return wait
}

func earlier(a, b *job) *job {
	if a == nil || b.want.Due.Before(a.want.Due) || b.want.Due.Equal(a.want.Due) && b.seq < a.seq {
		return b
	}
	return a
}

// forget needs the mutex.
func (s *session) forget(j *job) {
	delete(s.jobs, j.seq)
	j.chunk.Release()
	j.want.Flow.Close()
	if j.abort != nil {
		j.abort()
		s.obtained--
		s.server.obtained.Add(-1)
	}
}

func (s *session) finish(j *job) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.forget(j)
}

func (s *session) end() {
	s.workers.Wait()
	for _, j := range s.jobs {
		s.forget(j)
	}
}

// send answers jobs until the stream fails.
func (s *session) send(ctx context.Context) {
	alive := time.NewTimer(keepAlive)
	defer alive.Stop()
	for err := error(nil); err == nil; {
		j, owed := s.next()
		if j != nil && !j.flowing {
			if j.chunk == nil && j.err == nil && !s.load(ctx, j) {
				continue
			}
			if s.server.pacer.currentRate() == 0 {
				j.err = wire.Fail(wire.Cause_CAUSE_MISS, "this node serves no one")
			} else if j.err == nil && j.from() >= len(j.chunk.Data) {
				j.err = wire.Fail(wire.Cause_CAUSE_REFUSED, "the chunk has no byte %d", j.from())
			}
			if j.err != nil {
				s.finish(j)
				err = s.write(&wire.Piece{Seq: j.seq, Failure: wire.FailureOf(j.err)}, nil, nil)
				continue
			}
		}

		if wait := s.giveWay(j); wait > 0 {
			select {
			case <-time.After(wait):
			case <-s.wake:
			case <-ctx.Done():
				err = ctx.Err()
			}
			continue
		}

		var t *turn
		var granted <-chan struct{}
		if j != nil {
			remaining := min(j.ready(), s.drain.piece())
			if t = s.server.pacer.ask(s, remaining, j.want.Due); t == nil {
				err = s.sendPiece(j, remaining)
				continue
			}
			granted = t.granted
		}
		var silent <-chan time.Time
		if owed {
			alive.Reset(time.Until(s.lastWrite.Add(keepAlive)))
			silent = alive.C
		}
		quiet := false
		select {
		case <-granted:
		case <-s.wake:
		case <-silent:
			quiet = true
		case <-ctx.Done():
			err = ctx.Err()
		}
		switch {
		case t != nil && !s.server.pacer.withdraw(t) && err == nil:
			err = s.sendPiece(j, t.bytes)
		case quiet:
			err = s.write(&wire.Piece{SpareRate: s.server.pacer.spare(s)}, nil, nil)
		}
	}
}

// load reads a job's chunk from disk. If that fails and the want reaches
// further, it starts obtaining the chunk and reports false.
func (s *session) load(ctx context.Context, j *job) bool {
	supplier := s.server.supplier
	j.chunk, j.err = supplier.Local(s.to, j.want)
	if wire.CauseOf(j.err) != wire.Cause_CAUSE_MISS || supplier.Obtain == nil || j.want.Reach == wire.Reach_REACH_DISK {
		return true
	}
	share := maxObtainedForPeer
	if time.Until(j.want.Due) <= 0 {
		share += urgentExtra
	}
	if s.server.obtained.Load() >= maxObtained || s.to.Role != wire.Role_ROLE_PROXY && s.obtained >= share {
		j.err = &wire.Failure{Cause: wire.Cause_CAUSE_LATER, Message: "the proxy is busy", RetryMs: 100}
		return true
	}
	s.obtained++
	j.sought = time.Now()
	s.server.obtained.Add(1)
	ctx, abort := context.WithCancel(ctx)
	s.mu.Lock()
	j.obtaining, j.abort = true, abort
	if j.cancelled {
		abort()
	}
	s.mu.Unlock()
	s.workers.Go(func() {
		j.chunk, j.via, j.err = supplier.Obtain(ctx, s.to, j.want)
		s.mu.Lock()
		j.obtaining = false
		s.mu.Unlock()
		s.signal()
	})
	return false
}
