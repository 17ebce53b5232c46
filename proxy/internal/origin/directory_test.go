package origin

import (
	"context"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/copacc/copacc/internal/name"
	"github.com/copacc/copacc/internal/testenv"
	"github.com/copacc/copacc/wire"
)

func write(t *testing.T, dir, path string, data []byte) string {
	t.Helper()
	path = filepath.Join(dir, path)
	wantNil(t, os.MkdirAll(filepath.Dir(path), 0o755))
	wantNil(t, os.WriteFile(path, data, 0o644))
	wantNil(t, os.Chtimes(path, longAgo, longAgo))
	return path
}

func in(path string) name.Name { return name.Name{Library: film.Library, Path: path} }

func wantListing(t *testing.T, l *Library, folder string, want ...string) {
	t.Helper()
	listing, err := l.List(t.Context(), in(folder))
	wantNil(t, err)
	var got []string
	for _, entry := range listing.Entries {
		n, err := name.Parse(entry.Name)
		if err != nil || n.IsFolder() != entry.Folder {
			t.Errorf("entry %v: %v", entry, err)
		}
		got = append(got, n.Path)
	}
	if !slices.Equal(got, want) || listing.Truncated {
		t.Errorf("listed %q, want %q", got, want)
	}
}

func TestNothingLeadsOutOfADirectory(t *testing.T) {
	if runtime.GOOS == "windows" {
		t.Skip("symlinks need a privilege")
	}
	top := t.TempDir()
	dir := filepath.Join(top, "library")
	secret := write(t, top, "library-secrets/key", []byte("secret"))
	write(t, dir, ".env", []byte("secret"))
	write(t, dir, ".git/config", []byte("secret"))
	inside := write(t, dir, "season/1.mp4", original)
	for link, target := range map[string]string{
		"relative.mp4": "season/1.mp4", "absolute.mp4": inside, "round.mp4": "../library/season/1.mp4", "current": "season",
		"up": "..", "out": "../library-secrets/key", "far": secret, "season/out": "../../library-secrets",
		"chain": "out", "loop": "loop", "dangling": "nowhere", "env": ".env", "git": ".git",
	} {
		wantNil(t, os.Symlink(target, filepath.Join(dir, link)))
	}
	wantNil(t, exec.Command(testenv.Need(t, "mkfifo"), filepath.Join(dir, "pipe.mp4")).Run())
	wantNil(t, os.Symlink(dir, filepath.Join(top, "mount")))
	l := library(t, Config{Location: filepath.Join(top, "mount")})

	for _, path := range []string{"relative.mp4", "absolute.mp4", "round.mp4", "current/1.mp4"} {
		f, _ := start(t, l, in(path))
		watch(t, f, original, 4)
	}
	wantListing(t, l, "", "current/", "season/", "absolute.mp4", "relative.mp4", "round.mp4")
	wantListing(t, l, "season", "season/1.mp4")

	// These names bypass the parser, as a careless caller's might.
	for _, path := range []string{
		"../library-secrets/key", "season/../../library-secrets/key", secret, "up", "up/library-secrets/key", "out", "far",
		"season/out", "season/out/key", "chain", "loop", "dangling", ".env", "env", ".git", ".git/config", "git/config",
		"pipe.mp4", "season/1.mp4/x", "season/1.mp4\x00", `..\library-secrets\key`, strings.Repeat("x", 300),
	} {
		_, readErr := forward(t, l, in(path))
		chunkErr := errorOf(l.Resume(in(path), Version{Size: 6}, newLedger()).Chunk(t.Context(), 0, Want{}))
		for _, err := range []error{errorOf(l.Open(t.Context(), in(path), Want{})), errorOf(l.List(t.Context(), in(path))), readErr, chunkErr} {
			if cause := wire.CauseOf(err); cause != isNotFound && cause != isRefused || strings.Contains(err.Error(), top) {
				t.Errorf("%q: %v", path, err)
			}
		}
	}
	wantCause(t, errorOf(l.Open(t.Context(), in("season"), Want{})), isNotFound, "is a folder")
}

func TestDirectoryNoticesEveryKindOfChange(t *testing.T) {
	for title, change := range map[string]func(t *testing.T, dir, path string){
		"rewritten in place": func(t *testing.T, _, path string) { wantNil(t, os.WriteFile(path, remake, 0o644)) },
		"cut short":          func(t *testing.T, dir, _ string) { write(t, dir, film.Path, original[:100]) },
		"renamed over, with the same size and time": func(t *testing.T, dir, path string) {
			wantNil(t, os.Rename(write(t, dir, "new", remake), path))
		},
	} {
		t.Run(title, func(t *testing.T) {
			dir := t.TempDir()
			path, l := write(t, dir, film.Path, original), library(t, Config{Location: dir})
			f, k := start(t, l, film)
			wantNil(t, check(t, f))
			change(t, dir, path)
			wantCause(t, check(t, l.Resume(film, f.Version(), k)), isChanged)
			wantCause(t, errorOf(f.Chunk(t.Context(), 5, readAhead)), isChanged)
			k.wantOnly(t, original)
		})
	}
}

func TestDirectoryNoticesAWriteInTheMiddleOfARun(t *testing.T) {
	dir := t.TempDir()
	path := write(t, dir, film.Path, original)
	f, k := start(t, library(t, Config{Location: dir}), film)
	k.onKeep = func(context.Context) error { return os.WriteFile(path, remake, 0o644) }
	wantChunk(t, f, original, 1, readAhead)
	wantCause(t, errorOf(f.Chunk(t.Context(), 2, readAhead)), isChanged)
	k.wantOnly(t, original)
}

func TestARecordingIsReadThroughTheMiddleOfAnAppend(t *testing.T) {
	for next, want := range map[string]wire.Cause{"old and new": wire.CauseOf(nil), "new": wire.Cause_CAUSE_CHANGED} {
		testenv.VirtualTime(t, func(t *testing.T) {
			d, err := newDirectory(Config{Location: t.TempDir(), OnRead: func(int) {}})
			wantNil(t, err)
			path := write(t, d.path, "a.ts", []byte("old"))
			r, err := d.get(t.Context(), request{name: in("a.ts"), viewer: &Viewer{}, verbatim: true})
			wantNil(t, err)
			defer r.release()
			wantNil(t, os.Chtimes(path, longAgo, longAgo.Add(time.Second)))
			time.AfterFunc(time.Second, func() { wantNil(t, os.WriteFile(path, []byte(next), 0o644)) })
			if n, err := r.body.Read(make([]byte, 3)); wire.CauseOf(err) != want || err == nil && n != 3 {
				t.Errorf("a file that becomes %q gives %d bytes and %v", next, n, err)
			}
		})
	}
}

func TestUnmountedDirectoryIsDownAndNotEmpty(t *testing.T) {
	dir := filepath.Join(t.TempDir(), "disk")
	write(t, dir, film.Path, original)
	write(t, dir, "empty", nil)
	l := library(t, Config{Location: dir})
	if empty, _ := start(t, l, in("empty")); empty.Version().Size != 0 || check(t, empty) != nil {
		t.Errorf("an empty file is %+v", empty.Version())
	}
	f, _ := start(t, l, film)
	wantNil(t, os.Rename(dir, dir+".away"))
	wantCause(t, check(t, f), isUnavailable, "mounted")
	wantNil(t, os.Rename(dir+".away", dir))
	wantNil(t, check(t, f))
}
