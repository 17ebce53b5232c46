package gateway

import (
	"net"
	"net/http"
	"net/url"
	"regexp"
	"strconv"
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

// closedTo reports whether a request is from a visitor behind a reverse proxy who
// asks for more than videos.
func (s *Server) closedTo(r *http.Request) bool {
	return s.VideosOnlyIfRelayed && r.URL.Path != "/healthz" && r.URL.Path != "/playlist.m3u" && relayed(r) && !s.hasToken(r)
}
