package origin

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"maps"
	"net/http"
	"net/netip"
	"net/url"
	"slices"
	"strings"
	"sync"
	"time"

	"golang.org/x/net/idna"

	"github.com/copacc/copacc/internal/name"
	"github.com/copacc/copacc/proxy/internal/uplink"
)

// sitePause is how long a site's own response, such as a WebSocket, may bring nothing.
const sitePause = 24 * time.Hour

// hostNames allows underscores, which browsers do too.
var hostNames = idna.New(idna.MapForLookup(), idna.StrictDomainName(false), idna.VerifyDNSLength(true))

func (l *Library) configureFront(names []string) error {
	switch {
	case len(names) == 0:
		return nil
	case l.server == nil:
		return errors.New("a directory has no site to stand in front of; give the library a URL, or leave front out")
	case l.server.signsIn:
		return errors.New("under front each visitor signs in at the site; leave out the library's own token, user or credentials")
	}
	for _, text := range names {
		host, err := hostNames.ToASCII(strings.TrimSuffix(strings.TrimSpace(text), "."))
		if _, notAddress := netip.ParseAddr(host); err != nil || strings.ContainsAny(host, ":/*@?#, \\") {
			return fmt.Errorf("%q is no host name for front; write it like courses.school.example, without a scheme, port, path or *", text)
		} else if notAddress == nil || host == "localhost" {
			return fmt.Errorf("%s is how the dashboard and the commands reach the proxy; give front the site's host name", host)
		}
		l.server.front = append(l.server.front, host)
	}
	return nil
}

// Front returns the host names under which the proxy answers as this origin.
func (l *Library) Front() []string {
	if l.server == nil {
		return nil
	}
	return l.server.front
}

// Fronts reports whether a Host field has one of those names.
func (l *Library) Fronts(host string) bool { return l.server != nil && l.server.fronts(host) }

func (s *server) fronts(host string) bool {
	return slices.Contains(s.front, strings.ToLower(strings.TrimSuffix((&url.URL{Host: host}).Hostname(), ".")))
}

// AtOrigin returns where the origin has what a visitor asked for under a fronted name.
func (l *Library) AtOrigin(asked *url.URL) *url.URL { return l.server.atOrigin(asked) }

func (s *server) atOrigin(asked *url.URL) *url.URL {
	u := *asked
	u.Scheme, u.Host, u.User = s.base.Scheme, s.base.Host, nil
	return &u
}

// site returns the fronted name under which a viewer has asked, or "".
func (v *Viewer) site() string {
	if v == nil {
		return ""
	}
	return v.Header.Get("Host")
}

// RoundTrip sends a visitor's request for an address from AtOrigin as it is, whatever
// its method. It follows no redirect and never tries again. The uplink counts the response.
func (l *Library) RoundTrip(req *http.Request) (*http.Response, error) {
	s, ctx := l.server, req.Context()
	req = req.Clone(ctx)
	maps.Copy(req.Header, s.secrets)
	req.Host = cmp.Or(s.secrets.Get("Host"), req.Host)
	s.keepSpelling(req)
	transfer := l.path.Begin()
	// A page's path may say who is reading it, so the dashboard gets none.
	transfer.Claim(uplink.Claim{Purpose: uplink.Passing, File: name.Name{Library: l.name}.Display()})
	res, err := s.roundTrip(ctx, req, usage{transfer: transfer, length: -1, pause: sitePause, patient: true, page: true})
	if err != nil {
		transfer.Rest()
		failure, _ := l.server.connectionFailure(err)
		return nil, failure
	}
	raw, stop := res.Body, context.AfterFunc(ctx, func() { res.abort(context.Canceled) })
	body := siteBody{Reader: res.body, close: sync.OnceValue(func() error {
		stop()
		defer transfer.Rest()
		defer res.body.Close()
		defer res.abort(context.Canceled)
		return raw.Close()
	})}
	if conn, upgraded := raw.(io.Writer); upgraded {
		res.Body = upgradedBody{body, conn}
	} else {
		res.Body = body
	}
	return res.Response, nil
}

type siteBody struct {
	io.Reader
	close func() error
}

func (b siteBody) Close() error { return b.close() }

// upgradedBody is a connection that has left HTTP, as for a WebSocket.
type upgradedBody struct {
	siteBody
	io.Writer
}
