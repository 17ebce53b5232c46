package supply

import (
	"bytes"
	"context"
	"io"
	"net/http"
	"net/url"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/copacc/copacc/internal/media/playlist"
	"github.com/copacc/copacc/internal/name"
	"github.com/copacc/copacc/proxy/internal/origin"
	"github.com/copacc/copacc/proxy/internal/titles"
	"github.com/copacc/copacc/wire"
)

const (
	// directoryHost stands in the URL of a playlist in a directory.
	directoryHost = "directory.invalid"
	// mirrorLife is how long it is believed that an origin redirects a folder, or does not.
	mirrorLife = time.Hour
	// mirrorPatience is how long a viewer waits to learn that, from an origin that is near.
	mirrorPatience = 100 * time.Millisecond
)

// ownURL returns where a file is, as far as a player would know.
func ownURL(q request) *url.URL {
	if own := q.library.URL(q.asked); own != nil {
		return own
	}
	return &url.URL{Scheme: "http", Host: directoryHost, Path: "/" + q.asked.Path}
}

// baseOf returns where a playlist's relative links start: where its redirects
// ended. If the origin sends those links to the same place, they stay in the
// library, to be cached.
func (s *Supply) baseOf(q request, movedTo *url.URL, body []byte) *url.URL {
	if movedTo == nil {
		return ownURL(q)
	}
	if _, inside := s.Titles.Libraries.NameOf(movedTo); !inside && strings.HasSuffix(movedTo.Path, "/"+q.asked.Path) && s.mirrors(q, movedTo, body) {
		return ownURL(q)
	}
	return movedTo
}

// mirrorTable remembers whether an origin redirects a playlist's neighbours as it does the playlist.
type mirrorTable struct {
	mu      sync.Mutex
	known   map[string]bool
	started time.Time
}

// mirrors tries a playlist's first relative link at the origin. It reports false
// while the answer is not in.
func (s *Supply) mirrors(q request, movedTo *url.URL, body []byte) bool {
	m, key := &s.mirrored, q.asked.Library+" "+movedTo.Host+strings.TrimSuffix(movedTo.Path, q.asked.Path)
	m.mu.Lock()
	if time.Since(m.started) > mirrorLife || len(m.known) >= titles.MaxPlaylists {
		m.known, m.started = map[string]bool{}, time.Now()
	}
	mirrored, known := m.known[key]
	m.mu.Unlock()
	link, found := firstLink(q, body)
	if known || !found {
		return mirrored
	}
	waiting, cancel := context.WithTimeout(q.ctx, mirrorPatience)
	defer cancel()
	r, _ := s.flights.do(waiting, s.Env, "mirror "+key, func(ctx context.Context) (Resolution, error) {
		viewer := q.library.Viewer(link, q.viewer.Header).Selecting(http.Header{"Range": {"bytes=0-0"}})
		res, err := q.library.Forward(ctx, viewer, lookup(q))
		if err == nil {
			_ = res.Body.Close()
		}
		mirrored := err == nil && res.MovedTo != nil && res.MovedTo.Host == movedTo.Host && strings.HasSuffix(res.MovedTo.Path, "/"+link.Path)
		if !isOutage(err) {
			m.mu.Lock()
			defer m.mu.Unlock()
			m.known[key] = mirrored
		}
		return Resolution{shared: mirrored}, nil
	})
	return r.shared
}

func firstLink(q request, body []byte) (name.Name, bool) {
	parsed, err := playlist.Parse(body, ownURL(q))
	if err != nil {
		return name.Name{}, false
	}
	links := parsed.Playlists
	if len(parsed.Renditions) > 0 && len(parsed.Renditions[0].Parts) > 0 {
		links = append(links, parsed.Renditions[0].Parts[0].URL)
	}
	for _, link := range links {
		if target, err := url.Parse(link); err == nil {
			return q.library.NameOf(target)
		}
	}
	return name.Name{}, false
}

// linkTo returns the link by which a player reaches a target: through the gateway
// if it is in a library, and else directly.
func (s *Supply) linkTo(q request, target *url.URL, role playlist.Role) (string, bool) {
	n, inside := q.library.NameOf(target)
	if target.Host == directoryHost {
		var err error
		n, err = name.Parse(url.PathEscape(q.asked.Library) + target.EscapedPath())
		return "/v/" + n.String(), err == nil
	}
	if !inside {
		n, inside = s.Titles.Libraries.NameOf(target)
	}
	if !inside || role == playlist.RoleLicence { // a gateway takes no POST
		return target.String(), true
	}
	return "/v/" + n.Address(), true
}

// rewrite returns a playlist for its viewer. One that cannot be read passes as it
// is. If its meaning depends on its address, and that has moved, the player is sent there.
func (s *Supply) rewrite(q request, f *fetched, cacheStatus string, cookies []string) (Resolution, error) {
	base, err := url.Parse(f.Base)
	if err != nil {
		return Resolution{}, err
	}
	r := Resolution{Status: http.StatusOK, Header: headerOf(f.stored, cacheStatus, cookies)}
	rewritten, err := playlist.Rewrite(f.Body, base, func(target *url.URL, role playlist.Role) (string, bool) { return s.linkTo(q, target, role) })
	if own := ownURL(q); (err != nil || rewritten.NeedsAddress) && q.player != nil && cacheStatus != "hit" &&
		(base.Host != own.Host || base.Path != own.Path || base.RawQuery != own.RawQuery) {
		location, _ := s.linkTo(q, base, playlist.RolePlaylist)
		a := origin.Answer{Cookies: cookies}
		a.Header = http.Header{"Location": {location}, "Cache-Control": {"no-store"}, "Content-Length": {"0"}}
		return Resolution{Status: http.StatusFound, Header: passedHeader(a, "fwd=bypass"), Body: http.NoBody}, nil
	}
	if err != nil {
		s.Log.Debug("a playlist passes as it is", "name", q.identity.Display(), "cause", err)
		r.Header.Set("Content-Length", strconv.Itoa(len(f.Body)))
		r.Body = io.NopCloser(bytes.NewReader(f.Body))
		return r, nil
	}
	r.Document = &wire.Document{Name: q.identity.String(), Body: rewritten.Body, ContentType: "application/vnd.apple.mpegurl"}
	if playlist.Sniff(rewritten.Body) == playlist.DASH {
		r.Document.ContentType = "application/dash+xml"
	}
	if cacheStatus == "hit" {
		r.Document.LastingUnixMs = lasting(q, f)
	}
	return r, nil
}
