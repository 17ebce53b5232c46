package supply

import (
	"bytes"
	"context"
	"errors"
	"io"
	"sync"
	"time"

	"github.com/copacc/copacc/internal/chunk"
	"github.com/copacc/copacc/internal/exchange"
	"github.com/copacc/copacc/proxy/internal/origin"
	"github.com/copacc/copacc/proxy/internal/titles"
	"github.com/copacc/copacc/wire"
)

// A response that has neither a length nor a validator may never end.
const (
	// endlessShare is the part of a neighborhood's caches that it may take.
	endlessShare = 8
	// seekPatience is how long a request for a range waits for its end.
	seekPatience = 3 * time.Second
)

// filling is a whole file on its way to a viewer. It goes to the caches as it
// passes, and becomes a title if it reaches its end.
type filling struct {
	supply  *Supply
	q       request
	res     *origin.Response
	standIn *titles.Title
	// room is how many chunks may be cached.
	room int

	mu    sync.Mutex
	next  []byte
	index int
	ended bool
}

func (s *Supply) fill(q request, res *origin.Response) *filling {
	version := res.Version
	version.Size = -1
	f := &filling{supply: s, q: q, res: res, room: wire.MaxChunks}
	f.standIn = s.Titles.Measure(s.newRecord(q, version, nil, s.storedOf(q, res.Answer, nil)))
	if q.local {
		f.standIn.Want(q.part)
	}
	if res.Length() < 0 && !hasValidator(res.Header) && q.listed == nil {
		usage := s.Store.Usage()
		all := int(usage.Limit / wire.DefaultChunkSize)
		for _, lender := range s.Members.Lenders() {
			all += lender.Chunks
		}
		f.room = max(all/endlessShare, int((usage.Limit-usage.Used)/wire.DefaultChunkSize))
	}
	return f
}

func (f *filling) Read(p []byte) (int, error) {
	n, err := f.res.Body.Read(p)
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.ended {
		return n, err
	}
	for f.next = append(f.next, p[:n]...); len(f.next) >= wire.DefaultChunkSize && f.index < wire.MaxChunks; f.index++ {
		f.keep(f.next[:wire.DefaultChunkSize])
		f.next = f.next[:copy(f.next, f.next[wire.DefaultChunkSize:])]
	}
	if err != nil || f.index == wire.MaxChunks {
		f.end(errors.Is(err, io.EOF) && f.index < wire.MaxChunks)
	}
	return n, err
}

func (f *filling) keep(data []byte) {
	c := chunk.New(len(data))
	defer c.Release()
	copy(c.Data, data)
	if c.CID = wire.Sum(c.Data); f.index < f.room {
		f.supply.Holding.PassBy(f.supply.Ctx, f.standIn, f.index, c, wire.Via_VIA_ORIGIN, time.Now())
	} else {
		_, _ = f.standIn.CIDs.Set(f.index, c.CID) // without it the chunk is read as a new one
	}
}

// end needs the mutex.
func (f *filling) end(complete bool) {
	s, version := f.supply, f.res.Version
	f.ended, version.Size = true, int64(f.index)*wire.DefaultChunkSize+int64(len(f.next))
	defer s.lock(f.q.identity)()
	if !complete || isKey(f.q, version.Size) || s.Titles.Named(f.q.identity) != nil {
		s.Titles.Retire(f.standIn.ID)
		return
	}
	if len(f.next) > 0 {
		f.keep(f.next)
	}
	record := s.newRecord(f.q, version, nil, f.standIn.Stored())
	record.Manifest.Title = f.standIn.ID[:]
	if err := s.Titles.Save(record); err != nil {
		s.Titles.Retire(f.standIn.ID)
		return
	}
	s.News.RecordChanged(f.standIn.ID)
	if f.q.local {
		s.keepPrefix(f.standIn)
	}
}

func (f *filling) Close() error {
	err := f.res.Body.Close()
	f.mu.Lock()
	defer f.mu.Unlock()
	if !f.ended {
		f.end(int64(f.index)*wire.DefaultChunkSize+int64(len(f.next)) == f.res.Length())
	}
	return err
}

// recall gets bytes from the caches, for a viewer who has fallen behind the others.
func (f *filling) recall(offset int64) ([]byte, error) {
	index := int(offset / wire.DefaultChunkSize)
	want := exchange.Want{Key: f.standIn.Key(index), Due: time.Now(), Reach: wire.Reach_REACH_NEIGHBORHOOD}
	if !f.standIn.Measuring() {
		want.Reach = wire.Reach_REACH_ORIGIN
	}
	got, _, err := f.supply.Find(f.supply.Ctx, f.standIn, Search{Want: want, AsKeeper: true})
	if err != nil {
		return nil, err
	}
	defer got.Release()
	return bytes.Clone(got.Data[min(int(offset%wire.DefaultChunkSize), len(got.Data)):]), nil
}

// seek answers a request for a part of a filling body, which can be found only once
// that is a title. If it may never be one, the player soon gets the origin's own answer.
func (s *Supply) seek(ctx context.Context, q request, r Resolution) (Resolution, error) {
	if q.player == nil || r.Header["Content-Length"] != nil || hasValidator(r.Header) {
		return s.drain(q, r)
	}
	limit := time.AfterFunc(seekPatience, r.close)
	title, err := s.drain(q, r)
	if !limit.Stop() && err != nil {
		return s.forward(ctx, q)
	}
	return title, err
}

// drain reads a filling body to its end, and returns the title that it has become.
func (s *Supply) drain(q request, r Resolution) (Resolution, error) {
	defer r.close()
	start, err := io.ReadAll(io.LimitReader(r.Body, maxKeyFile+1))
	if err == nil {
		_, err = io.Copy(io.Discard, r.Body)
	}
	t := s.named(q.identity)
	switch {
	case err != nil:
		return Resolution{}, err
	case t != nil:
		return served(t, t.Stored(), "fwd=miss", r.Header["Set-Cookie"]), nil
	case len(start) <= maxKeyFile:
		return Resolution{Body: io.NopCloser(bytes.NewReader(start)), Status: r.Status, Header: r.Header}, nil
	}
	return Resolution{}, titles.ErrReplaced
}
