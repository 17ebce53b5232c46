package sharing

import (
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/copacc/copacc/internal/chunk"
	"github.com/copacc/copacc/internal/exchange"
	"github.com/copacc/copacc/proxy/internal/crowd"
	"github.com/copacc/copacc/proxy/internal/titles"
	"github.com/copacc/copacc/wire"
)

const (
	// A fetch is held until safeLead before its deadline, and earlier by lagFactor
	// times what the origin has lately taken for a chunk.
	safeLead  = 2 * time.Second
	lagFactor = 3
	// Of a title that the caches cannot keep, the origin reads along at most the
	// time until a chunk's deadline over readAlongShare.
	readAlongShare = 4
)

// Answer meets a viewing's want with the chunk that get returns. If that chunk
// comes by multicast instead, the answer is LATER. t may be nil.
func (s *Sharing) Answer(t *titles.Title, asker peer.ID, want exchange.Want, get func() (*chunk.Chunk, wire.Via, error)) (*chunk.Chunk, wire.Via, error) {
	if t == nil || want.Viewing == 0 {
		return get()
	}
	view, id := t.Current(), crowd.ID{Node: asker, Viewing: want.Viewing}
	piece, placed := pieceOf(view, want.Key.Index)
	var v *viewing
	s.mu.Lock()
	// A player of segments asks for the next before its report has moved on.
	if v = s.viewings[id]; !placed || v != nil && v.audience != s.audiences[subjectOf(view)] && view.Rate() < sideTrack*v.audience.Title.Rate {
		v = nil
	} else if v != nil || s.unreported < maxUnreported {
		v = s.viewingOf(id, view, piece.From, time.Now())
	}
	if v != nil {
		v.Ask(piece)
		delete(v.queued, want.Key)
	}
	s.mu.Unlock()

	got, via, err := get()
	if v == nil {
		return got, via, err
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if err != nil {
		if v.Asked(want.Key) {
			v.Miss(want.Key)
		}
		return nil, 0, err
	}
	err = s.multicaster.divert(v, piece, want.Due, got, via)
	if v.Send(piece); err != nil {
		got.Release()
		return nil, 0, err
	}
	return got, via, nil
}

// Admit is asked before a chunk is fetched from the origin. It returns how many
// chunks may be read along with it, or a LATER failure. ahead is how many the
// asker would have, or -1.
func (s *Sharing) Admit(t *titles.Title, asker peer.ID, want exchange.Want, ahead int) (int, error) {
	view, now := t.Current(), time.Now()
	piece, placed := pieceOf(view, want.Key.Index)
	s.mu.Lock()
	defer s.mu.Unlock()
	v := s.viewings[crowd.ID{Node: asker, Viewing: want.Viewing}]
	if v == nil || !placed || want.Reach == wire.Reach_REACH_RESCUE || view.PartOf != nil || v.audience.keptWhole() || s.pinned(piece.Key) {
		return ahead, nil
	}
	slack := want.Due.Sub(now) - safeLead - lagFactor*time.Duration(s.lag.Load())
	wait, crowded := v.audience.Hold(v.Member, piece, slack, now)
	switch {
	case wait >= time.Millisecond:
		s.Held.Add(1)
		return 0, later("other viewers will share this chunk", wait)
	case crowded:
		return 0, nil
	case v.Download || ahead >= 0:
		return ahead, nil
	}
	// What is read early, those who come next will miss. A reader that is far
	// ahead of its deadlines still gets long runs.
	return int(max(want.Due.Sub(now).Seconds(), 0) * view.Rate() / readAlongShare / float64(view.ChunkSize)), nil
}

func later(why string, wait time.Duration) error {
	return &wire.Failure{Cause: wire.Cause_CAUSE_LATER, Message: why, RetryMs: uint32(wait.Milliseconds())}
}

// Fetched notes how long the origin took for a chunk.
func (s *Sharing) Fetched(took time.Duration) { s.lag.Store(max(int64(took), s.lag.Load()/8*7)) }
