package fanout

import (
	"bytes"
	"errors"
	"io"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/copacc/copacc/internal/testenv"
)

func expect(t *testing.T, r io.ReadCloser, want []byte) {
	t.Helper()
	defer r.Close()
	if got, err := io.ReadAll(r); err != nil || !bytes.Equal(got, want) {
		t.Errorf("%d bytes of %d: %v", len(got), len(want), err)
	}
}

func TestViewersReadAlongAndOutlastTheFirst(t *testing.T) {
	testenv.VirtualTime(t, func(t *testing.T) {
		var table Table[int]
		data := testenv.Bytes(1, 300_000)
		source, origin := io.Pipe()
		first := table.Share("a", &Entry[int]{Keep: time.Minute}, source)
		var viewers sync.WaitGroup
		viewers.Go(func() { _, _ = io.Copy(io.Discard, first) })
		for i := range 3 {
			_, _ = origin.Write(data[i*100_000:][:100_000])
			joined := table.Find("a").Join()
			viewers.Go(func() { expect(t, joined, data) })
			synctest.Wait()
			first.Close()
		}
		origin.Close()
		viewers.Wait()
		expect(t, table.Find("a").Join(), data)
		if time.Sleep(61 * time.Second); table.Find("a") != nil || table.kept != 0 || table.running != 0 {
			t.Errorf("%d bytes and %d responses are still held", table.kept, table.running)
		}
	})
}

func TestABodyIsKeptThoughItsViewerLeavesWithTheLastByte(t *testing.T) {
	testenv.VirtualTime(t, func(t *testing.T) {
		var table Table[int]
		data := testenv.Bytes(1, 100_000)
		first := table.Share("a", &Entry[int]{Length: int64(len(data)), Keep: time.Minute}, io.NopCloser(bytes.NewReader(data)))
		_, _ = io.CopyN(io.Discard, first, int64(len(data)))
		if first.Close(); table.Find("a") == nil {
			t.Fatal("it is gone")
		}
		expect(t, table.Find("a").Join(), data)
	})
}

func TestTheSourceStopsWithItsLastViewer(t *testing.T) {
	testenv.VirtualTime(t, func(t *testing.T) {
		var table Table[int]
		source, origin := io.Pipe()
		first := table.Share("a", &Entry[int]{Keep: time.Minute}, source)
		entry := table.Find("a")
		for _, r := range []io.ReadCloser{first, entry.Join()} {
			go func() { _, _ = io.Copy(io.Discard, r) }()
			synctest.Wait()
			r.Close()
		}
		if _, err := origin.Write([]byte{1}); err == nil || table.Find("a") != nil || entry.Join() != nil {
			t.Error("it goes on without a viewer")
		}
	})
}

func TestAPausedViewerHoldsUpNobody(t *testing.T) {
	data := testenv.Bytes(2, Window+200_000)
	for _, recall := range []func(int64) ([]byte, error){nil, func(at int64) ([]byte, error) { return data[at : at+70_000], nil }} {
		var table Table[int]
		fast := table.Share("a", &Entry[int]{Recall: recall}, io.NopCloser(bytes.NewReader(data)))
		paused := table.Find("a").Join()
		expect(t, fast, data)
		if recall != nil {
			expect(t, paused, data)
		} else if _, err := io.ReadAll(paused); !errors.Is(err, ErrBehind) {
			t.Errorf("the paused viewer gets %v", err)
		}
	}
}

// counted is a response that tells how much of it has been read.
type counted struct {
	io.Reader
	read int
}

func (c *counted) Read(p []byte) (int, error) {
	n, err := c.Reader.Read(p[:min(len(p), 5000)])
	c.read += n
	return n, err
}

func (c *counted) Close() error { return nil }

func TestALateViewerOfOneBroadcastReadsAlongFromItsOwnPlace(t *testing.T) {
	broadcast, other := testenv.Bytes(1, 1_000_000), testenv.Bytes(2, 900_000)
	for _, c := range []struct {
		late   []byte
		shared bool
	}{{broadcast[300_123:], true}, {other, false}} {
		var table Table[int]
		first := table.Share("a", &Entry[int]{}, &counted{Reader: bytes.NewReader(broadcast)})
		if _, err := io.CopyN(io.Discard, first, 305_000); err != nil {
			t.Fatal(err)
		}
		own := &counted{Reader: bytes.NewReader(c.late)}
		expect(t, table.Find("a").Follow(own), c.late)
		if expect(t, first, broadcast[305_000:]); c.shared != (own.read < 50_000) {
			t.Errorf("the late viewer read %d bytes by itself", own.read)
		}
	}
}
