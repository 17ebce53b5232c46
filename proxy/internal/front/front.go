// Package front answers under a site's own host names. It hands the requests for
// videos to the gateway, and passes everything else to the site and back as it is.
package front

import (
	"crypto/rand"
	"errors"
	"fmt"
	"log/slog"
	"net/http"
	"net/http/httputil"
	"slices"
	"strings"

	"github.com/copacc/copacc/internal/httpcache"
	"github.com/copacc/copacc/internal/name"
	"github.com/copacc/copacc/proxy/internal/origin"
	"github.com/copacc/copacc/wire"
)

// loopField marks the requests that have passed (RFC 8586). Via would do, but
// nginx stops compressing pages for a request that has one.
const loopField = "Cdn-Loop"

var errVideo = errors.New("the response is a video")

// Config sets up a Front.
type Config struct {
	// Library returns the one that fronts a Host field, or nil.
	Library func(host string) *origin.Library
	// Play answers a request from the swarm, or sends nothing and reports false.
	Play func(http.ResponseWriter, *http.Request, name.Name) bool
	Log  *slog.Logger
}

// Front stands in front of all of a proxy's sites.
type Front struct {
	Config
	mark   string
	videos videos
}

// New returns a Front.
func New(config Config) *Front { return &Front{Config: config, mark: "copacc; id=" + rand.Text()} }

// Serve answers a request if it is for a fronted name, and reports whether it is.
func (f *Front) Serve(w http.ResponseWriter, r *http.Request) bool {
	library := f.Library(r.Host)
	if library == nil {
		return false
	}
	if has(r.Header[loopField], f.mark) {
		w.Header().Set("Cache-Control", "no-store")
		http.Error(w, "the library's location leads back to this proxy; its operator must let the proxy reach the real site", http.StatusLoopDetected)
		return true
	}
	if r.TLS != nil || r.Header.Get("X-Forwarded-Proto") != "https" {
		r.Header.Set("X-Forwarded-Proto", scheme(r))
	}
	n, playable := library.NameOf(library.AtOrigin(r.URL))
	// A proxy's own request may be this one's, and would then wait for itself.
	playable = playable && onlyReads(r) && !isPlaylist(n) && !has(r.Header["Via"], httpcache.Via)
	switch identity := library.Identity(n); {
	case !playable:
	case suggestsVideo(r, n) || f.videos.has(identity):
		if f.Play(w, r, n) {
			f.videos.add(identity)
			return true
		}
	case !f.pass(w, r, library, isFilm):
		return true
	default:
		if f.videos.add(identity); f.Play(w, r, n) {
			return true
		}
	}
	f.pass(w, r, library, func(*http.Response) bool { return false })
	return true
}

// pass lets the site answer. It drops a response that is unwanted, and reports whether it has.
func (f *Front) pass(w http.ResponseWriter, r *http.Request, library *origin.Library, unwanted func(*http.Response) bool) (dropped bool) {
	relay := httputil.ReverseProxy{
		Transport: library, FlushInterval: -1, ErrorLog: slog.NewLogLogger(f.Log.Handler(), slog.LevelDebug),
		Rewrite: func(p *httputil.ProxyRequest) {
			p.Out.URL = library.AtOrigin(p.In.URL)
			p.Out.Header.Set("X-Forwarded-Proto", p.In.Header.Get("X-Forwarded-Proto"))
			p.Out.Header.Add(loopField, f.mark)
		},
		ModifyResponse: func(res *http.Response) error {
			if dropped = unwanted(res); dropped {
				return errVideo
			}
			if res.Header["Content-Type"] == nil {
				w.Header()["Content-Type"] = nil // or net/http would guess one
			}
			return nil
		},
		ErrorHandler: func(w http.ResponseWriter, _ *http.Request, err error) {
			if !dropped {
				fail(w, err)
			}
		},
	}
	relay.ServeHTTP(w, r)
	return dropped
}

func fail(w http.ResponseWriter, err error) {
	status := http.StatusBadGateway
	if wire.CauseOf(err) == wire.Cause_CAUSE_TIMEOUT {
		status = http.StatusGatewayTimeout
	}
	w.Header().Set("Cache-Control", "no-store")
	http.Error(w, fmt.Sprint("This site cannot be reached: ", err), status)
}

func scheme(r *http.Request) string {
	if r.TLS != nil {
		return "https"
	}
	return "http"
}

func has(values []string, text string) bool {
	return slices.ContainsFunc(values, func(value string) bool { return strings.Contains(value, text) })
}
