package rewards_test

import (
	"fmt"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/copacc/copacc/integration/rig"
	"github.com/copacc/copacc/internal/api"
	"github.com/copacc/copacc/internal/media/clip"
	"github.com/copacc/copacc/internal/testenv"
	"github.com/copacc/copacc/proxy"
)

func TestRevenueIsFittedToThePlannersSavings(t *testing.T) {
	t.Parallel()
	library := rig.NewLibrary(t)
	film := library.Put("film.mp4", rig.Film(t, clip.Options{Duration: 16 * time.Second, Bitrate: 250_000}))
	p := rig.NewSwarm(t).Proxy(proxy.Config{
		CacheBytes: 64 * mib, Libraries: library.Config(),
		Rewards: proxy.Rewards{Game: proxy.GameProfit, Period: time.Second, UnitBytes: mib, Cost: proxy.Curve{A: 0.01, Theta: 0.2}},
	}).Now()
	rig.Expect(t, rig.Video(p.URL(), "film.mp4"), film)
	testenv.Eventually(t, "the game waits for a plan", func() bool { return strings.Contains(market(t, p.URL()).Problem, "too little") })
	if limit := p.Status().Cache.Limit; limit != 64*mib {
		t.Errorf("before any game it lends %d bytes", limit)
	}
	testenv.Eventually(t, "a game is played", func() bool {
		_, err := p.Replan(t.Context())
		check(t, err)
		return market(t, p.URL()).Supply != nil
	})
	// Space beyond the one film of 4 MiB saves nothing, though the fitted curve is smoother than that.
	m := market(t, p.URL())
	if t.Logf("%d MiB at %v", *m.Supply, m.Price); *m.Supply < 3 || *m.Supply > 24 || m.Price <= 0 {
		t.Errorf("it lends %d MiB at %v", *m.Supply, m.Price)
	}
}

func TestAnHLSRenditionIsOneTitle(t *testing.T) {
	t.Parallel()
	ffmpeg, library := testenv.Need(t, "ffmpeg"), rig.NewLibrary(t)
	library.Put("film.mp4", rig.Film(t, clip.Options{Duration: 8 * time.Second, Bitrate: 250_000}))
	check(t, exec.Command(ffmpeg, "-i", filepath.Join(library.Dir, "film.mp4"), "-c", "copy", "-hls_time", "2", "-hls_playlist_type", "vod",
		filepath.Join(library.Dir, "film.m3u8")).Run())
	url := rig.NewSwarm(t).Proxy(proxy.Config{CacheBytes: 16 * mib, Libraries: library.Config()}).Now().URL()
	segments := int64(strings.Count(string(rig.Read(t, rig.Video(url, "film.m3u8"))), "#EXTINF"))
	var read int64
	for i := range segments / 2 {
		read += int64(len(rig.Read(t, rig.Video(url, fmt.Sprintf("film%d.ts", i)))))
	}
	var titles []api.TitleLayout
	testenv.Eventually(t, "the dashboard lists it", func() bool {
		titles = rig.GetJSON[api.Dashboard](t, url+"/api/dashboard").Titles
		return len(titles) > 0 && titles[0].HeldPrefix >= read
	})
	if len(titles) != 1 || titles[0].Name != "films/film.m3u8" || !within1Percent(titles[0].Size, read*segments/(segments/2)) {
		t.Errorf("after %d bytes, half of %d segments, it lists %+v", read, segments, titles)
	}
}
