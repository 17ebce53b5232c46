package origin

import (
	"bytes"
	"context"
	"io"
	"maps"
	"mime"
	"net/http"
	"net/url"
	"path"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/copacc/copacc/internal/httpcache"
	"github.com/copacc/copacc/internal/name"
	"github.com/copacc/copacc/wire"
)

// The body of a refusal is passed on if it is within these bounds.
const (
	maxRefusal      = 1 << 20
	refusalPatience = 3 * time.Second
)

// describingFields say what a response is and how it may be cached, and nothing of who asked.
var describingFields = []string{
	"Accept-Ranges", "Age", "Cache-Control", "Content-Disposition", "Content-Encoding", "Content-Language", "Content-Length",
	"Content-Range", "Content-Type", "Date", "Etag", "Expires", "Last-Modified", "Retry-After", "Vary", "Via", "Www-Authenticate",
	"Access-Control-Allow-Credentials", "Access-Control-Allow-Origin", "Access-Control-Expose-Headers", "Cross-Origin-Resource-Policy",
}

// Describing returns the fields of a response that cannot betray who asked for it.
func Describing(h http.Header) http.Header {
	kept := h.Clone()
	maps.DeleteFunc(kept, func(field string, _ []string) bool { return !slices.Contains(describingFields, field) })
	return kept
}

// Answer is the head of what an origin said to one viewer.
type Answer struct {
	httpcache.Response
	// Cookies are the Set-Cookie fields, of the redirects too, as a gateway sends
	// them. They are for this viewer alone, and are not in Header.
	Cookies []string
	// MovedTo is where redirects ended, without the library's credentials, or nil.
	MovedTo *url.URL
}

// Response is an answer with its body.
type Response struct {
	Answer
	// Head is the start of the body, enough to tell what it is, and Version that of
	// the file. Neither is set for a refusal.
	Head    []byte
	Version Version
	// Body may be closed while it is being read.
	Body io.ReadCloser
}

// Length returns the length of the body, or -1.
func (a Answer) Length() int64 {
	if length, err := strconv.ParseInt(a.Header.Get("Content-Length"), 10, 64); err == nil && length >= 0 {
		return length
	}
	return -1
}

// Refusal is the failure of a request that the origin answered without the file.
type Refusal struct {
	*wire.Failure
	Answer
	body []byte
}

func (r *Refusal) Unwrap() error { return r.Failure }

// Response returns what the origin said.
func (r *Refusal) Response() *Response {
	return &Response{Answer: r.Answer, Body: io.NopCloser(bytes.NewReader(r.body))}
}

// answerOf leaves out what may betray the library's own credentials.
func (s *server) answerOf(res *response) Answer {
	a := Answer{Response: httpcache.Response{Status: res.StatusCode, Header: httpcache.EndToEnd(res.Header), Requested: res.requested, Received: time.Now()}}
	a.Header.Del("Set-Cookie")
	if res.guarded {
		a.Header.Add("Cache-Control", "no-cache")
	}
	if res.redirected {
		a.MovedTo = new(*res.Request.URL)
		a.MovedTo.User, a.MovedTo.Opaque = nil, ""
	}
	if !s.signsIn {
		a.Cookies = res.cookies
		return a
	}
	if a.Header = Describing(a.Header); a.MovedTo != nil {
		a.MovedTo.RawQuery = ""
	}
	return a
}

// refusalOf reads a response that brings no file. An error page may quote the
// library's credentials, so the failure's own words stand in for it where there are any.
func (s *server) refusalOf(ctx context.Context, res *response, failure *wire.Failure) error {
	ctx, cancel := context.WithTimeout(ctx, refusalPatience+4*s.path.Delay())
	defer cancel()
	r := &Refusal{Failure: failure, Answer: s.answerOf(res)}
	var err error
	if !s.signsIn {
		page := &reply{end: res.ContentLength, body: res.body, abort: res.abort}
		r.body, err = page.readUpTo(ctx, maxRefusal+1)
	}
	if r.Answer.Status == http.StatusNoContent {
		return r
	}
	if s.signsIn || err != nil || len(r.body) > maxRefusal {
		if r.Answer.Status < http.StatusMultipleChoices {
			return Unusable{failure} // a success, so its body is what the player wants
		}
		r.body = []byte(failure.Message + "\n")
		r.Header.Set("Content-Type", "text/plain; charset=utf-8")
		r.Header.Del("Content-Encoding")
	}
	r.Header.Set("Content-Length", strconv.Itoa(len(r.body)))
	return r
}

// gatewayCookie moves a Set-Cookie field from the origin's host and paths to a
// gateway's. It returns "" for one that applies nowhere in the library.
func (s *server) gatewayCookie(field string) string {
	parts := strings.Split(field, ";")
	// Browsers insist on these two prefixes being secure, and take loopback for that.
	kept, prefixed := parts[:1:1], strings.HasPrefix(field, "__Secure-") || strings.HasPrefix(field, "__Host-")
	for _, attribute := range parts[1:] {
		key, value, _ := strings.Cut(attribute, "=")
		value = strings.Trim(value, " \t\"")
		switch key = strings.ToLower(strings.TrimSpace(key)); {
		case key == "domain", !prefixed && (key == "secure" || key == "partitioned" || key == "samesite" && strings.EqualFold(value, "none")):
		case key == "path" && strings.HasPrefix(value, "/") && !strings.HasPrefix(field, "__Host-"):
			rest, inside := strings.CutPrefix(value, s.base.RawPath)
			if !inside && !strings.HasPrefix(s.base.RawPath, value) {
				return ""
			} else if !inside {
				rest = ""
			}
			kept = append(kept, " Path=/v/"+url.PathEscape(s.library)+"/"+rest)
		default:
			kept = append(kept, attribute)
		}
	}
	return strings.Join(kept, ";")
}

// IsText reports whether a content type is that of a page or of data, and not of media.
func IsText(contentType string) bool {
	kind, _, _ := mime.ParseMediaType(contentType) // no type is no text
	switch kind {
	case "text/html", "text/plain", "text/xml", "application/xml", "application/xhtml+xml", "application/json", "application/problem+json":
		return true
	}
	return false
}

// LooksLikeHTML reports whether a body starts as a web page does.
func LooksLikeHTML(head []byte) bool {
	return strings.HasPrefix(http.DetectContentType(bytes.TrimPrefix(head, []byte("\ufeff"))), "text/html")
}

// IsPageName reports whether a name says that it is a web page.
func IsPageName(n name.Name) bool {
	return slices.Contains([]string{".html", ".htm", ".xhtml"}, strings.ToLower(path.Ext(n.Path)))
}
