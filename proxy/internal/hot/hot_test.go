package hot

import (
	"testing"
	"time"

	"github.com/copacc/copacc/internal/chunk"
	"github.com/copacc/copacc/internal/testenv"
)

func TestOnlyWhatIsReadTwiceStaysAndOnlyForAWhile(t *testing.T) {
	testenv.VirtualTime(t, func(t *testing.T) {
		cache := New(3)
		defer cache.Clear()
		// pass reads some chunks of one byte, and counts those that came from the disk.
		pass := func(count int) (reads int) {
			for index := range count {
				got, err := cache.Get(chunk.Key{Index: index}, func(key chunk.Key) (*chunk.Chunk, error) {
					reads++
					return chunk.Of([]byte{byte(key.Index)}), nil
				})
				if err != nil || got.Data[0] != byte(index) || cache.bytes > 3 {
					t.Fatalf("chunk %d is %v, %v, with %d bytes held", index, got, err, cache.bytes)
				}
				got.Release()
			}
			return reads
		}
		if reads := [3]int{pass(3), pass(3), pass(3)}; reads != [3]int{3, 3, 0} {
			t.Errorf("three passes read %v", reads)
		}
		pass(10)
		pass(10)
		time.Sleep(life + time.Second)
		if reads := pass(10); reads != 10 {
			t.Errorf("after a while, a pass reads only %d", reads)
		}
	})
}
