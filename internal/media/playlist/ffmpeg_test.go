package playlist

import (
	"bytes"
	"context"
	"net/http"
	"net/http/httptest"
	"net/url"
	"os"
	"os/exec"
	"path"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/copacc/copacc/internal/testenv"
)

// The parts must cover every byte of the media that FFmpeg wrote, once, and
// FFmpeg must find the same packets through the rewritten playlist.
func TestPlaylistsThatFFmpegMakes(t *testing.T) {
	const hls, dash = "-f hls -hls_time 1 -hls_playlist_type vod ", "-f dash -seg_duration 1 "
	for name, args := range map[string]string{
		"ts.m3u8":      hls,
		"fmp4.m3u8":    hls + "-hls_segment_type fmp4",
		"ranges.m3u8":  hls + "-hls_flags single_file",
		"one-mp4.m3u8": hls + "-hls_flags single_file -hls_segment_type fmp4",
		"aes.m3u8":     hls + "-hls_enc 1 -hls_enc_key 0123456789abcdef",
		"master.m3u8":  hls + "-master_pl_name master.m3u8",
		"number.mpd":   dash + "-use_timeline 0",
		"timeline.mpd": dash,
		"time.mpd":     dash + "-media_seg_name $RepresentationID$-$Bandwidth$-$Time$.m4s",
		"one-file.mpd": dash + "-single_file 1",
		"segments.mpd": dash + "-use_template 0",
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			dir := t.TempDir()
			ffmpeg := func(args string) []byte {
				ctx, cancel := context.WithTimeout(t.Context(), 2*time.Minute)
				defer cancel()
				command := exec.CommandContext(ctx, testenv.Need(t, "ffmpeg"), strings.Fields("-v error "+args)...)
				var stderr bytes.Buffer
				command.Dir, command.Stderr, command.Env = dir, &stderr, append(os.Environ(), "http_proxy=")
				out, err := command.Output()
				if err != nil {
					t.Fatalf("ffmpeg %s: %v\n%s", args, err, &stderr)
				}
				return out
			}
			ffmpeg("-f lavfi -i testsrc=s=64x48:r=10:d=4 -pix_fmt yuv420p -c:v libx264 -b:v 50k -bf 0 -g 10 " + args + " " + strings.Replace(name, "master", "variant", 1))
			unlisted := map[string]int64{}
			entries, _ := os.ReadDir(dir)
			for _, e := range entries {
				info, err := e.Info()
				if err != nil {
					t.Fatal(err)
				}
				unlisted[e.Name()] = info.Size()
			}
			var visit func(name string)
			visit = func(name string) {
				body, err := os.ReadFile(filepath.Join(dir, name))
				if err != nil {
					t.Fatal(err)
				}
				delete(unlisted, name)
				base := &url.URL{Scheme: "http", Host: "origin.test", Path: "/" + name}
				p := mustParse(t, body, base)
				for _, key := range p.Keys {
					delete(unlisted, path.Base(key))
				}
				for _, inner := range p.Playlists {
					visit(path.Base(inner))
				}
				for _, r := range p.Renditions {
					var now time.Duration
					for _, part := range r.Parts {
						if file := path.Base(part.URL); part.Length == 0 && unlisted[file] > 0 {
							unlisted[file] = 0
						} else {
							unlisted[file] -= max(part.Length, 1)
						}
						if part.Start != now {
							t.Errorf("%+v should start at %v", part, now)
						}
						now += part.Duration
					}
					if now != 4*time.Second || p.Live {
						t.Errorf("lasts %v, live %v", now, p.Live)
					}
				}
			}
			visit(name)
			for file, left := range unlisted {
				if left != 0 {
					t.Errorf("%s: %d bytes are in no part", file, left)
				}
			}

			// The rewritten playlist stands alone at the root, so a link that was missed leads nowhere.
			body, _ := os.ReadFile(filepath.Join(dir, name))
			mux := http.NewServeMux()
			server := httptest.NewServer(mux)
			defer server.Close()
			moved, err := Rewrite(body, origin, func(target *url.URL, _ Role) (string, bool) { return server.URL + target.Path, true })
			if err != nil {
				t.Fatal(err)
			}
			mux.Handle("/v/", http.StripPrefix("/v", http.FileServer(http.Dir(dir))))
			mux.HandleFunc("/"+name, func(w http.ResponseWriter, r *http.Request) {
				http.ServeContent(w, r, name, time.Time{}, bytes.NewReader(moved.Body))
			})
			packets := func(path string) []byte {
				return ffmpeg("-i " + server.URL + path + " -frames 40 -c copy -f framecrc -")
			}
			least := 40
			if bytes.Contains(body, []byte("<SegmentList")) || bytes.Contains(body, []byte("$Time$")) {
				least = 10 // FFmpeg 5.1 skips some of these segments, rewritten or not
			}
			if got := packets("/" + name); !bytes.Equal(got, packets("/v/"+name)) || bytes.Count(got, []byte("\n0,")) < least {
				t.Errorf("through\n%s\nFFmpeg reads\n%s", moved.Body, got)
			}
		})
	}
}
