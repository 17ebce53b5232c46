package rig

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/copacc/copacc/integration/netns"
	"github.com/copacc/copacc/internal/testenv"
	"github.com/copacc/copacc/internal/units"
)

// Formats maps the names that MakeFilm takes to what ffmpeg needs to write each.
var Formats = map[string]string{
	"first.mp4": "-movflags faststart",
	"last.mp4":  "",
	"film.mkv":  "",
	"film.webm": "",
	"film.ts":   "",
	"film.m3u8": "-hls_time 4 -hls_playlist_type vod",
	"film.mpd":  "-seg_duration 4",
}

// MakeFilm has ffmpeg write a film with sound into a directory, at a constant rate
// and with a key frame every two seconds. Its picture is small, to be cheap to play.
func MakeFilm(t testing.TB, dir, name string, rate units.Rate, length time.Duration) {
	t.Helper()
	const loopSeconds = 4
	bits := fmt.Sprint(int64(rate)*8 - 64_000)
	loop, codecs := "loop.mp4", "-c:v libx264 -preset ultrafast -x264-params nal-hrd=cbr -c:a aac"
	if filepath.Ext(name) == ".webm" {
		loop, codecs = "loop.webm", "-c:v libvpx -deadline realtime -cpu-used 8 -c:a libopus"
	}
	if _, err := os.Stat(filepath.Join(dir, loop)); err != nil {
		FFmpeg(t, dir, strings.Fields(fmt.Sprintf(
			"-f lavfi -i testsrc2=s=256x144:d=%[1]d,noise=alls=40:allf=t -f lavfi -i sine=d=%[1]d %[2]s -g 50 -b:a 64k -b:v %[3]s -minrate %[3]s -maxrate %[3]s -bufsize %[4]d %[5]s",
			loopSeconds, codecs, bits, rate*2, loop))...)
	}
	FFmpeg(t, dir, strings.Fields(fmt.Sprintf("-stream_loop %d -i %s -c copy %s %s", int(length.Seconds())/loopSeconds-1, loop, Formats[name], name))...)
}

// MPV plays an address inside a namespace, with no screen or sound, and returns how
// long that took. It gives up with an error after patience.
func MPV(t testing.TB, host *netns.Host, url string, patience time.Duration, options ...string) (time.Duration, error) {
	// It waits only for as long as it has nothing to play, and not for a whole second more.
	options = append(options, "--no-config", "--quiet", "--vo=null", "--ao=null", "--ytdl=no", "--load-scripts=no", "--cache-pause-wait=0.1", url)
	command := host.Command(testenv.Need(t, "mpv"), options...)
	command.Env = []string{"PATH=" + os.Getenv("PATH")}
	var output strings.Builder
	command.Stdout, command.Stderr = &output, &output
	began := time.Now()
	if err := command.Start(); err != nil {
		return 0, err
	}
	defer time.AfterFunc(patience, func() { _ = command.Process.Kill() }).Stop()
	if err := command.Wait(); err != nil || !strings.Contains(output.String(), "End of file") {
		return time.Since(began), fmt.Errorf("mpv did not play %s to its end (%w):\n%s", url, err, &output)
	}
	return time.Since(began), nil
}
