//go:build unix

package bench

import (
	"context"
	"fmt"
	"io"
	"math"
	"net/http"
	"os"
	"strings"
	"sync"
	"testing"
	"text/tabwriter"
	"time"

	"github.com/copacc/copacc/integration/rig"
	"github.com/copacc/copacc/internal/units"
)

const (
	// watched is how much of a film mpv plays, and patience how long it may wait.
	watched  = 12 * time.Second
	patience = 30 * time.Second
	class    = 6
)

// line is a link to the origin.
type line struct {
	rate      units.Rate
	roundTrip time.Duration
}

func (l line) String() string {
	return fmt.Sprintf("%gMbit-%v", float64(l.rate)/float64(units.Mbit), l.roundTrip)
}

// filmRate is 3 Mbit/s, or 1 Mbit/s where the link is too thin for that.
func (l line) filmRate() units.Rate {
	if l.rate < 4*units.Mbit {
		return units.Mbit
	}
	return 3 * units.Mbit
}

func lineOf(mbit float64, milliseconds time.Duration) line {
	return line{units.Rate(mbit * float64(units.Mbit)), milliseconds * time.Millisecond}
}

// way is one contestant, on a link and an origin of its own.
type way struct {
	*rig.Site
	// bases has the address of the library for each viewer in turn.
	bases []string
	proxy *rig.Proxy
}

func (w way) url(viewer int, name string) string { return w.bases[viewer%len(w.bases)] + name }

// contest measures no cache, nginx's slice cache and COPACC side by side.
type contest struct {
	root  *testing.B
	films map[units.Rate]string
	table *tabwriter.Writer
}

// dir returns a directory with five minutes of each named film, at a rate.
func (c *contest) dir(rate units.Rate, names ...string) string {
	if c.films[rate] == "" {
		c.films[rate] = c.root.TempDir()
	}
	for _, name := range names {
		if _, err := os.Stat(c.films[rate] + "/" + name); err != nil {
			rig.MakeFilm(c.root, c.films[rate], name, rate, 5*time.Minute)
		}
	}
	return c.films[rate]
}

// setup says how COPACC is laid out for a row.
type setup struct {
	peers int
	// far puts the proxy beside the origin, so that the link is its peers'.
	far   bool
	flags []string
}

func threeWays(b *testing.B, dir string, l line, s setup) (ways [3]way) {
	for i := range ways {
		ways[i].Site = rig.NewSite(b, dir, l.rate, l.roundTrip)
	}
	direct, nginx, ours := &ways[0], &ways[1], &ways[2]
	direct.bases = []string{direct.Origin}
	nginx.bases = []string{rig.Nginx(b, nginx.Near, "127.0.0.1:8080",
		fmt.Sprintf("proxy_cache_path cache keys_zone=films:10m; upstream origin { server %s; keepalive 16; }", nginx.Link.Far),
		`slice 1m; proxy_cache films; proxy_cache_key $uri$slice_range; proxy_set_header Range $slice_range;
		proxy_cache_valid 200 206 2s; proxy_cache_revalidate on; proxy_cache_use_stale updating; proxy_cache_background_update on;
		proxy_cache_lock on; proxy_http_version 1.1; proxy_set_header Connection ""; proxy_pass http://origin;`)}
	if s.far {
		ours.proxy = ours.StartFarProxy(s.flags...)
	} else {
		ours.proxy = ours.StartProxy(s.flags...)
	}
	for range max(s.peers, 1) {
		ours.bases = append(ours.bases, ours.StartPeer(ours.proxy).Inside+"/v/films/")
	}
	return ways
}

// row runs a measurement on the three ways at once, and prints a line for each of
// the quantities that it returns.
func (c *contest) row(name string, l line, s setup, films []string, quantities string, measure func(*testing.B, way) []float64) {
	c.root.Run(name+"/"+l.String(), func(b *testing.B) {
		var results [3][]float64
		var group sync.WaitGroup
		for i, w := range threeWays(b, c.dir(l.filmRate(), films...), l, s) {
			group.Go(func() { results[i] = measure(b, w) })
		}
		group.Wait()
		for q, quantity := range strings.Fields(quantities) {
			fmt.Fprintf(c.table, "%s\t%v\t%s\t", name, l, quantity)
			for i, contestant := range []string{"direct", "nginx", "copacc"} {
				b.ReportMetric(results[i][q], contestant+"-"+quantity)
				fmt.Fprintf(c.table, "%.2f\t", results[i][q])
			}
			fmt.Fprintln(c.table)
		}
		b.ReportMetric(0, "ns/op")
	})
}

// waiting returns the seconds that mpv waits, to start and in stalls, or infinity
// if it gives up.
func waiting(b *testing.B, w way, url string) float64 {
	took, err := rig.MPV(b, w.Near, url, watched+patience, fmt.Sprint("--length=", watched.Seconds()))
	if err != nil && took < watched+patience {
		b.Error(err)
	} else if err != nil {
		return math.Inf(1)
	}
	return (took - watched).Seconds()
}

// download reads for a time at most, and returns the bytes that came.
func download(b *testing.B, w way, url string, limit time.Duration) int64 {
	ctx, cancel := context.WithTimeout(b.Context(), limit)
	defer cancel()
	request, _ := http.NewRequestWithContext(ctx, http.MethodGet, url, nil) // it is well formed
	response, err := w.Near.Client().Do(request)
	if err != nil || response.StatusCode != http.StatusOK {
		b.Errorf("%s: %v, %v", url, response, err)
		return 0
	}
	defer response.Body.Close()
	bytes, _ := io.Copy(io.Discard, response.Body) // the limit may end it
	return bytes
}

// BenchmarkUplink plays cold films over thin and distant links. It needs root,
// ffmpeg, mpv and nginx.
func BenchmarkUplink(b *testing.B) {
	var printed strings.Builder
	c := &contest{root: b, films: map[units.Rate]string{}, table: tabwriter.NewWriter(&printed, 0, 0, 2, ' ', 0)}
	fmt.Fprintln(c.table, "Work\tLink\tQuantity\tNo cache\tnginx slice\tCOPACC\t")
	defer func() {
		_ = c.table.Flush()
		fmt.Print(&printed)
	}()
	lines := []line{lineOf(1.5, 5), lineOf(1.5, 600), lineOf(4, 60), lineOf(10, 600), lineOf(100, 5), lineOf(100, 600)}
	film := []string{"first.mp4"}
	play := func(name string) func(*testing.B, way) []float64 {
		return func(b *testing.B, w way) []float64 { return []float64{waiting(b, w, w.url(0, name))} }
	}
	for _, name := range []string{"first.mp4", "last.mp4", "film.mkv", "film.webm", "film.ts", "film.m3u8", "film.mpd"} {
		for _, l := range lines {
			c.row("play/"+name, l, setup{}, []string{name}, "s-waited", play(name))
		}
	}
	for _, l := range lines {
		c.row("class/first.mp4", l, setup{peers: class / 2}, film, "s-waited", playTogether)
		c.row("far-proxy/first.mp4", l, setup{far: true}, film, "s-waited", play("first.mp4"))
	}
	for _, name := range []string{"last.mp4", "film.mkv", "film.ts"} {
		for _, l := range lines[:4] {
			c.row("seek/"+name, l, setup{}, []string{name}, "s-waited MB", func(b *testing.B, w way) []float64 { return seek(b, w, name) })
		}
	}
	for _, l := range []line{lineOf(4, 5), lineOf(20, 60), lineOf(20, 600)} {
		c.row("download/first.mp4", l, setup{}, film, "Mbit/s", func(b *testing.B, w way) []float64 {
			const limit = 25 * time.Second
			return []float64{float64(download(b, w, w.url(0, "first.mp4"), limit)) / float64(units.Mbit) / limit.Seconds()}
		})
	}
	c.row("beside/prefetch", lineOf(5, 60), setup{}, []string{"first.mp4", "last.mp4"}, "s-waited", besidePrefetch)
	c.row("cached/film.m3u8", lineOf(20, 600), setup{peers: 2, flags: []string{"--revalidate", "2s"}}, []string{"film.m3u8"}, "s", cachedStream)
}

// playTogether returns the longest wait in a class that starts at once.
func playTogether(b *testing.B, w way) []float64 {
	waits := make(chan float64)
	for viewer := range class {
		go func() { waits <- waiting(b, w, w.url(viewer, "first.mp4")) }()
	}
	longest := 0.0
	for range class {
		longest = max(longest, <-waits)
	}
	return []float64{longest}
}

// seek opens a film in the middle for one frame, and counts what crosses the link
// until five seconds later.
func seek(b *testing.B, w way, name string) []float64 {
	took, err := rig.MPV(b, w.Near, w.url(0, name), 2*patience, "--start=150", "--frames=1")
	if err != nil && took < 2*patience {
		b.Error(err)
	}
	time.Sleep(5 * time.Second)
	return []float64{took.Seconds(), float64(w.Link.Down()) / 1e6}
}

// besidePrefetch plays one film while another is fetched for later: by a download
// where there is no better way.
func besidePrefetch(b *testing.B, w way) []float64 {
	const headStart = 8 * time.Second
	var rival sync.WaitGroup
	defer rival.Wait()
	if w.proxy == nil {
		rival.Go(func() { download(b, w, w.url(0, "last.mp4"), headStart+watched+patience) })
	} else {
		rival.Go(func() { w.proxy.Run("prefetch", "films/last.mp4") })
		defer w.proxy.Kill()
	}
	time.Sleep(headStart)
	return []float64{waiting(b, w, w.url(0, "first.mp4"))}
}

// cachedStream times a second viewer's playlist and six segments, once the caches
// have them and they are due to be revalidated.
func cachedStream(b *testing.B, w way) []float64 {
	read := func(viewer int) float64 {
		began := time.Now()
		download(b, w, w.url(viewer, "film.m3u8"), patience)
		for segment := range 6 {
			download(b, w, w.url(viewer, fmt.Sprintf("film%d.ts", segment)), patience)
		}
		return time.Since(began).Seconds()
	}
	read(0)
	time.Sleep(3 * time.Second)
	return []float64{read(1)}
}
