// Package library tests searching, browsing and watching in whole swarms.
package library

import (
	"bytes"
	"fmt"
	"image"
	"image/png"
	"net/http"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/chromedp/chromedp"

	"github.com/copacc/copacc/integration/rig"
	"github.com/copacc/copacc/internal/api"
	"github.com/copacc/copacc/internal/media/clip"
	"github.com/copacc/copacc/internal/testenv"
	"github.com/copacc/copacc/internal/web/webtest"
	"github.com/copacc/copacc/peer"
	"github.com/copacc/copacc/proxy"
)

const mib = 1 << 20

func picture(t testing.TB) []byte {
	var file bytes.Buffer
	if err := png.Encode(&file, image.NewGray(image.Rect(0, 0, 32, 18))); err != nil {
		t.Fatal(err)
	}
	return file.Bytes()
}

// search returns the results by their labels, once all folders have been read.
func search(t testing.TB, gateway, words string) map[string]api.Entry {
	var found api.Found
	testenv.Eventually(t, "all folders are searched", func() bool {
		found = rig.GetJSON[api.Found](t, gateway+"/api/search?q="+url.QueryEscape(words))
		return !found.Incomplete
	})
	results := map[string]api.Entry{}
	for _, entry := range found.Results {
		results[entry.Label] = entry
	}
	return results
}

func TestTheLibraryIsShownFromTheCachesAlone(t *testing.T) {
	t.Parallel()
	library := rig.NewLibrary(t)
	film := library.Put("Year 8/Électricité 1.mp4", rig.Film(t, clip.Options{Duration: 4 * time.Second}))
	library.Put("Year 8/Électricité 2.mp4", film)
	poster := library.Put("Year 8/Électricité 2.png", picture(t))
	s := rig.NewSwarm(t)
	// The viewer's own proxy has no library, and learns the folders from the other.
	keeper := s.Proxy(proxy.Config{Libraries: library.Config(), CacheBytes: 64 * mib})
	hub := s.Proxy(proxy.Config{CacheBytes: 64 * mib})
	gateway := s.Peer(hub, peer.Config{CacheBytes: 64 * mib}).Now().URL()
	testenv.Eventually(t, "the library is found", func() bool { return len(search(t, gateway, "ELECTRICITE year")) == 2 })

	results := search(t, gateway, "electricite")
	one, two := results["Électricité 1.mp4"], results["Électricité 2.mp4"]
	rig.Expect(t, gateway+"/api/picture?name="+url.QueryEscape(two.Poster), poster)
	for _, route := range []string{"picture", "preview"} {
		if got := rig.Get(t, gateway+"/api/"+route+"?name="+url.QueryEscape(two.Name)); got.Status != http.StatusNotFound {
			t.Errorf("the %s of a film that no cache has gives %d", route, got.Status)
		}
	}
	if taken := keeper.Now().Status().Received.Origin; taken > 4096 || one.Ready || one.PreviewMs != 0 {
		t.Errorf("browsing took %d bytes from the origin, and shows %+v", taken, one)
	}

	rig.Expect(t, gateway+"/v/"+one.Name, film)
	testenv.Eventually(t, "the film's duration is known", func() bool { return search(t, gateway, "1 electricite")[one.Label].PreviewMs > 0 })
	library.Close()
	listing := rig.GetJSON[api.Listing](t, gateway+"/api/library?name="+url.QueryEscape("films/Year%208"))
	if got := listing.Entries[0]; !listing.Stale || len(listing.Entries) != 3 || !got.Ready || got.DurationMs/100 != 40 || got.Title != "Électricité 1" || listing.Entries[1].Ready {
		t.Errorf("with the origin down, the folder is %+v", listing)
	}
	if results := search(t, gateway, "electricite"); len(results) != 2 {
		t.Errorf("with the origin down, search finds %v", results)
	}
	rig.Expect(t, gateway+"/api/preview?name="+url.QueryEscape(one.Name), film)
}

func TestCoversAndStreamsAreReadFromTheCaches(t *testing.T) {
	t.Parallel()
	library := rig.NewLibrary(t)
	library.Put("plain.mp4", rig.Film(t, clip.Options{Duration: 2 * time.Second}))
	cover := library.Put("art.png", picture(t))
	rig.FFmpeg(t, library.Dir, "-i", "plain.mp4", "-i", "art.png", "-map", "0", "-map", "1", "-c", "copy", "-disposition:v:1", "attached_pic", "a.mp4",
		"-map", "0", "-c", "copy", "-attach", "art.png", "-metadata:s:t", "mimetype=image/png", "b.mkv",
		"-map", "0", "-c", "copy", "-hls_playlist_type", "vod", "-master_pl_name", "master.m3u8", "stream.m3u8")
	hub := rig.NewSwarm(t).Proxy(proxy.Config{Libraries: library.Config(), CacheBytes: 64 * mib}).Now()
	if _, err := hub.Prefetch(t.Context(), "films/a.mp4", "films/b.mkv", "films/master.m3u8"); err != nil {
		t.Fatal(err)
	}
	testenv.Eventually(t, "the stream is marked", func() bool {
		stream := search(t, hub.URL(), "master")["master.m3u8"]
		return stream.Ready && stream.DurationMs > 1900
	})
	library.Close()
	for _, file := range []string{"a.mp4", "b.mkv"} {
		rig.Expect(t, hub.URL()+"/api/picture?name=films/"+file, cover)
	}
}

func TestSubtitlesReachThePlayers(t *testing.T) {
	t.Parallel()
	mpv := testenv.Need(t, "mpv")
	library := rig.NewLibrary(t)
	library.Put("a, b/intro #1.mp4", rig.Film(t, clip.Options{Duration: time.Second}))
	for _, file := range []string{"intro #1.srt", "intro #1.de.srt", "other.srt"} {
		library.Put("a, b/"+file, []byte("1\n00:00:00,000 --> 00:00:02,000\nHello\n"))
	}
	viewer := rig.StartPeer(t, rig.StartProxy(t, "--origin", library.Flag()))
	var found string
	testenv.Eventually(t, "the film is found", func() bool { found = strings.TrimSpace(viewer.Must("search", "B", "intro")); return found != "" })
	if said := viewer.Must("watch", found, "--player", mpv+" --no-config --vo=null --ao=null --frames=2"); strings.Count(said, "--sid=") != 2 {
		t.Errorf("mpv does not have two subtitle tracks:\n%s", said)
	}
}

// BenchmarkLibrary asks a peer about 100,000 titles in 20 folders, through its proxy.
func BenchmarkLibrary(b *testing.B) {
	dir, subjects := b.TempDir(), strings.Fields("Électricité Forces Cells Tides Volcanoes Orbits Fractions")
	for i := range 100_000 {
		folder := filepath.Join(dir, fmt.Sprint("Course", i/5000))
		if err := os.MkdirAll(folder, 0o755); err != nil {
			b.Fatal(err)
		}
		if err := os.WriteFile(filepath.Join(folder, fmt.Sprintf("Lesson %d - %s.mp4", i%5000, subjects[i%7])), nil, 0o644); err != nil {
			b.Fatal(err)
		}
	}
	s := rig.NewSwarm(b)
	gateway := s.Peer(s.Proxy(proxy.Config{Libraries: []proxy.Library{{Name: "films", Location: dir}}}), peer.Config{}).Now().URL()
	search(b, gateway, "lesson")
	for what, path := range map[string]string{
		"search": "/api/search?q=electricite+lesson", "search for everything": "/api/search?q=e", "folder of 5000": "/api/library?name=films/Course7/",
	} {
		b.Run(what, func(b *testing.B) {
			for b.Loop() {
				if answer := rig.Read(b, gateway+path); bytes.Count(answer, []byte(`"label"`)) < 200 {
					b.Fatalf("the answer is %.200s", answer)
				}
			}
		})
	}
	b.Run("folder of 5000 in Chromium", func(b *testing.B) {
		tab, turn := webtest.Chromium(b), 0
		webtest.Do(b, tab, chromedp.Navigate(gateway))
		for b.Loop() {
			turn++
			webtest.Eval[string](b, tab, fmt.Sprintf(`location.hash = "folder=films/Course%d"`, turn%20))
			webtest.Wait(b, tab, fmt.Sprintf(`document.querySelector(".entries .video").hash.includes("Course%d")`, turn%20))
		}
	})
}
