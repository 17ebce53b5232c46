package rig

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/copacc/copacc/integration/netns"
	"github.com/copacc/copacc/internal/api"
	"github.com/copacc/copacc/internal/testenv"
	"github.com/copacc/copacc/internal/units"
)

// Site is a network namespace with a thin link to a second one, in which nginx
// serves a directory.
type Site struct {
	Near, Far *netns.Host
	Link      *netns.Link
	// Origin is nginx's address, and ends in a slash.
	Origin string

	t testing.TB
}

// NewSite serves a directory behind a link.
func NewSite(t testing.TB, dir string, rate units.Rate, roundTrip time.Duration) *Site {
	t.Helper()
	s := &Site{t: t, Near: netns.NewHost(t), Far: netns.NewHost(t)}
	s.Link = netns.NewLink(s.Near, s.Far, rate, roundTrip)
	s.Origin = Nginx(t, s.Far, s.Link.Far+":80", "", fmt.Sprintf("root %q;", dir))
	return s
}

// Nginx starts a server inside a namespace, with directives for its http block and
// for its one location, and returns its URL.
func Nginx(t testing.TB, host *netns.Host, address, http, location string) string {
	t.Helper()
	program, home := testenv.Need(t, "nginx", "/usr/sbin/nginx"), t.TempDir()
	config := fmt.Sprintf(`daemon off; master_process off; pid pid; error_log errors; events {}
		http { access_log off; sendfile on; keepalive_requests 100000;
			client_body_temp_path t; proxy_temp_path t; fastcgi_temp_path t; uwsgi_temp_path t; scgi_temp_path t;
			types { video/mp4 mp4 m4s; video/webm webm; application/vnd.apple.mpegurl m3u8; application/dash+xml mpd; }
			%s server { listen %s; location / { %s } } }`, http, address, location)
	if err := os.WriteFile(filepath.Join(home, "nginx.conf"), []byte(config), 0o600); err != nil {
		t.Fatal(err)
	}
	host.Start(program, "-p", home, "-e", filepath.Join(home, "errors"), "-c", "nginx.conf")
	testenv.Eventually(t, "nginx listens", func() bool {
		conn, err := host.Dial(t.Context(), "tcp", address)
		return err == nil && conn.Close() == nil
	})
	return "http://" + address + "/"
}

// StartProxy runs a proxy at the near end, with the origin as its library "films".
func (s *Site) StartProxy(flags ...string) *Proxy {
	s.t.Helper()
	return s.startProxy(s.Near, flags)
}

// StartFarProxy runs it at the far end, so that the link lies between it and its peers.
func (s *Site) StartFarProxy(flags ...string) *Proxy {
	s.t.Helper()
	return s.startProxy(s.Far, append(flags, "--listen", "/ip4/"+s.Link.Far+"/tcp/0"))
}

func (s *Site) startProxy(host *netns.Host, flags []string) *Proxy {
	return startDaemon[api.ProxyStatus](s.t, Current(s.t), host, "coproxy", "serve", append(flags, "--origin", "films="+s.Origin))
}

// StartPeer runs a peer at the near end.
func (s *Site) StartPeer(home *Proxy, flags ...string) *Peer {
	s.t.Helper()
	if flags = append(flags, "--join", home.Must("invite")); home.host != s.Near {
		flags = append(flags, "--listen", "/ip4/"+s.Link.Near+"/tcp/0")
	}
	return startDaemon[api.PeerStatus](s.t, Current(s.t), s.Near, "copeer", "run", flags)
}

// expose notes a gateway's address, and for one inside a namespace opens a way to it.
func (d *Daemon[Status]) expose(url string) {
	if url == d.Inside {
		return
	}
	if d.URL, d.Inside = url, url; d.host != nil {
		d.URL = "http://" + d.host.Expose(strings.TrimPrefix(url, "http://"))
	}
}
