package sharing

import (
	"fmt"
	"os/exec"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/copacc/copacc/integration/rig"
	"github.com/copacc/copacc/internal/media/clip"
	"github.com/copacc/copacc/internal/testenv"
)

// BenchmarkCrowd starts ten real peers that serve no one a second apart, on a
// 24-second film, behind a proxy that can hold a quarter of it.
func BenchmarkCrowd(b *testing.B) {
	film := rig.Film(b, clip.Options{Duration: filmLength, Bitrate: 1_000_000})
	// This one does not fit in the proxy's memory either.
	large := rig.Film(b, clip.Options{Duration: 8 * filmLength, Bitrate: 1_000_000})
	noise := testenv.Bytes(1, len(film))
	play := func(_ *testing.B, file []byte, url string) (int, error) {
		seen, err := rig.PlayURL(file, url)
		return seen.Stalls, err
	}
	ffmpeg := func(b *testing.B, _ []byte, url string) (int, error) {
		return 0, exec.Command(testenv.Need(b, "ffmpeg"), "-v", "error", "-xerror", "-re", "-i", url, "-c", "copy", "-f", "null", "-").Run()
	}
	read := func(length time.Duration) func(*testing.B, []byte, string) (int, error) {
		return func(_ *testing.B, file []byte, url string) (int, error) {
			response, err := rig.Client.Get(url)
			if err != nil {
				return 0, err
			}
			defer response.Body.Close()
			return 0, readSteadily(response.Body, file, length)
		}
	}
	for _, c := range []struct {
		name string
		file []byte
		play func(*testing.B, []byte, string) (stalls int, err error)
	}{
		{"paced", film, play}, {"ffmpeg", film, ffmpeg}, {"greedy", film, read(0)}, {"greedy-large", large, read(0)},
		{"untimed", noise, read(filmLength)}, {"untimed-small", noise[:len(noise)/4], read(filmLength)},
	} {
		for _, cache := range []string{"1GiB", "1MiB"} {
			b.Run(c.name+"/cache="+cache, func(b *testing.B) {
				if c.name == "ffmpeg" {
					testenv.Need(b, "ffmpeg")
				}
				library := rig.NewLibrary(b)
				library.Put("film.mp4", c.file)
				home := rig.StartProxy(b, "--origin", library.Flag(), "--cache", fmt.Sprint(len(c.file)/4))
				var peers []*rig.Peer
				for range 10 {
					peers = append(peers, rig.StartPeer(b, home, "--upload", "0", "--cache", cache))
				}
				var viewers sync.WaitGroup
				var stalls atomic.Int64
				for _, p := range peers {
					viewers.Go(func() {
						seen, err := c.play(b, c.file, rig.Video(p.URL, "film.mp4"))
						if stalls.Add(int64(seen)); err != nil {
							b.Error(err)
						}
					})
					time.Sleep(time.Second)
				}
				viewers.Wait()
				b.ReportMetric(float64(library.Bytes())/float64(len(c.file)), "copies")
				if c.name == "paced" {
					b.ReportMetric(float64(stalls.Load()), "stalls")
				}
			})
		}
	}
}
