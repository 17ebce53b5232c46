package store

import (
	"errors"
	"testing"
	"time"

	"github.com/copacc/copacc/internal/chunk"
	"github.com/copacc/copacc/internal/testenv"
)

func TestAPurgedTitleRefusesTheChunksThatWereOnTheirWay(t *testing.T) {
	testenv.VirtualTime(t, func(t *testing.T) {
		s, err := Open(t.TempDir(), Options{Limit: 1 << 20, FreeFloor: 1})
		if err != nil {
			t.Fatal(err)
		}
		defer s.Close()
		key, c := chunk.Key{}, chunk.Of([]byte("film"))
		if err := s.Put(key, c); err != nil {
			t.Fatal(err)
		}
		if s.Purge(key.Title); !errors.Is(s.Put(key, c), ErrFull) || s.Has(key) {
			t.Error("the chunk is back")
		}
		time.Sleep(barFor)
		if err := s.Put(key, c); err != nil {
			t.Errorf("later: %v", err)
		}
	})
}
