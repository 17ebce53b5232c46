package web_test

import (
	"bytes"
	"fmt"
	"math"
	"math/rand/v2"
	"sync"
	"time"

	"github.com/copacc/copacc/internal/api"
	"github.com/copacc/copacc/internal/media/clip"
	"github.com/copacc/copacc/internal/units"
)

const (
	mib = 1 << 20
	gib = 1 << 30
	// markup is a name that would show if a page took it for HTML.
	markup = `<img src=x onerror=alert(1)> & "co"`
)

// film plays for 20 seconds.
var film = sync.OnceValue(func() []byte {
	return makeFilm(clip.Options{Duration: 20 * time.Second, Bitrate: units.Mbit})
})

func makeFilm(options clip.Options) []byte {
	var file bytes.Buffer
	if err := clip.Write(&file, options); err != nil {
		panic(err)
	}
	return file.Bytes()
}

func id(n int) string {
	return fmt.Sprintf("12D3KooWExampleExampleExampleExampleExample%x", 0xa1b2c3d4e+n*0x3d5f71)
}

func peerStatus() api.PeerStatus {
	return api.PeerStatus{
		ID: id(0), Name: "reading-room", Version: "1.0.0", Home: id(1),
		Cache:      api.Cache{Used: 12 * gib, Limit: 20e9, Pinned: 7 * gib},
		Received:   api.Received{Peers: 1800 * mib, Proxies: 400 * mib},
		UploadRate: 1e6, Gave: 5400 * mib, Credits: 41.5, Rewards: true,
	}
}

// viewing has its first twentieth from the disk, two more from the proxy, the
// eighteenth from the origin, the last two not yet, and the rest from four peers.
func viewing(name string, chunks int) *api.Viewing {
	const durationMs, nowMs, chunkSize = 20_000, 11_000, 256 << 10
	v := &api.Viewing{
		Name: name, Size: int64(chunks) * chunkSize, ChunkSize: chunkSize, Chunks: chunks,
		DurationMs: durationMs, NowMs: nowMs, StartupMs: 84,
		Admission: api.Admission{Known: true, Carried: true, DelayMs: 320, BufferBytes: 3 * mib},
		Suppliers: []api.Supplier{
			{Kind: api.KindDisk}, {ID: id(1), Name: "main-hall", Kind: api.KindProxy}, {ID: id(1), Kind: api.KindOrigin},
			{ID: id(2), Name: "lab-1", Kind: api.KindPeer}, {ID: id(3), Name: "lab-2", Kind: api.KindPeer},
			{ID: id(4), Name: "front-desk", Kind: api.KindPeer}, {ID: id(5), Kind: api.KindPeer},
		},
	}
	random := rand.New(rand.NewPCG(1, 2))
	msOf := func(chunk int) int64 { return int64(chunk) * durationMs / int64(chunks) }
	for chunk := range chunks * 18 / 20 {
		supplier, special := map[int]int{0: 0, 1: 1, 2: 1, 17: 2}[chunk*20/chunks]
		if !special {
			supplier = 3 + random.IntN(4)
		}
		v.Suppliers[supplier].Bytes += chunkSize
		v.Map = append(v.Map, api.Stretch{From: chunk, To: chunk + 1, FromMs: msOf(chunk), ToMs: msOf(chunk + 1), Supplier: supplier})
	}
	// The first peer falls behind; the last has no connection.
	for supplier, speed := range []float64{0.5, 1.1, 1.3} {
		c := api.Connection{Supplier: 3 + supplier, Rate: int64(speed * 300_000)}
		for ms := int64(0); ms <= durationMs; ms += 500 {
			c.Pace = append(c.Pace, api.Point{Ms: ms, Bytes: ms * 250})
			c.Floor = append(c.Floor, api.Point{Ms: ms, Bytes: max(0, ms-1500-ms%2000/2) * 250})
			if ms <= nowMs {
				c.Arrived = append(c.Arrived, api.Point{Ms: ms, Bytes: int64(float64(ms)*250*speed) / chunkSize * chunkSize})
			}
		}
		v.Connections = append(v.Connections, c)
	}
	return v
}

func dashboard() *api.Dashboard {
	d := &api.Dashboard{
		Status: api.ProxyStatus{
			ID: id(1), Name: "main-hall", Version: "1.0.0", Coordinator: id(1),
			Proxies: []api.ProxyInfo{
				{ID: id(1), Name: "main-hall", Cache: api.Cache{Used: 81 * gib, Limit: 100 * gib}, Peers: 12},
				{ID: id(6), Name: "science-wing", Cache: api.Cache{Used: 22 * gib, Limit: 50 * gib}, Peers: 7},
			},
			Uplink: api.Uplink{Rate: 375_000, Cap: 500_000, Users: []api.UplinkUser{
				{Purpose: "viewing", File: "school/optics.mp4", Member: api.Member{ID: id(2), Name: "lab-2"}, Rate: 350_000},
				{Purpose: "prefetch", File: "school/waves.mp4", Rate: 25_000},
			}},
			Plan: api.PlanInfo{Term: 1, Version: 14, Scheme: "batching", Cost: 18, UncachedCost: 100},
		},
		Delivered: 400 * gib, Uplink: 52 * gib,
		Paths: api.Paths{
			OriginToProxy: 52 * gib, ProxyToProxy: 18 * gib, ProxyToPeer: 120 * gib,
			PeerToProxy: 14 * gib, PeerToPeer: 210 * gib, Gateway: 31 * gib, OwnDisk: 39 * gib,
		},
		Startup: api.Startup{Count: 1240, MedianMs: 92, P95Ms: 410}, Stalls: 3, StalledMs: 2600,
		Absent: []api.Member{{ID: id(7), Name: "annex"}}, Rewards: true,
	}
	random := rand.New(rand.NewPCG(3, 4))
	for i := range 360 {
		delivered := (1.2 + math.Sin(float64(i)/50-1) + random.Float64()/2) * 800 * mib
		d.History = append(d.History, api.Sample{
			UnixMs: 1_800_000_000_000 + int64(i)*60_000, Delivered: int64(delivered),
			Uplink: int64(delivered * (math.Exp(-float64(i)/60)*0.8 + random.Float64()/8)),
		})
	}
	for i := range 12 {
		member := api.Member{ID: id(10 + i), Name: fmt.Sprint("lab-", i+1)}
		d.Status.Peers = append(d.Status.Peers, api.PeerInfo{
			ID: member.ID, Name: member.Name, CacheLimit: 20e9, Held: random.Int64N(20e9), UploadRate: []int64{1e6, -1, 25e5, 0}[i%4],
			Gave: random.Int64N(40 * gib), Availability: 0.5 + random.Float64()/2, Blocked: i == 4, Viewings: i % 3 / 2,
		})
		if i < 3 {
			d.Credits = append(d.Credits, api.Balance{Member: member, Latest: 2.5 + float64(i), Total: 12.5 + float64(i)})
		}
	}
	for i, label := range []string{"Cells.mp4", "Tides.mp4", "Volcanoes.mp4", "Orbits.mp4"} {
		size, n := int64(900+i*170)*mib, int64(i)
		d.Titles = append(d.Titles, api.TitleLayout{
			Name: "school/" + label, Size: size, Viewings: 120 / float64(i+1),
			PlannedPrefix: size / (3 + 2*n), PlannedPeers: size * 2 / (3 + n), HeldPrefix: size / (3 + 2*n), HeldPeers: size * 2 / (3 + 2*n),
		})
	}
	return d
}
