package gateway

import (
	"bytes"
	"cmp"
	"errors"
	"io"
	"mime"
	"net/http"
	"net/url"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/copacc/copacc/internal/exchange"
	"github.com/copacc/copacc/internal/fetch"
	"github.com/copacc/copacc/internal/httpcache"
	"github.com/copacc/copacc/internal/name"
	"github.com/copacc/copacc/wire"
)

const (
	// maxRanges bounds the ranges of one request. Players send one.
	maxRanges = 16
	// maxRequest bounds a player's address and fields, so that they fit a Question.
	maxRequest = wire.MaxSmallMessage - wire.MaxName - 512
)

// siteField matches the fields of a response that speak for a whole site, and
// would here speak for the gateway.
var siteField = regexp.MustCompile(`^(Access-Control-.*|Cross-Origin-.*|Alt-Svc|Clear-Site-Data|Nel|Refresh|Report-To|Reporting-Endpoints|` +
	`Service-Worker-Allowed|Strict-Transport-Security|X-Content-Type-Options|X-Accel-.*)$`)

// playing is one request for a file.
type playing struct {
	*Server
	w http.ResponseWriter
	r *http.Request
	// name is without download=1, which is the gateway's own.
	name     name.Name
	download bool
	// asSite is set under a fronted name, where the gateway speaks as the origin.
	asSite  bool
	request *wire.Request
}

// serveFile answers /v/LIBRARY/PATH.
func (s *Server) serveFile(w http.ResponseWriter, r *http.Request, encoded string) {
	if isPreflight(r) {
		servePreflight(w, r)
		return
	}
	if r.Method != http.MethodGet && r.Method != http.MethodHead {
		w.Header().Set("Allow", "GET, HEAD")
		http.Error(w, "videos can only be read", http.StatusMethodNotAllowed)
		return
	}
	if strings.Count(r.Header.Get("Range"), ",") >= maxRanges {
		http.Error(w, "too many ranges in one request", http.StatusRequestedRangeNotSatisfiable)
		return
	}
	asked, err := name.Parse(encoded + "?" + r.URL.RawQuery)
	if err != nil {
		http.Error(w, err.Error(), statusOf(err))
		return
	}
	p := &playing{Server: s, w: w, r: r, name: asked}
	parameters := strings.Split(asked.Query, "&")
	p.download = slices.Contains(parameters, "download=1")
	p.name.Query = strings.Join(slices.DeleteFunc(parameters, func(p string) bool { return p == "download=1" }), "&")
	if s.hasToken(r) {
		asked = p.name // it was the node's own command that added it
	}
	if p.request = (&wire.Request{Address: asked.Address(), Fields: exchange.Fields(s.forOrigin(r))}); proto.Size(p.request) > maxRequest {
		http.Error(w, "the request's address and headers are too long; clear the player's cookies for this gateway", http.StatusRequestHeaderFieldsTooLarge)
		return
	}
	if err := p.play(); err != nil && r.Context().Err() == nil {
		p.fail(err)
	}
}

// play returns an error only if it has sent nothing.
func (p *playing) play() (err error) {
	// While nothing has been sent, the viewer can have a new version. A file that
	// changes again is still being written.
	for try := 0; try == 0 || try < 3 && wire.CauseOf(err) == wire.Cause_CAUSE_CHANGED; try++ {
		p.request.Growing = try == 2
		err = p.serve()
	}
	return err
}

// forOrigin returns a player's fields without those that are about the gateway.
func (s *Server) forOrigin(r *http.Request) http.Header {
	h := httpcache.EndToEnd(r.Header)
	if s.hasToken(r) {
		h.Del("Authorization")
	}
	for _, field := range []string{"Origin", "Referer"} {
		if page, err := url.Parse(h.Get(field)); err != nil || page.Host == r.Host {
			h.Del(field)
		}
	}
	return h
}

func (p *playing) fail(err error) {
	if p.name.IsFolder() && p.name.Query == "" {
		http.Redirect(p.w, p.r, "/playlist.m3u?name="+url.QueryEscape(p.name.String()), http.StatusFound)
		return
	}
	p.Log.Debug("cannot serve", "name", p.name.Display(), "error", err)
	status := statusOf(err)
	if failure, ok := errors.AsType[*wire.Failure](err); ok && failure.Status >= http.StatusBadRequest && failure.Status < 600 {
		if status = int(failure.Status); failure.RetryMs > 0 {
			p.w.Header().Set("Retry-After", strconv.Itoa(int(failure.RetryMs+999)/1000))
		}
	}
	p.w.Header().Set("Cache-Control", "no-store")
	http.Error(p.w, err.Error(), status)
}

func (p *playing) viewer() fetch.Viewer {
	return fetch.Viewer{Client: clientAddr(p.r).String(), Download: p.download}
}

// serve returns an error only if it has sent nothing.
func (p *playing) serve() error {
	asked := time.Now()
	from, _, _ := strings.Cut(strings.TrimPrefix(p.r.Header.Get("Range"), "bytes="), "-")
	if offset, err := strconv.ParseInt(from, 10, 64); err == nil && offset > 0 {
		p.Fetcher.Anticipate(p.name.String(), p.viewer(), offset)
	}
	file, err := p.Library.Resolve(p.r.Context(), p.name.String(), p.request)
	switch {
	case err != nil:
		return err
	case p.asSite && !p.suitsSite(file):
		if file.Body != nil {
			_ = file.Body.Close()
		}
		return errNoVideo
	case file.Body != nil:
		defer file.Body.Close()
		return p.pass(file)
	case file.Document != nil:
		// Its bytes are no longer the origin's, and a live one must never be kept.
		h := p.w.Header()
		p.describe(h, file.Header, file.Document.ContentType)
		for _, field := range []string{"ETag", "Last-Modified", "Expires", "Content-Encoding", "Content-MD5", "Content-Digest", "Repr-Digest"} {
			h.Del(field)
		}
		h.Set("Cache-Control", "no-store")
		http.ServeContent(p.w, p.r, "", time.Time{}, bytes.NewReader(file.Document.Body))
		return nil
	}

	title := file.Title
	plain, reader, done, err := p.open(file, asked)
	if err != nil {
		return err
	}
	defer done()
	held := &heldResponse{w: p.w, header: p.w.Header().Clone(), status: file.Status, reader: reader}
	p.describe(held.header, file.Header, cmp.Or(file.Header.Get("Content-Type"), title.ContentType))
	if held.header["Cache-Control"] == nil && held.header["Expires"] == nil {
		held.header.Set("Cache-Control", "private, no-cache")
	}
	if held.header["Etag"] == nil {
		held.header.Set("ETag", `"`+title.ID().String()+`"`)
	}
	if held.header["Content-Encoding"] != nil { // a mere label, for which ServeContent would leave the length out
		held.header.Set("Content-Length", strconv.FormatInt(title.Size, 10))
	}
	modified, err := http.ParseTime(held.header.Get("Last-Modified"))
	if err != nil && title.ModifiedUnix > 0 {
		modified = time.Unix(title.ModifiedUnix, 0)
	}
	held.content = &guardedReader{Reader: plain}
	defer held.content.stop()
	http.ServeContent(held, p.r, "", modified, held.content)
	return p.finish(held)
}

// finish ends a response. One that cannot be completed is cut, so that the player knows.
func (p *playing) finish(held *heldResponse) error {
	if held.released && wire.CauseOf(held.err) == wire.Cause_CAUSE_CHANGED {
		held.err = p.carryOn(held)
	}
	switch {
	case held.err == nil:
		held.release()
	case !held.released:
		return held.err
	default:
		if p.r.Context().Err() == nil && !held.clientGone && !errors.Is(held.err, errLapsed) {
			p.Log.Warn("a response was cut short", "name", p.name.Display(), "error", held.err)
		}
		panic(http.ErrAbortHandler)
	}
	return nil
}

// describe sets the origin's fields and the content type, and makes sure that
// nothing from an origin can run as one of our pages.
func (p *playing) describe(header, origin http.Header, stated string) {
	for field, values := range httpcache.EndToEnd(origin) {
		if p.asSite || !siteField.MatchString(field) {
			header[field] = append(header[field], values...)
		}
	}
	header.Add("Via", httpcache.Via)
	contentType := name.ContentType(p.name, stated)
	header.Set("Content-Type", contentType)
	if p.asSite {
		return
	}
	// A sandbox would keep the browser's own player from loading the file.
	media, _, err := mime.ParseMediaType(contentType)
	if err != nil || strings.Contains(media, "xml") || !strings.HasPrefix(media, "video/") && !strings.HasPrefix(media, "audio/") {
		header["Content-Security-Policy"] = append([]string{"sandbox; default-src 'none'"}, header["Content-Security-Policy"]...)
	}
	if p.download {
		header.Set("Content-Disposition", mime.FormatMediaType("attachment", map[string]string{"filename": label(p.name)}))
	}
}

// onlyWriter hides a writer's ReadFrom.
type onlyWriter struct{ io.Writer }
