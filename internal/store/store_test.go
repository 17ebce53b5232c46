package store

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"go.uber.org/goleak"

	"github.com/copacc/copacc/internal/chunk"
	"github.com/copacc/copacc/internal/testenv"
	"github.com/copacc/copacc/wire"
)

func TestMain(m *testing.M) {
	if dir := os.Getenv(writerEnv); dir != "" {
		writeUntilKilled(dir)
	}
	goleak.VerifyTestMain(m)
}

var film, other = wire.TitleID{1}, wire.TitleID{2}

func key(index int) chunk.Key { return chunk.Key{Title: film, Index: index} }

// content returns a chunk whose bytes depend on its key.
func content(k chunk.Key, size int) *chunk.Chunk {
	pattern := binary.BigEndian.AppendUint32(k.Title[:3:3], uint32(k.Index))
	return chunk.Of(bytes.Repeat(pattern, size/len(pattern)+1)[:size])
}

type failer interface {
	Helper()
	Fatal(args ...any)
}

func must(t failer, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func open(t testing.TB, dir string, o Options) *Store {
	t.Helper()
	s, err := Open(dir, o)
	must(t, err)
	t.Cleanup(func() { s.Close() })
	return s
}

// put stores one-block chunks of film.
func put(t *testing.T, s *Store, indexes ...int) {
	t.Helper()
	for _, i := range indexes {
		must(t, s.Put(key(i), content(key(i), blockSize)))
	}
}

func pathOf(s *Store, index int) string {
	return s.path(file{key(index), blockSize, content(key(index), blockSize).CID})
}

func wantHeld(t *testing.T, s *Store, want ...int) {
	t.Helper()
	if got := slices.Collect(s.Held(film).All()); !slices.Equal(got, want) {
		t.Fatalf("holds %v, want %v", got, want)
	}
}

// onDisk returns what the files in title folders count for. It fails on an
// empty folder.
func onDisk(t failer, dir string) (total int64) {
	t.Helper()
	folders, err := os.ReadDir(dir)
	must(t, err)
	for _, folder := range folders {
		if !folder.IsDir() {
			continue
		}
		files, err := os.ReadDir(filepath.Join(dir, folder.Name()))
		must(t, err)
		if len(files) == 0 {
			t.Fatal("an empty folder is left:", folder.Name())
		}
		for _, f := range files {
			info, err := f.Info()
			must(t, err)
			total += blocks(int(info.Size()))
		}
	}
	return total
}

func TestEightMiBHoldThirtyTwoChunks(t *testing.T) {
	dir := t.TempDir()
	s := open(t, dir, Options{Limit: 8 << 20})
	for i := range 40 {
		must(t, s.Put(key(i), content(key(i), wire.DefaultChunkSize)))
	}
	if got := s.Usage(); got != (Usage{Used: 8 << 20, Limit: 8 << 20, Chunks: 32}) || onDisk(t, dir) != 8<<20 {
		t.Fatalf("usage is %+v, with %d bytes on disk", got, onDisk(t, dir))
	}
	want := content(key(39), wire.DefaultChunkSize)
	got, err := os.ReadFile(filepath.Join(dir, film.String(), "39-262144-"+want.CID.String()))
	if err != nil || !bytes.Equal(got, want.Data) {
		t.Fatalf("the file does not hold exactly the chunk: %v", err)
	}
}

func TestDamagedChunksAreDropped(t *testing.T) {
	for name, damage := range map[string]func(path string) error{
		"rotted":        func(path string) error { return os.WriteFile(path, make([]byte, blockSize), 0o600) },
		"truncated":     func(path string) error { return os.Truncate(path, 100) },
		"vanished":      os.Remove,
		"cache deleted": func(path string) error { return os.RemoveAll(filepath.Dir(filepath.Dir(path))) },
	} {
		for _, when := range []string{"after Put", "after Open", "after Open and Get"} {
			t.Run(name+" "+when, func(t *testing.T) {
				var changes []bool
				dir := t.TempDir()
				o := Options{Limit: 1 << 20, OnChange: func(_ chunk.Key, held bool) { changes = append(changes, held) }}
				s := open(t, dir, o)
				put(t, s, 0)
				if when != "after Put" {
					s.Close()
					s = open(t, dir, o)
				}
				if when == "after Open and Get" {
					_, err := s.Get(key(0))
					must(t, err)
				}
				must(t, damage(pathOf(s, 0)))
				if _, err := s.Get(key(0)); !errors.Is(err, ErrMiss) || s.Usage().Used != 0 {
					t.Fatalf("got %v, with usage %+v", err, s.Usage())
				}
				put(t, s, 0)
				_, err := s.Get(key(0))
				must(t, err)
				if !slices.Equal(changes, []bool{true, false, true}) {
					t.Fatalf("heard %v", changes)
				}
			})
		}
	}
}

func TestOpenClearsLeftoversAndLeavesStrangers(t *testing.T) {
	dir := t.TempDir()
	s := open(t, dir, Options{Limit: 1 << 20})
	put(t, s, 1)
	s.Close()
	cid := wire.Sum(nil).String()
	leftovers := []string{s.tempPath(key(7)), s.tempPath(chunk.Key{Title: other}), filepath.Join(dir, recencyName+tempSuffix)}
	strangers := []string{filepath.Join(dir, "notes.txt"), filepath.Join(dir, "photos", "1.tmp")}
	for _, name := range []string{"notes.tmp", "02-0-" + cid, "+2-0-" + cid, "2097152-0-" + cid, "2-0-" + cid[:58] + "7", "--"} {
		strangers = append(strangers, filepath.Join(s.folder(film), name))
	}
	for _, path := range slices.Concat(leftovers, strangers, []string{filepath.Join(dir, recencyName)}) {
		must(t, os.MkdirAll(filepath.Dir(path), 0o700))
		must(t, os.WriteFile(path, bytes.Repeat([]byte{0xff}, 1000), 0o600))
	}
	s = open(t, dir, Options{Limit: 1 << 20})
	wantHeld(t, s, 1)
	s.SetLimit(0)
	for _, path := range append(leftovers, s.folder(other)) {
		if _, err := os.Stat(path); !errors.Is(err, fs.ErrNotExist) {
			t.Errorf("%s is still there", path)
		}
	}
	for _, path := range strangers {
		_, err := os.Stat(path)
		must(t, err)
	}
}

func TestFreeSpaceFloor(t *testing.T) {
	dir := t.TempDir()
	s := open(t, dir, Options{Limit: 1 << 20, FreeFloor: 10 * blockSize})
	disk := int64(13 * blockSize)
	s.freeSpace = func(string) (int64, int64, error) { return disk - onDisk(t, dir), disk, nil }
	put(t, s, 0, 1, 2, 3)
	wantHeld(t, s, 1, 2, 3)

	disk -= blockSize // another program takes some
	put(t, s, 4)
	wantHeld(t, s, 3, 4)

	disk -= 2 * blockSize
	if err := s.Put(key(5), content(key(5), 1)); !errors.Is(err, ErrFull) {
		t.Fatalf("got %v, want ErrFull", err)
	}
	wantHeld(t, s, 3, 4)
}

func TestFloorOnTheRealDisk(t *testing.T) {
	s := open(t, t.TempDir(), Options{Limit: 1 << 20, FreeFloor: 1 << 62})
	if err := s.Put(key(0), content(key(0), 1)); !errors.Is(err, ErrFull) {
		t.Fatalf("got %v, want ErrFull", err)
	}
}

func TestRecencyRoughlySurvivesACrash(t *testing.T) {
	testenv.VirtualTime(t, func(t *testing.T) {
		dir, afterCrash := t.TempDir(), t.TempDir()
		s := open(t, dir, Options{Limit: 1 << 20})
		put(t, s, 5, 4, 3, 2)
		time.Sleep(upkeepPeriod)
		synctest.Wait()
		put(t, s, 1)
		must(t, os.CopyFS(afterCrash, os.DirFS(dir)))
		wantHeld(t, open(t, afterCrash, Options{Limit: 3 * blockSize}), 1, 2, 3)
	})
}

func TestAFileThatCannotBeDeletedCountsUntilItCan(t *testing.T) {
	testenv.VirtualTime(t, func(t *testing.T) {
		s := open(t, t.TempDir(), Options{Limit: 2 * blockSize})
		put(t, s, 0, 1)
		obstacle := filepath.Join(pathOf(s, 0), "obstacle")
		must(t, os.Remove(pathOf(s, 0)))
		must(t, os.MkdirAll(obstacle, 0o700))
		s.Remove(key(0))
		put(t, s, 2)
		wantHeld(t, s, 2)

		must(t, os.Remove(obstacle))
		time.Sleep(upkeepPeriod)
		synctest.Wait()
		put(t, s, 0)
		wantHeld(t, s, 0, 2)
	})
}

func TestBadCallsFailCleanly(t *testing.T) {
	dir := t.TempDir()
	s := open(t, dir, Options{Limit: 1 << 20})
	put(t, s, 0)
	for _, index := range []int{-1, wire.MaxChunks} {
		if s.Put(key(index), content(key(0), 1)) == nil || s.Has(key(index)) || s.Pinned(key(index)) {
			t.Errorf("accepted index %d", index)
		}
	}
	if s.Put(key(1), chunk.New(1)) == nil {
		t.Error("accepted a chunk without a CID")
	}
	s.Close()
	s.Drop(film)
	if err := s.Put(key(1), content(key(1), 1)); err == nil || onDisk(t, dir) != blockSize {
		t.Errorf("the disk changed after Close; Put gave %v", err)
	}
	if _, err := Open(pathOf(s, 0), Options{}); err == nil {
		t.Error("opened a file as a store")
	}
}

func check(k chunk.Key, got *chunk.Chunk, size int) error {
	defer got.Release()
	if want := content(k, size); !bytes.Equal(got.Data, want.Data) || got.CID != want.CID {
		return fmt.Errorf("%s has the wrong bytes or CID", k)
	}
	return nil
}
