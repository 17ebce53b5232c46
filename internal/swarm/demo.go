package swarm

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"net/url"
	"os"
	"time"

	"github.com/copacc/copacc/internal/datadir"
	"github.com/copacc/copacc/internal/name"
	"github.com/copacc/copacc/internal/units"
	"github.com/copacc/copacc/peer"
	"github.com/copacc/copacc/proxy"
)

const (
	demoLibrary = "demo"
	// The proxy is small, so that even a short clip has to live on the peers.
	demoProxyCache = 2 * units.MiB
	demoPeerCache  = 256 * units.MiB
	demoUpload     = 40 * units.Mbit
	// demoFill bounds the time spent filling the caches before the page is shown.
	demoFill = 15 * time.Second
	// DemoUplink and demoDelay describe the link to the demo's origin. It is too thin
	// for the generated clip.
	DemoUplink = 2 * units.Mbit
	demoDelay  = 200 * time.Millisecond
)

var demoRooms = []string{"library", "lab", "studio", "office"}

// DemoOptions say what the demo shows.
type DemoOptions struct {
	// Source is a file, a directory or a URL. Empty means a generated clip.
	Source string
	// HTTP is the HOST:PORT of the viewer's page.
	HTTP string
	// Parent is where the demo's temporary directory goes. Empty means the system's place.
	Parent   string
	Progress io.Writer
}

// Demo is a running neighborhood, and the addresses at which to look at it.
type Demo struct {
	// Settings is Page with its controls unlocked.
	Page, Settings, Dashboard string
	// Video is the gateway's address of the video that the page opens, if it has one.
	Video string
	// If the origin is behind a thin link, Direct is the video's address there, and
	// Cold the gateway's address of a copy that nobody has watched yet.
	Direct, Cold string

	link   *thinLink
	swarm  Swarm
	origin *Origin
}

// StartDemo starts a proxy, some peers that hold a video between them, and one
// more to watch it on.
func StartDemo(ctx context.Context, options DemoOptions) (*Demo, error) {
	if options.Parent != "" {
		if err := os.MkdirAll(options.Parent, 0o700); err != nil {
			return nil, fmt.Errorf("cannot use the data directory (%w); choose another with --data", err)
		}
	}
	dir, err := os.MkdirTemp(options.Parent, "copacc-demo-")
	if err != nil {
		return nil, err
	}
	d := &Demo{swarm: Swarm{Dir: dir}}
	if err := d.start(ctx, options); err != nil {
		return nil, errors.Join(err, d.Close())
	}
	return d, nil
}

func (d *Demo) start(ctx context.Context, options DemoOptions) error {
	shown, err := d.openSource(options.Source)
	if err != nil {
		return err
	}
	fmt.Fprintf(options.Progress, "Starting a proxy and %d peers.\n", len(demoRooms)+1)
	proxyCache := demoProxyCache
	if shown.size > 0 {
		proxyCache = min(proxyCache, max(units.Size(shown.size/5), 256*units.KiB))
	}
	hub, err := d.swarm.AddProxy(ctx, proxy.Config{
		Name: "hub", Libraries: []proxy.Library{{Name: demoLibrary, Location: shown.location}},
		CacheBytes: int64(proxyCache), Revalidate: time.Minute,
	})
	if err != nil {
		return err
	}
	for _, room := range demoRooms {
		if _, err := d.swarm.AddPeer(ctx, hub, peer.Config{Name: room, CacheBytes: int64(demoPeerCache), UploadRate: int64(demoUpload)}); err != nil {
			return err
		}
	}

	fmt.Fprintln(options.Progress, "Spreading the video over the peers, as a first viewer would.")
	first := name.Name{Library: demoLibrary, Path: shown.path, Query: shown.query}
	filling, cancel := context.WithTimeout(ctx, demoFill)
	defer cancel()
	files, err := hub.Now().Prefetch(filling, cmp.Or(shown.url, first.Display()))
	if ctx.Err() != nil || err != nil && filling.Err() == nil {
		return errors.Join(ctx.Err(), err)
	}

	viewer, err := d.swarm.AddPeer(ctx, hub, peer.Config{
		Name: "this computer", CacheBytes: int64(demoPeerCache), UploadRate: int64(demoUpload), HTTP: options.HTTP,
	})
	if err != nil {
		return err
	}
	endpoint, err := datadir.Find(hub.Config.DataDir, "coproxy")
	if err != nil {
		return err
	}
	own, err := datadir.Find(viewer.Config.DataDir, "copeer")
	if err != nil {
		return err
	}
	d.Page, d.Settings, d.Dashboard = own.URL+"/", own.URL+"/#token="+own.Token, endpoint.URL+"/#token="+endpoint.Token
	if !first.IsFolder() && (len(files) != 1 || files[0].Name == first.Display()) {
		d.Video = d.Page + "v/" + first.String()
		// A video that the peers do not hold whole would only stall behind the link.
		if d.link != nil && len(files) == 1 && files[0].Held == files[0].Size {
			d.link.narrow(DemoUplink)
			d.Direct, d.Cold = d.origin.URL+first.EscapedPath(), d.Video+"?unwatched"
		}
		if shown.crowded {
			watch := "watch=" + url.QueryEscape(first.String())
			d.Page, d.Settings = d.Page+"#"+watch, d.Settings+"&"+watch
		}
	}
	return nil
}

// Close stops the demo and deletes its files.
func (d *Demo) Close() error {
	err := d.swarm.Close()
	if d.origin != nil {
		err = errors.Join(err, d.origin.Close())
	}
	return errors.Join(err, os.RemoveAll(d.swarm.Dir))
}
