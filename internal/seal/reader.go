package seal

import (
	"bytes"
	"cmp"
	"errors"
	"io"

	"github.com/copacc/copacc/internal/chunk"
	"github.com/copacc/copacc/wire"
)

// Source has a title's sealed bytes.
type Source interface {
	io.Seeker
	// CopyTo writes the next n bytes to w, as they arrive.
	CopyTo(w io.Writer, n int64) (int64, error)
}

// Reader reads a sealed title as the file that it was. It hands on no byte before
// its record has been authenticated. It is not safe for concurrent use.
type Reader struct {
	key          *Key
	source       Source
	size, offset int64
}

// NewReader returns a reader for a title of so many sealed bytes.
func NewReader(key *Key, source Source, sealedSize int64) *Reader {
	return &Reader{key: key, source: source, size: PlainSize(sealedSize)}
}

// Seek implements io.Seeker.
func (r *Reader) Seek(offset int64, whence int) (int64, error) {
	switch whence {
	case io.SeekCurrent:
		offset += r.offset
	case io.SeekEnd:
		offset += r.size
	}
	if offset < 0 {
		return 0, errors.New("seek to before the start of the file")
	}
	r.offset = offset
	_, err := r.source.Seek(offset/plainRecord*RecordSize, io.SeekStart)
	return offset, err
}

// Read implements io.Reader.
func (r *Reader) Read(p []byte) (int, error) {
	if r.offset >= r.size {
		return 0, io.EOF
	}
	n, err := r.CopyTo(bytes.NewBuffer(p[:0]), min(int64(len(p)), r.size-r.offset))
	return int(n), err
}

// CopyTo writes the next n bytes to w, as they arrive.
func (r *Reader) CopyTo(w io.Writer, n int64) (int64, error) {
	from, to := r.offset, min(r.offset+n, r.size)
	if to > from {
		if _, err := r.Seek(0, io.SeekCurrent); err != nil {
			return 0, err
		}
		buffer := chunk.New(wire.DefaultChunkSize)
		defer buffer.Release()
		o := &opener{Reader: r, w: w, end: to, buffer: buffer.Data}
		o.left = min((to+plainRecord-1)/plainRecord*RecordSize, Size(r.size)) - from/plainRecord*RecordSize
		if _, err := r.source.CopyTo(o, o.left); err != nil || r.offset < to {
			return r.offset - from, cmp.Or(err, io.ErrUnexpectedEOF)
		}
	}
	if r.offset-from < n {
		return r.offset - from, io.EOF
	}
	return n, nil
}

// opener takes sealed bytes from the start of the reader's record on, and writes
// the plain ones from its offset up to end.
type opener struct {
	*Reader
	w   io.Writer
	end int64
	// left counts the sealed bytes that have not been opened.
	left int64
	// begun is the start of a record whose rest is still to come.
	begun, buffer []byte
}

func (o *opener) Write(p []byte) (int, error) {
	for rest := p; len(rest) > 0; {
		var records []byte
		if length := int(min(RecordSize, o.left)); len(o.begun) > 0 || len(rest) < length {
			n := min(length-len(o.begun), len(rest))
			if o.begun, rest = append(o.begun, rest[:n]...), rest[n:]; len(o.begun) < length {
				break
			}
			records, o.begun = o.begun, o.begun[:0]
		} else {
			n := min(len(rest), len(o.buffer))
			if int64(n) < o.left {
				n -= n % RecordSize
			}
			records, rest = rest[:n], rest[n:]
		}
		if err := o.emit(records); err != nil {
			return 0, err
		}
	}
	return len(p), nil
}

func (o *opener) emit(records []byte) error {
	plain, err := o.key.open(o.buffer[:0], records, o.offset/plainRecord)
	if err != nil {
		return err
	}
	plain = plain[o.offset%plainRecord:]
	n, err := o.w.Write(plain[:min(int64(len(plain)), o.end-o.offset)])
	o.offset, o.left = o.offset+int64(n), o.left-int64(len(records))
	return err
}
