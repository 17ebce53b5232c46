package caching

import (
	"bufio"
	"encoding/json"
	"fmt"
	"net"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/chromedp/chromedp"

	"github.com/copacc/copacc/integration/rig"
	"github.com/copacc/copacc/internal/swarm"
	"github.com/copacc/copacc/internal/testenv"
	"github.com/copacc/copacc/internal/web/webtest"
	"github.com/copacc/copacc/peer"
	"github.com/copacc/copacc/proxy"
)

const (
	lesson       = time.Minute
	segmentTime  = 2 * time.Second
	originIsAway = 300 * time.Millisecond
)

// FFmpeg broadcasts for a minute. The players watch on each of three peers, and
// once more straight from the origin.
func TestALiveClassCostsOneCopyAndKeepsUp(t *testing.T) {
	testenv.Long(t)
	const dash = "-f dash -seg_duration 2 -extra_window_size 99 -init_seg_name init.m4s -media_seg_name $Time$.m4s "
	for _, c := range []struct {
		name, muxer string
		mpv         bool
	}{
		{"live.m3u8", "-f hls -hls_time 2 -hls_list_size 6 -hls_flags temp_file", true},
		{"growing.mpd", dash + "-window_size 0", true},
		// mpv skips segments once a manifest drops its oldest, also straight from the origin.
		{"sliding.mpd", dash + "-window_size 6", false},
	} {
		t.Run(c.name, func(t *testing.T) { watchLive(t, c.name, c.muxer, c.mpv) })
	}
}

func background(t *testing.T, dir, program string, args ...string) {
	command := exec.Command(testenv.Need(t, program), args...)
	if command.Dir = dir; command.Start() != nil {
		t.Fatalf("%s does not start", program)
	}
	t.Cleanup(func() {
		_ = command.Process.Kill()
		_ = command.Wait()
	})
}

func watchLive(t *testing.T, name, muxer string, mpv bool) {
	tab, dir := webtest.Chromium(t), t.TempDir()
	var fetched sync.Map
	serve := func(note bool) *swarm.Origin {
		origin, err := swarm.StartOrigin(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			time.Sleep(originIsAway)
			if w.Header().Set("Access-Control-Allow-Origin", "*"); r.URL.Path == "/class.html" {
				http.ServeFile(w, r, "testdata/class.html")
				return
			}
			if info, err := os.Stat(filepath.Join(dir, r.URL.Path)); err == nil && note && r.URL.Path != "/"+name {
				fetched.Store(r.URL.Path, info.Size())
			}
			http.FileServer(http.Dir(dir)).ServeHTTP(w, r)
		}))
		if err != nil {
			t.Fatal(err)
		}
		t.Cleanup(func() { origin.Close() })
		return origin
	}
	direct, uplink, s := serve(false), serve(true), rig.NewSwarm(t)
	hub := s.Proxy(proxy.Config{Libraries: []proxy.Library{{Name: rig.LibraryName, Location: uplink.URL}}, CacheBytes: 64 * mib, Revalidate: time.Minute})
	urls := []string{direct.URL + name}
	for range 3 {
		config := peer.Config{CacheBytes: 64 * mib, UploadRate: peer.Unlimited, AllowOrigins: []string{strings.TrimSuffix(direct.URL, "/")}}
		urls = append(urls, rig.Video(s.Peer(hub, config).Now().URL(), name))
	}
	webtest.Do(t, tab, chromedp.Navigate(direct.URL+"class.html"))

	picture := "testsrc2=s=160x90:r=10,noise=alls=40:allf=t,drawbox=h=16:c=black:t=fill"
	for bit := range 10 {
		picture += fmt.Sprintf(",drawbox=x=%d:w=16:h=16:c=white:t=fill:enable='mod(floor(n/%d),2)'", 16*bit, 1<<bit)
	}
	background(t, dir, "ffmpeg", strings.Fields("-nostdin -v error -re -f lavfi -i "+picture+
		" -c:v libx264 -preset ultrafast -pix_fmt yuv420p -qp 10 -g 20 -sc_threshold 0 "+muxer+" "+name)...)
	testenv.Eventually(t, "the broadcast has begun", func() bool {
		files, _ := filepath.Glob(filepath.Join(dir, "*[0-9].[tm]*s"))
		return len(files) > 4
	})
	socket := func(i int) string { return filepath.Join(dir, fmt.Sprint(i, ".sock")) }
	// mpv repeats DASH segments at the live edge, also straight from the origin. A
	// short read-ahead keeps it away from there.
	const options = "--no-config --really-quiet --vo=null --ao=null --ytdl=no --rebase-start-time=no --cache-secs=2 --cache-pause=no"
	for i, url := range urls {
		if webtest.Eval[bool](t, tab, fmt.Sprintf("(watch(%q), true)", url)); mpv {
			background(t, dir, "mpv", append(strings.Fields(options), "--input-ipc-server="+socket(i), url)...)
		}
	}
	positions := func() map[string][]float64 {
		all := map[string][]float64{"chromium": webtest.Eval[[]float64](t, tab, "positions()")}
		for i := 0; mpv && i < len(urls); i++ {
			all["mpv"] = append(all["mpv"], mpvPosition(socket(i)))
		}
		return all
	}
	testenv.Eventually(t, "every player shows a picture", func() bool {
		at := positions()
		return !slices.Contains(at["mpv"], 0) && !slices.Contains(at["chromium"], 0)
	})
	time.Sleep(segmentTime)
	start, behind := positions(), map[string]float64{}
	for began := time.Now(); time.Since(began) < lesson; time.Sleep(segmentTime) {
		for player, at := range positions() {
			behind[player] = max(behind[player], at[0]-min(at[1], at[2], at[3]))
		}
	}
	for player, at := range positions() {
		played := min(at[1]-start[player][1], at[2]-start[player][2], at[3]-start[player][3])
		t.Logf("%s played %.1f s, at most %.1f s behind", player, played, behind[player])
		if played < (lesson-segmentTime).Seconds() || behind[player] > segmentTime.Seconds()+0.3 {
			t.Errorf("%s went from %.1f to %.1f, up to %.1f s behind the first, which is direct", player, start[player], at, behind[player])
		}
	}
	var once int64
	for _, size := range fetched.Range {
		once += size.(int64)
	}
	copies := float64(uplink.Bytes()) / float64(once)
	if t.Logf("%.3f copies", copies); copies > 1.2 {
		t.Errorf("%.2f copies crossed the uplink", copies)
	}
}

// mpvPosition returns the second that mpv shows, or 0.
func mpvPosition(socket string) float64 {
	conn, err := net.Dial("unix", socket)
	if err != nil {
		return 0
	}
	defer conn.Close()
	fmt.Fprintln(conn, `{"command":["get_property","time-pos"]}`)
	for lines := bufio.NewScanner(conn); lines.Scan(); {
		var reply struct {
			Data  float64
			Error string
		}
		if json.Unmarshal(lines.Bytes(), &reply) == nil && reply.Error != "" {
			return reply.Data
		}
	}
	return 0
}
