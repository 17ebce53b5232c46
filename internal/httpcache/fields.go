package httpcache

import (
	"crypto/sha256"
	"fmt"
	"maps"
	"net/http"
	"slices"
	"strings"

	"golang.org/x/net/http/httpguts"
)

// Via is how COPACC names itself in a Via field (RFC 9110 7.6.3).
const Via = "1.1 copacc"

// hopByHop are the fields that concern one connection or one proxy (RFC 9110 7.6.1, RFC 9111 3.1).
var hopByHop = []string{
	"Connection", "Keep-Alive", "Proxy-Connection", "Te", "Trailer", "Transfer-Encoding", "Upgrade",
	"Proxy-Authenticate", "Proxy-Authentication-Info", "Proxy-Authorization",
}

// EndToEnd returns a copy of a header without the fields that a cache does not pass on.
func EndToEnd(h http.Header) http.Header {
	kept := http.Header{}
	maps.Copy(kept, h.Clone())
	for _, field := range append(slices.Collect(members(h, "Connection")), hopByHop...) {
		kept.Del(field)
	}
	return kept
}

// Shared returns the fields of a response that may be stored for others. They
// describe the whole file, and set nobody's cookie.
func Shared(h http.Header) http.Header {
	kept, d := EndToEnd(h), parseDirectives(h)
	named := strings.Split(d["private"]+","+d["no-cache"], ",")
	for _, field := range append(named, "Set-Cookie", "Set-Cookie2", "Authentication-Info", "Content-Length", "Content-Range") {
		if field = http.CanonicalHeaderKey(strings.TrimSpace(field)); field != "Cache-Control" && field != "Vary" {
			delete(kept, field)
		}
	}
	return kept
}

// ofTheBytes are the fields that name or decode the bytes that are stored.
var ofTheBytes = []string{"Content-Digest", "Content-Encoding", "Content-Md5", "Etag", "Repr-Digest"}

// Updated returns a stored response once a later one has confirmed it (RFC 9111 3.2).
// A 304 brings no bytes, so it cannot change what is known of them.
func (r Response) Updated(by Response) Response {
	header := EndToEnd(r.Header)
	header.Del("Age")
	header.Del("Date")
	for field, values := range Shared(by.Header) {
		if by.Status != http.StatusNotModified || !slices.Contains(ofTheBytes, field) {
			header[field] = values
		}
	}
	return Response{Status: r.Status, Header: header, Requested: by.Requested, Received: by.Received}
}

// Conditions returns the fields that ask whether a stored response is still good (RFC 9111 4.3.1).
func (r Response) Conditions() http.Header {
	conditions := http.Header{}
	if tag := r.Header.Get("ETag"); tag != "" {
		conditions.Set("If-None-Match", tag)
	}
	if modified := r.Header.Get("Last-Modified"); modified != "" {
		conditions.Set("If-Modified-Since", modified)
	}
	return conditions
}

func varyIsUsable(h http.Header) bool {
	for field := range members(h, "Vary") {
		if field == "*" || !httpguts.ValidHeaderFieldName(field) {
			return false
		}
	}
	return true
}

// Variant returns a digest of the request's fields that a response varies by. It
// is empty if the request has none of them. A stored response answers only the
// requests that have its variant (RFC 9111 4.1).
func (c Rules) Variant(request http.Header, r Response) string {
	var selecting []string
	for field := range members(r.Header, "Vary") {
		if field = http.CanonicalHeaderKey(field); !c.Ignore && request[field] != nil {
			selecting = append(selecting, fmt.Sprintf("%s %q", field, slices.Collect(members(request, field))))
		}
	}
	if len(selecting) == 0 {
		return ""
	}
	slices.Sort(selecting)
	sum := sha256.Sum256([]byte(strings.Join(slices.Compact(selecting), "\n")))
	return fmt.Sprintf("%x", sum[:16])
}
