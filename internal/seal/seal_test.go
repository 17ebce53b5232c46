package seal

import (
	"bytes"
	"errors"
	"io"
	"math/rand/v2"
	"slices"
	"testing"
	"testing/iotest"

	"github.com/copacc/copacc/internal/chunk"
	"github.com/copacc/copacc/internal/testenv"
	"github.com/copacc/copacc/wire"
)

func newKey(t testing.TB) *Key {
	key, err := NewKey(NewSecret())
	if err != nil {
		t.Fatal(err)
	}
	return key
}

func sealAll(key *Key, plain []byte) (sealed []byte) {
	for part := range slices.Chunk(plain, PlainChunk) {
		sealed = append(sealed, key.Seal(len(sealed)/wire.DefaultChunkSize, part).Data...)
	}
	return sealed
}

// ragged writes its bytes in pieces of any length.
type ragged struct {
	*bytes.Reader
	random *rand.Rand
}

func (r ragged) CopyTo(w io.Writer, n int64) (written int64, err error) {
	for written < n && err == nil {
		piece := make([]byte, min(n-written, 1+r.random.Int64N(1<<r.random.IntN(20))))
		if _, err = io.ReadFull(r, piece); err == nil {
			_, err = w.Write(piece)
		}
		written += int64(len(piece))
	}
	return written, err
}

func readerOf(key *Key, sealed []byte) *Reader {
	return NewReader(key, ragged{bytes.NewReader(sealed), rand.New(rand.NewPCG(1, 2))}, int64(len(sealed)))
}

func TestAnyRangeOfAnySizeReadsAsTheFile(t *testing.T) {
	key, random := newKey(t), rand.New(rand.NewPCG(3, 4))
	for _, size := range []int64{1, plainRecord - 1, plainRecord, plainRecord + 1, PlainChunk, PlainChunk + 1, 3*PlainChunk - 5} {
		plain := testenv.Bytes(1, int(size))
		sealed := sealAll(key, plain)
		if int64(len(sealed)) != Size(size) || PlainSize(Size(size)) != size {
			t.Fatalf("%d bytes are sealed as %d, not %d", size, len(sealed), Size(size))
		}
		r := readerOf(key, sealed)
		for try := range 40 {
			from := random.Int64N(size)
			n := 1 + random.Int64N(size-from)
			if try == 0 {
				from, n = 0, size
			}
			var got bytes.Buffer
			_, _ = r.Seek(from, io.SeekStart)
			if written, err := r.CopyTo(&got, n); err != nil || written != n || !bytes.Equal(got.Bytes(), plain[from:from+n]) {
				t.Fatalf("%d bytes from %d of %d: got %d, %v", n, from, size, written, err)
			}
		}
	}
	short := testenv.Bytes(2, 700)
	if err := iotest.TestReader(readerOf(key, sealAll(key, short)), short); err != nil {
		t.Error(err)
	}
}

func TestAFailedWriteIsReportedAndTheReaderStandsAfterItsLastByte(t *testing.T) {
	key, plain := newKey(t), testenv.Bytes(1, 3*PlainChunk)
	for _, taken := range []int64{0, 7, PlainChunk + 9, 3*PlainChunk - 1} {
		r := readerOf(key, sealAll(key, plain))
		player, w := io.Pipe()
		go func() {
			_, _ = io.CopyN(io.Discard, player, taken)
			_ = player.Close()
		}()
		if n, err := r.CopyTo(w, int64(len(plain))); n != taken || !errors.Is(err, io.ErrClosedPipe) {
			t.Fatalf("the player took %d bytes, and the reader says %d and %v", taken, n, err)
		}
		if rest, err := io.ReadAll(r); err != nil || !bytes.Equal(rest, plain[taken:]) {
			t.Errorf("after %d bytes, %d follow: %v", taken, len(rest), err)
		}
	}
}

func TestOnlyTheRightKeyOpensARecordAndOnlyInItsPlace(t *testing.T) {
	key, plain := newKey(t), make([]byte, 2*plainRecord)
	sealed := sealAll(key, plain)
	flipped := bytes.Clone(sealed)
	flipped[100] ^= 1
	for what, r := range map[string]*Reader{
		"another key":     readerOf(newKey(t), sealed),
		"a flipped bit":   readerOf(key, flipped),
		"swapped records": readerOf(key, slices.Concat(sealed[RecordSize:], sealed[:RecordSize])),
		"a cut record":    readerOf(key, sealed[:RecordSize-1]),
	} {
		if got, err := io.ReadAll(r); err == nil || len(got) > 0 {
			t.Errorf("with %s, %d bytes are read: %v", what, len(got), err)
		}
	}
	if _, err := key.Open(1, sealed); err == nil {
		t.Error("a chunk opens at another index")
	}
	if !bytes.Equal(sealed, sealAll(key, plain)) {
		t.Error("a chunk that is read again would have another CID")
	}
	plain[5]++
	if nonce := sealed[:nonceSize]; bytes.HasPrefix(sealAll(key, plain), nonce) || bytes.HasPrefix(sealed[RecordSize:], nonce) {
		t.Error("a nonce is used twice")
	}
}

func TestAFlowGivesEachRecordAsItIsComplete(t *testing.T) {
	key := newKey(t)
	for _, from := range []int{0, 5, RecordSize, 2*RecordSize + 9} {
		c := chunk.Of(testenv.Bytes(1, 3*plainRecord+77))
		whole, outer := key.Seal(4, c.Data).Data, &chunk.Flow{From: from}
		inner, stop := key.Flow(4, len(c.Data), outer)
		for to := inner.From + 1; to < len(c.Data); to += 5000 {
			inner.Extend(c, c.Data[inner.From:to])
			if want := max(to/plainRecord*RecordSize-from, 0); outer.Len() != want {
				t.Fatalf("from %d, with %d plain bytes, %d have flowed and not %d", from, to, outer.Len(), want)
			}
		}
		inner.Extend(c, c.Data[inner.From:])
		if stop(); !bytes.Equal(outer.Copy(from, len(whole)), whole[from:]) {
			t.Errorf("from %d, the flow differs from the chunk", from)
		}
	}
}
