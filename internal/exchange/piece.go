package exchange

import (
	"time"

	"github.com/copacc/copacc/internal/chunk"
	"github.com/copacc/copacc/internal/units"
	"github.com/copacc/copacc/wire"
)

const (
	// A piece that has begun cannot be overtaken or cancelled. So it is as long as
	// the link carries in pieceTime, and at least leastPiece.
	leastPiece = 16 << 10
	// drainMemory is how much time spent writing the link's rate is taken from.
	drainMemory = 4 * time.Second
	// A link's rate is known after more bytes than buffers take, or this long in writing.
	tellingBytes = 128 << 10
	tellingTime  = 300 * time.Millisecond
)

// drain measures how fast a stream takes what is written to it.
type drain struct {
	bytes int64
	took  time.Duration
	// told is the rate as note last reported it.
	told units.Rate
}

// note counts a write, and reports whether told has changed.
func (d *drain) note(bytes int, took time.Duration) bool {
	if d.bytes, d.took = d.bytes+int64(bytes), d.took+took; d.took > drainMemory {
		d.bytes, d.took = d.bytes/2, d.took/2
	}
	rate := units.Rate(max(float64(d.bytes)/max(d.took, time.Millisecond).Seconds(), 1))
	if d.bytes < tellingBytes && d.took < tellingTime || rate > d.told*3/4 && rate < d.told*5/4 {
		return false
	}
	d.told = rate
	return true
}

// piece returns the most bytes for one piece. The first writes only fill buffers,
// so each counts as if it had taken a little longer.
func (d *drain) piece() int {
	return int(min(max(float64(d.bytes)*pieceTime.Seconds()/(d.took+pieceTime).Seconds(), leastPiece), wire.MaxChunkSize))
}

// from returns the offset at which a job's pieces start.
func (j *job) from() int {
	if j.want.Flow == nil {
		return 0
	}
	return j.want.Flow.From
}

// ready returns how many bytes can go into the job's next piece.
func (j *job) ready() int {
	if j.flowing {
		return j.want.Flow.Len() - j.sent
	}
	size := len(j.chunk.Data)
	return min(size-j.sent, size-(j.from()+j.sent)%size)
}

func (s *session) sendPiece(j *job, length int) error {
	length = min(length, j.ready())
	piece := &wire.Piece{Seq: j.seq, Length: uint32(length), Flowing: j.flowing}
	if j.sent == 0 {
		piece.From, piece.SpareRate = uint32(j.from()), s.server.pacer.spare(s)
	}
	var whole *chunk.Chunk
	var body []byte
	if j.flowing {
		body = j.want.Flow.Copy(j.from()+j.sent, length)
	} else {
		whole = j.chunk
		body = whole.Data[(j.from()+j.sent)%len(whole.Data):][:length]
	}
	if whole != nil && !j.named {
		j.named, piece.Size, piece.Via = true, uint32(len(whole.Data)), j.via
		if j.needCID {
			piece.Cid = whole.CID.Bytes()
		}
	}
	if err := s.write(piece, whole, body); err != nil {
		return err
	}
	if drained := s.server.supplier.Drained; s.drain.note(length, time.Since(s.lastWrite)) && drained != nil {
		drained(s.to, s.drain.told)
	}
	s.server.supplier.Sent(s.to, length)
	if j.sent += length; whole != nil && j.sent == len(whole.Data) {
		s.finish(j)
	}
	return nil
}

// write sends a piece and its body, which is part of c unless that is nil.
func (s *session) write(piece *wire.Piece, c *chunk.Chunk, body []byte) (err error) {
	if s.frame, err = wire.AppendMessage(s.frame[:0], piece); err != nil {
		return err
	}
	s.lastWrite = time.Now()
	_ = s.stream.SetWriteDeadline(s.lastWrite.Add(3 * silenceLimit))
	if c != nil && len(body) == len(c.Data) {
		if whole := c.Framed(s.frame); whole != nil {
			_, err = s.stream.Write(whole)
			return err
		}
	}
	if len(body) <= leastPiece {
		s.frame, body = append(s.frame, body...), nil
	}
	if _, err = s.stream.Write(s.frame); err == nil && len(body) > 0 {
		_, err = s.stream.Write(body)
	}
	return err
}
