package gateway

import (
	"net"
	"net/http"
	"net/url"
	"regexp"
	"strconv"
	"strings"
)

// relayField matches the fields that reverse proxies add.
var relayField = regexp.MustCompile(`^(Forwarded|X-Forwarded-.*|Via|X-Real-Ip|.*-(Client|Connecting)-Ip)$`)

// relayed reports whether a request shows that a reverse proxy has passed it on.
func relayed(r *http.Request) bool {
	for field := range r.Header {
		if relayField.MatchString(field) {
			return true
		}
	}
	if !clientIsHere(r) {
		return false
	}
	// With nothing but proxy_pass, nginx adds no field and speaks HTTP/1.0. With
	// "Host $host" it drops the port.
	own, _ := r.Context().Value(http.LocalAddrContextKey).(*net.TCPAddr)
	portless := (&url.URL{Host: r.Host}).Port() == "" && own != nil && strconv.Itoa(own.Port) != defaultPort(r)
	// A browser that takes a page for ours, though it has another address, sees us through something.
	page, err := url.Parse(r.Referer())
	renamed := r.Header.Get("Sec-Fetch-Site") == "same-origin" && err == nil && page.Host != "" && page.Host != r.Host
	return !r.ProtoAtLeast(1, 1) || portless || renamed
}

func defaultPort(r *http.Request) string {
	if r.TLS != nil {
		return "443"
	}
	return "80"
}

// turnAway answers a visitor behind a reverse proxy who asks for more than videos,
// and reports whether it has.
func (s *Server) turnAway(w http.ResponseWriter, r *http.Request) bool {
	if !s.VideosOnlyIfRelayed || !relayed(r) || s.hasToken(r) {
		return false
	}
	switch {
	case r.URL.Path == "/" && r.Method == http.MethodGet:
		// The page is an empty frame, in which an operator can give the token.
		s.Page.ServeHTTP(&forbidding{ResponseWriter: w}, r)
	case strings.HasPrefix(r.URL.Path, "/api/"):
		replyClosed(w)
	default:
		return false
	}
	return true
}

// forbidding sends a body under the status 403.
type forbidding struct {
	http.ResponseWriter
	sent bool
}

func (f *forbidding) WriteHeader(status int) {
	if status == http.StatusOK {
		status = http.StatusForbidden
	}
	f.sent = true
	f.ResponseWriter.WriteHeader(status)
}

func (f *forbidding) Write(p []byte) (int, error) {
	if !f.sent {
		f.WriteHeader(http.StatusOK)
	}
	return f.ResponseWriter.Write(p)
}
