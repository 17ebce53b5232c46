package origin

import (
	"cmp"
	"context"
	"errors"
	"maps"
	"math/rand/v2"
	"net/http"
	"net/http/cookiejar"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/copacc/copacc/internal/httpcache"
	"github.com/copacc/copacc/wire"
)

const (
	// maxRedirects is what browsers allow.
	maxRedirects = 20
	// firstBackoff doubles with each retry: a refused connection is given up
	// after about 0.7 s, and a busy origin after about 3 s.
	firstBackoff = 100 * time.Millisecond
	maxRetries   = 3
	maxBusy      = 5
	// maxCrowded bounds the retries while the origin serves our other requests.
	maxCrowded = 30 * time.Second
	// maxAwaited bounds the retries before a viewer gets the origin's own answer.
	maxAwaited = 2 * time.Second
	// livePause is how long a body that passes through may bring nothing.
	livePause = 10 * time.Minute
)

// get asks until the origin gives a usable reply, or more tries are pointless.
func (s *server) get(ctx context.Context, q request) (*reply, error) {
	began, received := time.Now(), s.received.Load()
	if q.viewer != nil {
		q.name = q.viewer.Name
	} else {
		q.viewer = &Viewer{Name: q.name}
		q.viewer.jar, _ = cookiejar.New(nil) // it never fails
	}
	file := q.name.Display()
	for attempt := 0; ; attempt++ {
		// An origin that limits connections is busy with our own transfers, and
		// will have room when one of them ends.
		if now := s.received.Load(); attempt == maxBusy && now != received && time.Since(began) < maxCrowded {
			attempt, received = maxRetries, now
		}
		if err := s.health.admit(ctx, s.library, file); err != nil {
			return nil, err
		}
		res, again, err := s.follow(ctx, q, attempt < maxRetries)
		if err != nil {
			q.stumbled(attempt)
		} else if q.doubt(res) {
			res.close()
			attempt--
			continue
		} else {
			var r *reply
			if r, err = s.interpret(res, q); err == nil {
				s.health.served()
				return r, nil
			}
			if q.rephrase(res, attempt) {
				res.close()
				attempt--
				continue
			}
			again, err = s.reconsider(res, &q, attempt, err)
			if failure, ok := errors.AsType[*wire.Failure](err); ok && q.awaited && failure.Status != 0 {
				// An error with a lifetime is meant. One that our own transfers cause will pass.
				lifetime, meant := httpcache.Rules{}.Lifetime(httpcache.Response{Header: res.Header, Received: time.Now()})
				crowded := s.received.Load() != received && (res.StatusCode == http.StatusServiceUnavailable || res.StatusCode == http.StatusTooManyRequests)
				wait := retryAfter(res.Header)
				if again = again && (crowded && lifetime == 0 && wait <= maxAwaited || !meant && time.Since(began)+wait < maxAwaited); !again {
					err = s.refusalOf(ctx, res, failure)
				}
			}
			res.close()
		}
		if !again {
			return nil, err
		}
		backoff := firstBackoff << attempt
		if err := sleep(ctx, backoff-rand.N(backoff/4)); err != nil {
			return nil, err
		}
	}
}

// reconsider decides what to do about a response that was of no use. It may
// change the request.
func (s *server) reconsider(res *response, q *request, attempt int, err error) (again bool, _ error) {
	switch status := res.StatusCode; {
	case errors.Is(err, errBadRange):
		// The whole file is still good where a range of it is not.
		again = q.ranged()
		q.from, q.to = 0, 0
		return again, Unusable{unavailable("the origin's Content-Range for %s makes no sense", q.name.Display())}
	case status == http.StatusTooManyRequests || status == http.StatusServiceUnavailable:
		wait := retryAfter(res.Header)
		// A limit on one viewer must not hold up the others.
		if personal := q.viewer.Personal(); personal && status == http.StatusTooManyRequests {
			return attempt < maxBusy && wait == 0, statusFailure(q.name, status, wait)
		}
		s.health.pause(q.viewer.Name.Display(), wait)
		s.onBusy()
		return attempt < maxBusy && wait <= maxPatience, statusFailure(q.name, status, wait)
	case status == http.StatusForbidden || status == http.StatusUnauthorized:
		// A signed URL has expired. Each try starts at the origin, which signs anew.
		return res.redirected && !q.head && attempt < maxRetries-1, err
	case status == http.StatusInternalServerError || status == http.StatusBadGateway ||
		status == http.StatusGatewayTimeout || status == http.StatusRequestTimeout:
		q.stumbled(attempt)
		return !q.head && attempt < maxRetries, err
	}
	return false, err
}

// follow sends a request and follows its redirects. It never remembers where
// they led, so a signed URL is always fresh.
func (s *server) follow(ctx context.Context, q request, mayRetry bool) (_ *response, again bool, _ error) {
	u, began, cookies, slashAdded, guarded := s.signedURL(q.name), time.Now(), []string(nil), false, false
	if q.at != nil {
		u = q.at
	}
	for hop := range maxRedirects + 1 {
		sent := time.Now()
		res, err := s.send(ctx, q, u)
		if err == nil && s.mayKnowSecrets(u) && s.account.challenged(res.Response) {
			res.close()
			res, err = s.send(ctx, q, u)
		}
		switch {
		case err != nil && ctx.Err() != nil:
			return nil, false, interrupted(ctx)
		case err != nil && s.ctx.Err() != nil:
			return nil, false, errClosed()
		case err != nil:
			failure, transient := s.connectionFailure(err)
			if hop > 0 {
				failure = wire.Fail(failure.Cause, "after a redirect, %s", failure.Message)
			}
			file := q.viewer.Name.Display()
			again = transient && mayRetry && !q.head && !s.health.isDown(file)
			// An origin that hangs up on HEAD is not down.
			if !again && hop == 0 && (!q.head || !transient) && s.health.markDown(sent, failure, file, reached(err), transient) {
				s.log.Warn("the origin is down", "why", failure.Message)
			}
			return nil, again, failure
		}
		if s.health.markUp() {
			s.log.Info("the origin is back")
		}
		if hop == 0 && isObjectStore(res.Header) {
			s.objectStore.Store(true)
		}
		cookies = append(cookies, s.takeCookies(q.viewer, u, res)...)
		location := res.Header.Get("Location")
		if res.StatusCode/100 != 3 || res.StatusCode == http.StatusNotModified || location == "" {
			if slashAdded && (res.StatusCode/100 == 4 || IsText(res.Header.Get("Content-Type"))) {
				res.close()
				return nil, false, notAFile(q.name)
			}
			res.redirected, res.requested, res.cookies, res.guarded = hop > 0, began, cookies, guarded
			return res, false, nil
		}
		res.close()
		next := resolve(u, location)
		if next == nil {
			return nil, false, unavailable("the origin redirects %s to something other than an HTTP address", q.name.Display())
		}
		if s.fronts(next.Host) && (q.viewer.site() != "" || !s.fronts(s.base.Host)) {
			next = s.atOrigin(next) // that name may lead to this proxy
		}
		rules, redirect := httpcache.Rules{Heuristic: time.Hour}, httpcache.Response{Status: http.StatusOK, Header: res.Header, Received: sent}
		lifetime, _ := rules.Lifetime(redirect)
		guarded = guarded || lifetime == 0 || !rules.Storable(nil, redirect)
		slashAdded = !q.name.IsFolder() && next.Path == u.Path+"/"
		u = next
	}
	return nil, false, unavailable("the origin redirects %s more than %d times", q.name.Display(), maxRedirects)
}

// send makes one request, whose body outlives ctx.
func (s *server) send(ctx context.Context, q request, u *url.URL) (*response, error) {
	req := &http.Request{Method: http.MethodGet, URL: u, Header: http.Header{"User-Agent": {"copacc"}, "Accept": {"*/*"}}, Close: q.hangUp}
	if q.head {
		req.Method = http.MethodHead
	}
	q.viewer.addTo(req.Header, u, s.mayKnowSecrets(u))
	req.Header["Via"] = slices.Concat(req.Header["Via"], []string{httpcache.Via})
	maps.Copy(req.Header, q.header())
	s.keepSpelling(req)
	if s.mayKnowSecrets(u) {
		s.addSecrets(req.Header)
		if strings.EqualFold(u.Hostname(), s.base.Hostname()) {
			req.Host = cmp.Or(s.secrets.Get("Host"), q.viewer.site())
		}
		s.account.sign(req)
	}
	if password, ok := u.User.Password(); ok { // a redirect has brought its own
		req.SetBasicAuth(u.User.Username(), password)
	}
	use := usage{transfer: q.transfer, file: q.name, length: -1, page: q.listing}
	if q.verbatim {
		use.pause = livePause
	}
	if q.ranged() || q.head {
		use.length = q.to - q.from
	}
	if q.stretch {
		// A library's first connection is what tells the origin's distance.
		use.connected = func() {
			least, most := q.transfer.Lengths()
			q.to = q.from + min(max(q.to-q.from, least), most)
			req.Header["Range"] = q.header()["Range"]
		}
	}
	return s.roundTrip(ctx, req, use)
}

// keepSpelling has a path sent as it is, where net/url would spell it another way.
func (s *server) keepSpelling(req *http.Request) {
	u := *req.URL
	// Two slashes at the start of an opaque path would be read as a host.
	if u.RawPath == "" || u.RawPath == u.EscapedPath() || strings.HasPrefix(u.RawPath, "//") {
		return
	}
	if u.Opaque = u.RawPath; u.Scheme == "http" && s.forwardProxy(req.URL) != nil {
		u.Opaque = "//" + u.Host + u.RawPath
	}
	req.URL = &u
}

// takeCookies gives a viewer the cookies of a response, and returns the origin's own for its player.
func (s *server) takeCookies(v *Viewer, u *url.URL, res *response) (fields []string) {
	v.jar.SetCookies(u, res.Cookies())
	for _, field := range res.Header["Set-Cookie"] {
		if v.site() == "" {
			field = s.gatewayCookie(field)
		}
		if field != "" && s.mayKnowSecrets(u) {
			fields = append(fields, field)
		}
	}
	return fields
}

func (q request) header() http.Header {
	h := http.Header{"Accept-Encoding": {"identity"}}
	if q.verbatim {
		maps.Copy(h, q.viewer.Selection)
	} else if q.ranged() && q.loose == openEnded {
		h.Set("Range", httpcache.Span{From: q.from, To: -1}.Range())
	} else if q.ranged() && q.loose == exact {
		h.Set("Range", httpcache.Span{From: q.from, To: q.to}.Range())
	}
	if q.ifMatch != "" {
		h.Set("If-Match", q.ifMatch)
	}
	if q.ifNoneMatch != "" {
		h.Set("If-None-Match", q.ifNoneMatch)
	}
	return h
}

// retryAfter reads a Retry-After header, a date by the origin's own clock.
func retryAfter(h http.Header) time.Duration {
	text := strings.TrimSpace(h.Get("Retry-After"))
	if seconds, err := strconv.ParseUint(text, 10, 32); err == nil {
		return min(time.Duration(seconds)*time.Second, maxPause)
	}
	if when, err := http.ParseTime(text); err == nil {
		return min(max(when.Sub(dateOf(h)), 0), maxPause)
	}
	return 0
}

func dateOf(h http.Header) time.Time {
	if date, err := http.ParseTime(h.Get("Date")); err == nil {
		return date.UTC()
	}
	return time.Now().UTC().Truncate(time.Second)
}
