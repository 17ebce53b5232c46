package formats

import (
	"bytes"
	"net/http"
	"testing"

	"github.com/copacc/copacc/integration/rig"
	"github.com/copacc/copacc/internal/testenv"
)

// bothWays tells a story with release 1 as one build and this checkout as the
// other, and then with the two exchanged.
func bothWays(t *testing.T, story func(t *testing.T, one, other rig.Build)) {
	t.Parallel()
	old, current := rig.Release1(t), rig.Current(t)
	t.Run("release 1 first", func(t *testing.T) { story(t, old, current) })
	t.Run("release 1 second", func(t *testing.T) { story(t, current, old) })
}

// longFilm outlasts a small proxy's cache, and ends within a chunk.
var longFilm = testenv.Bytes(1, 6<<20+12345)

func TestAPeerPlaysThroughAProxyOfAnotherRelease(t *testing.T) {
	bothWays(t, func(t *testing.T, one, other rig.Build) {
		library := rig.NewLibrary(t)
		library.Put("film.bin", longFilm)
		library.Put("list.m3u8", bytes.Replace([]byte(playlist), []byte("/v/films/"), nil, 1))
		hub := one.StartProxy(t, "--origin", library.Flag())
		viewer := other.StartPeer(t, hub)

		if seek := rig.Get(t, rig.Video(viewer.URL, "film.bin"), "Range", "bytes=4000000-4999999"); !bytes.Equal(seek.Body, longFilm[4000000:5000000]) {
			t.Errorf("a seek in a cold film gave status %d and %d bytes", seek.Status, len(seek.Body))
		}
		rig.Expect(t, rig.Video(viewer.URL, "film.bin"), longFilm)
		rig.Expect(t, rig.Video(viewer.URL, "list.m3u8"), []byte(playlist))
		if listed := rig.Read(t, viewer.URL+"/playlist.m3u"); !bytes.Contains(listed, []byte("/v/films/list.m3u8")) {
			t.Errorf("the library is listed as %s", listed)
		}
		if missing := rig.Get(t, rig.Video(viewer.URL, "none.bin")); missing.Status != 404 {
			t.Errorf("a missing file gave %d %s", missing.Status, missing.Body)
		}
	})
}

func TestProxiesOfTwoReleasesShareTheirFilms(t *testing.T) {
	bothWays(t, func(t *testing.T, one, other rig.Build) {
		library := rig.NewLibrary(t)
		founder := one.StartProxy(t, "--origin", library.Flag())
		joiner := other.StartProxy(t, "--origin", library.Flag(), "--join", founder.Must("invite", "--proxy"))
		testenv.Eventually(t, "the proxies agree", func() bool {
			a, b := founder.Status(), joiner.Status()
			return len(a.Proxies) == 2 && len(b.Proxies) == 2 && a.Coordinator != "" && a.Coordinator == b.Coordinator
		})
		viewers := []*rig.Peer{one.StartPeer(t, founder), other.StartPeer(t, joiner)}

		// Films are added until each proxy has been the keeper of one.
		var stored int64
		for i := 0; i < 2 || founder.Status().Received.Origin == 0 || joiner.Status().Received.Origin == 0; i++ {
			if i == 26 {
				t.Fatal("one proxy never reads from the origin")
			}
			path := string(rune('a'+i)) + ".bin"
			film := library.Put(path, testenv.Bytes(byte(i), 1<<20+i))
			stored += int64(len(film))
			rig.Expect(t, rig.Video(viewers[i%2].URL, path), film)
			rig.Expect(t, rig.Video(viewers[1-i%2].URL, path), film)
		}
		if read := founder.Status().Received.Origin + joiner.Status().Received.Origin; read != stored {
			t.Errorf("the proxies read %d bytes of a library of %d", read, stored)
		}
	})
}

func TestAPeerServesANeighbourOfAnotherRelease(t *testing.T) {
	bothWays(t, func(t *testing.T, one, other rig.Build) {
		library := rig.NewLibrary(t)
		library.Put("film.bin", longFilm)
		hub := other.StartProxy(t, "--origin", library.Flag(), "--cache", "512KiB")
		holder := one.StartPeer(t, hub, "--upload", "unlimited")
		hub.Must("prefetch", "films/film.bin")
		viewer := other.StartPeer(t, hub)
		rig.Expect(t, rig.Video(viewer.URL, "film.bin"), longFilm)
		if given, read := viewer.Status().Sources[holder.Status().ID], hub.Status().Received.Origin; given == 0 || read != int64(len(longFilm)) {
			t.Errorf("of %d bytes the neighbour gave %d, and the origin %d", len(longFilm), given, read)
		}
	})
}

func TestWhatRelease1CachedIsNotFetchedAgain(t *testing.T) {
	t.Parallel()
	library := rig.NewLibrary(t)
	library.Put("film.bin", longFilm)
	hub := rig.Release1(t).StartProxy(t, "--origin", library.Flag(), "--origin", "folder="+library.Dir, "--revalidate", "1ms")
	names := []string{"films/film.bin", "folder/film.bin"}
	hub.Must(append([]string{"prefetch"}, names...)...)
	tags := map[string]string{}
	for _, name := range names {
		tags[name] = rig.Get(t, hub.URL+"/v/"+name).Header.Get("ETag")
	}
	hub.Stop()

	hub.Build = rig.Current(t)
	hub.Start()
	for _, name := range append(names, names...) {
		if got := rig.Get(t, hub.URL+"/v/"+name); !bytes.Equal(got.Body, longFilm) || got.Header.Get("ETag") != tags[name] {
			t.Errorf("%s was version %s, and is now %d bytes of version %s", name, tags[name], len(got.Body), got.Header.Get("ETag"))
		}
	}
	if read := hub.Status().Received.Origin; read != 0 {
		t.Errorf("%d bytes were fetched again", read)
	}
}

func TestWhatMayNotBeStoredPlaysBetweenReleases(t *testing.T) {
	bothWays(t, func(t *testing.T, one, other rig.Build) {
		library := rig.NewLibrary(t, func(next http.Handler) http.Handler {
			return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
				w.Header().Set("Cache-Control", "no-store")
				next.ServeHTTP(w, r)
			})
		})
		hub := one.StartProxy(t, "--origin", library.Flag())
		viewer := other.StartPeer(t, hub)
		for name, data := range map[string][]byte{"film.bin": longFilm, "clock": []byte("noon"), "list.m3u8": []byte(playlist)} {
			library.Put(name, bytes.Replace(data, []byte("/v/films/"), nil, 1))
			rig.Expect(t, rig.Video(viewer.URL, name), data)
		}
		if used := hub.Status().Cache.Used; one == rig.Current(t) && used != 0 {
			t.Errorf("the proxy has stored %d bytes", used)
		}
	})
}
