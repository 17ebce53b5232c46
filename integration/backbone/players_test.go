package backbone

import (
	"bytes"
	"fmt"
	"io"
	"mime"
	"mime/multipart"
	"net/http"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/copacc/copacc/integration/rig"
	"github.com/copacc/copacc/internal/api"
	"github.com/copacc/copacc/internal/media/clip"
	"github.com/copacc/copacc/internal/testenv"
	"github.com/copacc/copacc/peer"
	"github.com/copacc/copacc/proxy"
)

// eachGateway runs a test against a peer's gateway, and against a proxy's.
func eachGateway(t *testing.T, config proxy.Config, test func(t *testing.T, library *rig.Library, gateway string), wrap ...func(http.Handler) http.Handler) {
	t.Parallel()
	for _, on := range []string{"peer", "proxy"} {
		t.Run(on, func(t *testing.T) {
			library, s, config := rig.NewLibrary(t, wrap...), rig.NewSwarm(t), config
			config.Libraries = library.Config()
			hub := s.Proxy(config)
			gateway := hub.Now().URL()
			if on == "peer" {
				gateway = s.Peer(hub, peer.Config{}).Now().URL()
			}
			test(t, library, gateway)
		})
	}
}

var roomy = proxy.Config{CacheBytes: 64 * mib, Revalidate: time.Hour}

func TestRangesAndConditionsAsRFC9110Says(t *testing.T) {
	eachGateway(t, roomy, func(t *testing.T, library *rig.Library, gateway string) {
		const size = 600_000
		film, video := library.Put("film.mp4", testenv.Bytes(4, size)), rig.Video(gateway, "film.mp4")
		for header, span := range map[string][2]int{
			"0-1": {0, 2}, "0-0": {0, 1}, "-100": {size - 100, size}, "262143-262144": {262143, 262145},
			"599999-": {size - 1, size}, "500000-900000": {500000, size}, "-900000": {0, size},
		} {
			got := rig.Get(t, video, "Range", "bytes="+header)
			if want := fmt.Sprintf("bytes %d-%d/%d", span[0], span[1]-1, size); got.Status != 206 ||
				got.Header.Get("Content-Range") != want || !bytes.Equal(got.Body, film[span[0]:span[1]]) {
				t.Errorf("bytes=%s gives %d, %q and %d bytes", header, got.Status, got.Header.Get("Content-Range"), len(got.Body))
			}
		}
		if got := rig.Get(t, video, "Range", "bytes=600000-"); got.Status != 416 || got.Header.Get("Content-Range") != "bytes */600000" {
			t.Errorf("a range past the end gives %d %v", got.Status, got.Header)
		}

		several := rig.Get(t, video, "Range", "bytes=500000-500009,5-9")
		_, parameters, _ := mime.ParseMediaType(several.Header.Get("Content-Type"))
		parts := multipart.NewReader(bytes.NewReader(several.Body), parameters["boundary"])
		for _, want := range [][]byte{film[500000:500010], film[5:10]} {
			part, err := parts.NextPart()
			if err != nil {
				t.Fatal(err)
			}
			if got, _ := io.ReadAll(part); !bytes.Equal(got, want) {
				t.Errorf("a part is %x, not %x", got, want)
			}
		}

		head, err := rig.Try(http.MethodHead, video)
		if err != nil || head.Status != 200 || head.Header.Get("Content-Length") != "600000" || head.Header.Get("Accept-Ranges") != "bytes" {
			t.Fatalf("HEAD gives %d %v, %v", head.Status, head.Header, err)
		}
		tag := head.Header.Get("ETag")
		for want, headers := range map[int][]string{
			304: {"If-None-Match", tag}, 412: {"If-Match", `"other"`},
			206: {"Range", "bytes=1-2", "If-Range", tag}, 200: {"Range", "bytes=1-2", "If-Range", `"other"`},
		} {
			if got := rig.Get(t, video, headers...); got.Status != want {
				t.Errorf("%q gives %d, not %d", headers, got.Status, want)
			}
		}

		library.Put("empty.mp4", nil)
		rig.Expect(t, rig.Video(gateway, "empty.mp4"), nil)
		for _, missing := range []string{rig.Video(gateway, "none.mp4"), gateway + "/v/none/film.mp4"} {
			if got := rig.Get(t, missing); got.Status != 404 {
				t.Errorf("%s gives %d %s", missing, got.Status, got.Body)
			}
		}
	})
}

func TestAPlayerThatLeavesOrSeeksCostsLittle(t *testing.T) {
	eachGateway(t, roomy, func(t *testing.T, library *rig.Library, gateway string) {
		library.Put("huge.bin", nil)
		if err := os.Truncate(filepath.Join(library.Dir, "huge.bin"), 2<<30); err != nil {
			t.Fatal(err)
		}
		video := rig.Video(gateway, "huge.bin")
		body := rig.Open(t, video)
		if _, err := io.CopyN(io.Discard, body, mib); err != nil {
			t.Fatal(err)
		}
		// The first request is still open, and must not hold the seek up.
		if got := rig.Get(t, video, "Range", "bytes=1500000000-1500000099"); got.Status != 206 || len(got.Body) != 100 {
			t.Fatalf("the seek gives %d and %d bytes", got.Status, len(got.Body))
		}
		body.Close()
		settled := int64(-1)
		testenv.Eventually(t, "the origin is left alone", func() bool {
			before := settled
			time.Sleep(600 * time.Millisecond)
			settled = library.Bytes()
			return settled == before
		})
		// The window and the socket buffers on the way count as sent, and so does what
		// the proxy may read to empty its buffer once the player has left.
		const ahead, catchingUp = 32 * mib, 10 * mib
		if t.Logf("the origin sent %.1f MiB", float64(settled)/mib); settled > ahead+catchingUp {
			t.Error("that is too much for a player that read 1 MiB")
		}
	})
}

func TestAnIndexAtTheEndIsKeptWithThePrefix(t *testing.T) {
	eachGateway(t, proxy.Config{CacheBytes: 2 * mib, Revalidate: time.Hour}, func(t *testing.T, library *rig.Library, gateway string) {
		film := library.Put("film.mp4", rig.Film(t, clip.Options{IndexLast: true, Duration: 12 * time.Second}))
		other := library.Put("other.bin", testenv.Bytes(5, 100))
		video := rig.Video(gateway, "film.mp4")
		rig.Expect(t, video, film)
		if copies := float64(library.Bytes()) / float64(len(film)); copies > 1.02 {
			t.Errorf("reading the index made it %.2f copies", copies)
		}
		rig.Expect(t, rig.Video(gateway, "other.bin"), other[:100])
		rig.Expect(t, video, film)
		library.Close()
		for header, want := range map[string][]byte{"bytes=-2000": film[len(film)-2000:], "bytes=0-999999": film[:1000000]} {
			if got := rig.Get(t, video, "Range", header); !bytes.Equal(got.Body, want) {
				t.Errorf("with the origin down, %s gives %d %.80q", header, got.Status, got.Body)
			}
		}
		testenv.Eventually(t, "the middle fails with a cause", func() bool {
			got := rig.Get(t, video, "Range", "bytes=4000000-4000009")
			return got.Status == 502 && strings.Contains(string(got.Body), "origin")
		})
	})
}

func TestNamesTypesAndSubtitles(t *testing.T) {
	untyped := func(next http.Handler) http.Handler {
		return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			if strings.HasPrefix(r.URL.Path, "/untyped") {
				w.Header().Set("Content-Type", "application/octet-stream")
			} else if strings.HasPrefix(r.URL.Path, "/typed") {
				w.Header().Set("Content-Type", "video/x-house-format")
			}
			next.ServeHTTP(w, r)
		})
	}
	eachGateway(t, roomy, func(t *testing.T, library *rig.Library, gateway string) {
		names := []string{"a b.mp4", "100%.mp4", "a+b.mp4", "#1.mp4", "it’s “here”.mp4", "映画.mp4", "a%20b.mp4", "x&y=z;.mp4"}
		for i, name := range names {
			film := library.Put("odd/"+name, testenv.Bytes(byte(i), 100))
			rig.Expect(t, rig.Video(gateway, "odd/"+url.PathEscape(name)), film)
		}
		listing := rig.GetJSON[api.Listing](t, gateway+"/api/library?name=films/odd/")
		m3u := strings.Split(strings.TrimSpace(string(rig.Read(t, gateway+"/playlist.m3u"))), "\n")
		if len(listing.Entries) != len(names) || len(m3u) != 1+2*len(names) {
			t.Fatalf("the folder lists %v, and the playlist is %q", listing, m3u)
		}
		for i, entry := range listing.Entries {
			want, _ := os.ReadFile(filepath.Join(library.Dir, "odd", entry.Label))
			rig.Expect(t, gateway+"/v/"+entry.Name, want)
			rig.Expect(t, m3u[2+2*i], want)
		}

		for path, want := range map[string]string{
			"typed.mp4": "video/x-house-format", "untyped.webm": "video/webm", "untyped.vtt": "text/vtt", "untyped.srt": "application/x-subrip",
			"page.html": "text/html", "picture.svg": "image/svg+xml",
		} {
			library.Put(path, []byte("<script>alert(1)</script>"))
			got := rig.Get(t, rig.Video(gateway, path)).Header
			if !strings.HasPrefix(got.Get("Content-Type"), want) {
				t.Errorf("%s is %s, not %s", path, got.Get("Content-Type"), want)
			}
			if sandboxed := strings.HasPrefix(got.Get("Content-Security-Policy"), "sandbox"); sandboxed == strings.HasPrefix(want, "video/") ||
				got.Get("X-Content-Type-Options") != "nosniff" {
				t.Errorf("%s has the headers %v", path, got)
			}
		}
	}, untyped)
}

func TestOriginsThatIgnoreRangesOrStateNoLength(t *testing.T) {
	film := testenv.Bytes(8, 6*mib+17)
	for _, length := range []bool{true, false} {
		t.Run(fmt.Sprint("length ", length), func(t *testing.T) {
			eachGateway(t, roomy, func(t *testing.T, library *rig.Library, gateway string) {
				if got := rig.Get(t, rig.Video(gateway, "film.bin"), "Range", "bytes=5000000-"); !bytes.Equal(got.Body, film[5000000:]) {
					t.Fatalf("got %d %.80q", got.Status, got.Body)
				}
				rig.Expect(t, rig.Video(gateway, "film.bin"), film)
				if copies := float64(library.Bytes()) / float64(len(film)); copies > 1.02 {
					t.Errorf("the origin sent %.2f copies in %d requests", copies, library.Requests())
				}
			}, func(http.Handler) http.Handler {
				return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
					if r.Method == http.MethodHead {
						w.WriteHeader(http.StatusMethodNotAllowed)
						return
					}
					if length {
						w.Header().Set("Content-Length", fmt.Sprint(len(film)))
					}
					_, _ = w.Write(film)
				})
			})
		})
	}
}

func TestFFmpegDecodesTheSameFramesAsFromTheFile(t *testing.T) {
	t.Parallel()
	library, s := rig.NewLibrary(t), rig.NewSwarm(t)
	names := []string{"index-last.mp4", "made.webm", "made.ts"}
	library.Put(names[0], rig.Film(t, clip.Options{IndexLast: true, Duration: 3 * time.Second}))
	for _, name := range names[1:] {
		rig.FFmpeg(t, library.Dir, "-f", "lavfi", "-i", "testsrc2=s=160x90:d=2", "-f", "lavfi", "-i", "sine=d=2", "-deadline", "realtime", name)
	}
	// Samples beside the checkout, if there are any, are played too.
	for _, pattern := range []string{"*.mp4", "*.webm"} {
		samples, _ := filepath.Glob(filepath.Join(rig.Root(), "..", "shared", "media", pattern))
		for _, sample := range samples {
			data, err := os.ReadFile(sample)
			if err != nil {
				t.Fatal(err)
			}
			names = append(names, filepath.Base(sample))
			library.Put(filepath.Base(sample), data)
		}
	}
	hub := s.Proxy(proxy.Config{Libraries: library.Config(), CacheBytes: mib, Revalidate: time.Hour})
	s.Lenders(hub, 2, 64*mib)
	gateway := s.Peer(hub, peer.Config{}).Now().URL()
	for _, name := range names {
		if rig.Frames(t, rig.Video(gateway, name)) != rig.Frames(t, filepath.Join(library.Dir, name)) {
			t.Errorf("%s decodes differently through the gateway", name)
		}
		testenv.Eventually(t, name+" has a timeline, which arrives behind the picture", func() bool {
			rig.Get(t, rig.Video(gateway, name), "Range", "bytes=0-999")
			return !rig.GetJSON[api.Viewing](t, gateway+"/api/viewing?name=films/"+name).Estimated
		})
	}
	t.Log("played", names)
}
