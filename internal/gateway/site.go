package gateway

import (
	"errors"
	"mime"
	"net/http"
	"strings"

	"google.golang.org/protobuf/proto"

	"github.com/copacc/copacc/internal/exchange"
	"github.com/copacc/copacc/internal/httpcache"
	"github.com/copacc/copacc/internal/name"
	"github.com/copacc/copacc/wire"
)

// errNoVideo says that a request under a site's own name is for the site to answer.
var errNoVideo = errors.New("the answer is not a video")

// ServeAsSite answers a GET or HEAD under a fronted site's own name, if the answer
// is a video. Otherwise it sends nothing and reports false, and the site should
// speak for itself.
func (s *Server) ServeAsSite(w http.ResponseWriter, r *http.Request, n name.Name) bool {
	h := httpcache.EndToEnd(r.Header)
	h.Set("Host", r.Host)
	p := &playing{Server: s, w: w, r: r, name: n, asSite: true, request: &wire.Request{Address: n.Address(), Fields: exchange.Fields(h)}}
	if proto.Size(p.request) > maxRequest || strings.Count(h.Get("Range"), ",") >= maxRanges {
		return false
	}
	return p.play() == nil || r.Context().Err() != nil
}

// suitsSite reports whether a file may be sent in the site's name. What could run
// as a page may not, since a redirect may have brought it from anywhere.
func (p *playing) suitsSite(file File) bool {
	switch {
	case file.Title == nil && file.Body == nil:
		return false
	case file.Status == http.StatusNotModified:
		return true
	case file.Body != nil && file.Status != http.StatusOK && file.Status != http.StatusPartialContent:
		return false
	}
	// The fields that were stored for another page may not admit this one.
	page, allowed := p.r.Header.Get("Origin"), file.Header.Get("Access-Control-Allow-Origin")
	if _, host, _ := strings.Cut(page, "://"); file.Title != nil && page != "" && host != p.r.Host && allowed != "*" && allowed != page {
		return false
	}
	contentType := name.ContentType(p.name, file.Header.Get("Content-Type"))
	return IsMedia(contentType) || contentType == "application/octet-stream"
}

// IsMedia reports whether a content type is that of video or audio, and not of a playlist.
func IsMedia(contentType string) bool {
	kind, _, err := mime.ParseMediaType(contentType)
	if err != nil || strings.Contains(kind, "xml") || strings.Contains(kind, "mpegurl") {
		return false
	}
	return strings.HasPrefix(kind, "video/") || strings.HasPrefix(kind, "audio/") || kind == "application/mp4" || kind == "application/ogg"
}
