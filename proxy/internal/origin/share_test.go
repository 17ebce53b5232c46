//go:build unix

package origin

import (
	"bytes"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"golang.org/x/text/unicode/norm"
)

func TestANameIsFoundInEitherUnicodeForm(t *testing.T) {
	dir := t.TempDir()
	write(t, dir, norm.NFD.String("강의/")+"Übung/"+norm.NFD.String("がっこう.mp4"), original[:100])
	l := library(t, Config{Location: dir})
	for _, form := range []norm.Form{norm.NFC, norm.NFD} {
		plays(t, l, in(form.String("강의/Übung/がっこう.mp4")), original[:100])
	}
	wantListing(t, l, "강의/", "강의/Übung/")
	wantCause(t, errorOf(l.Open(t.Context(), in("강의/Ubung/がっこう.mp4"), Want{})), isNotFound)
}

func TestWhatSystemsKeepInAShareIsNoPartOfIt(t *testing.T) {
	dir := t.TempDir()
	people := []string{"#1 hits/", "$100/", "...And Then/", "@home/", "Recycled/"}
	systems := []string{"#recycle/", "@Recycle/", "$Recycle.Bin/", "@eaDir/", "System Volume Information/", "__MACOSX/", "#1 hits/#snapshot/", ".Trashes/", "..data/"}
	for _, folder := range append(people, systems...) {
		write(t, dir, folder+"a.mp4", []byte("a"))
	}
	write(t, dir, "Thumbs.db", nil)
	l := library(t, Config{Location: dir})
	wantListing(t, l, "", people...)
	for _, folder := range people {
		plays(t, l, in(folder+"a.mp4"), []byte("a"))
	}
	for _, folder := range systems {
		wantCause(t, errorOf(l.Open(t.Context(), in(folder+"a.mp4"), Want{})), isNotFound)
	}
}

func TestLinksThatLoopListAFileOnce(t *testing.T) {
	dir := t.TempDir()
	for _, folder := range []string{"a", "b", "c"} {
		write(t, dir, folder+"/1.mp4", []byte("1"))
	}
	for link, target := range map[string]string{"self": ".", "a/up": "..", "a/to b": "../b", "b/to a": "../a", "a/to c": "../c", "b/out": t.TempDir()} {
		wantNil(t, os.Symlink(target, filepath.Join(dir, link)))
	}
	l := library(t, Config{Location: dir})
	wantListing(t, l, "", "a/", "b/", "c/")
	wantListing(t, l, "a/", "a/to c/", "a/1.mp4")
	wantListing(t, l, "b/", "b/1.mp4")
	plays(t, l, in("a/up/b/to a/1.mp4"), []byte("1"))

	const stray = "films/b/out is a symlink that leads out of the library"
	wantCause(t, errorOf(l.List(t.Context(), in("b/out/"))), isNotFound, stray)
	if got := complaints(l.Diagnose(t.Context(), in(""))); !strings.Contains(got, stray) {
		t.Errorf("diagnosis: %s", got)
	}
}

func TestAMovedFileStaysTheSameVersion(t *testing.T) {
	dir, written := t.TempDir(), longAgo.Add(1234567891)
	replace := func(data []byte, modified time.Time) {
		moved := write(t, dir, "moved", data)
		wantNil(t, os.Chtimes(moved, modified, modified))
		// The old file stays, so that its inode number is not given out again.
		_ = os.Rename(filepath.Join(dir, film.Path), filepath.Join(t.TempDir(), "old")) // at first there is none
		wantNil(t, os.Rename(moved, filepath.Join(dir, film.Path)))
	}
	replace(original, written)
	var read atomic.Int64
	l := library(t, Config{Location: dir, OnRead: func(n int) { read.Add(int64(n)) }})
	f, k := start(t, l, film)
	replace(original, written)
	watch(t, f, original, 1)

	// As sshfs, exFAT and FAT store the time.
	before := read.Load()
	for _, modified := range []time.Time{written.Truncate(time.Second), written.Truncate(10 * time.Millisecond), longAgo.Add(2 * time.Second)} {
		replace(original, modified)
		wantNil(t, check(t, f))
	}
	wantAtMost(t, "bytes fetched again", read.Load()-before, 3)

	for index := range chunksIn(original) {
		edited := bytes.Clone(original)
		edited[index*chunkSize]++
		replace(edited, written)
		wantCause(t, check(t, l.Resume(film, f.Version(), k)), isChanged)
	}
	replace(original, written.Add(time.Minute))
	wantCause(t, check(t, f), isChanged)
}

func TestALibraryOfBrokenLinksSaysSo(t *testing.T) {
	dir := t.TempDir()
	for link, target := range map[string]string{"a.mp4": "/no/such/disk/a.mp4", "loop": "loop", "out": t.TempDir()} {
		wantNil(t, os.Symlink(target, filepath.Join(dir, link)))
	}
	l := library(t, Config{Location: dir})
	for path, says := range map[string]string{
		"a.mp4": "films/a.mp4 is a symlink that leads nowhere", "loop/a.mp4": "films/loop is a symlink that leads nowhere",
		"out/absent.mp4": "films/out is a symlink that leads out", "b.mp4": "the origin has no",
	} {
		wantCause(t, errorOf(l.Open(t.Context(), in(path), Want{})), isNotFound, says)
	}
	fatal := func() bool {
		return slices.ContainsFunc(l.Diagnose(t.Context(), in("")), func(f Finding) bool { return f.Fatal })
	}
	if !fatal() {
		t.Error("nothing can play, and that is no problem")
	}
	if write(t, dir, "b.mp4", original[:100]); fatal() {
		t.Error("a film plays, and the links beside it are a problem")
	}
}
