package gateway

import (
	"crypto/subtle"
	"net"
	"net/http"
	"net/netip"
	"net/url"
	"os"
	"slices"
	"strings"
)

// allowed is the Hosts and Origins in force.
type allowed struct{ hosts, origins []string }

// Allow replaces the Hosts and the Origins.
func (s *Server) Allow(hosts, origins []string) {
	listening, _, _ := net.SplitHostPort(s.Addr) // Listen has checked it
	s.allowed.Store(&allowed{ownNames(listening, hosts), asBrowsersSpell(origins)})
}

// ownNames lists the host names that the server answers to. Any IP address
// does too: DNS rebinding needs a name.
func ownNames(listening string, more []string) []string {
	names := append([]string{"localhost", listening}, more...)
	if addr, err := netip.ParseAddr(listening); listening != "localhost" && (err != nil || !addr.IsLoopback()) {
		if own, err := os.Hostname(); err == nil {
			names = append(names, own, own+".local")
		}
	}
	for i := range names {
		names[i] = strings.ToLower(names[i])
	}
	return slices.DeleteFunc(names, func(name string) bool { return name == "" })
}

// guard keeps other web pages from driving the gateway. It returns why a
// request is refused, or "".
func (s *Server) guard(w http.ResponseWriter, r *http.Request) string {
	allowed := s.allowed.Load()
	host := strings.ToLower(strings.TrimSuffix((&url.URL{Host: r.Host}).Hostname(), "."))
	// Over TLS a rebound name would not match the certificate. Nor does a page that
	// rebinds a name have the token, so Prometheus may use any.
	if _, err := netip.ParseAddr(host); err != nil && r.TLS == nil && host != "" && !slices.Contains(allowed.hosts, host) && !s.hasToken(r) {
		return "this server is not known by that name; use its IP address, or start it with --allow-host"
	}

	video := strings.HasPrefix(r.URL.Path, "/v/")
	if video && len(allowed.origins) > 0 {
		w.Header().Add("Vary", "Origin")
	}
	// Browsers send Sec-Fetch-Site only to loopback and HTTPS, so the page's
	// own address counts too.
	page := r.Header.Get("Origin")
	if referer, err := url.Parse(r.Referer()); page == "" && err == nil && referer.Host != "" {
		page = referer.Scheme + "://" + referer.Host
	}
	site := r.Header.Get("Sec-Fetch-Site")
	if site == "same-origin" || (site == "" || site == "none") && (page == "" || page == "http://"+r.Host || page == "https://"+r.Host) {
		return ""
	}
	reads := r.Method == http.MethodGet || r.Method == http.MethodHead
	if video && (reads || isPreflight(r)) && slices.Contains(allowed.origins, page) {
		shareWith(w.Header(), page)
		return ""
	}
	if reads {
		// A person may follow a link here.
		if r.Header.Get("Sec-Fetch-User") == "?1" && r.Header.Get("Sec-Fetch-Dest") == "document" || site == "" && r.URL.Path == "/" {
			return ""
		}
	}
	return "other web pages may not use this gateway; start it with --allow-origin to let one embed its videos"
}

func clientAddr(r *http.Request) netip.Addr {
	remote, _ := netip.ParseAddrPort(r.RemoteAddr) // the zero address is nobody
	return remote.Addr().Unmap()
}

// local reports whether a request comes from this computer, and not by way of
// a reverse proxy on it.
func local(r *http.Request) bool { return clientIsHere(r) && !relayed(r) }

func clientIsHere(r *http.Request) bool {
	own, ok := r.Context().Value(http.LocalAddrContextKey).(*net.TCPAddr)
	return clientAddr(r).IsLoopback() || ok && own.AddrPort().Addr().Unmap() == clientAddr(r)
}

func (s *Server) hasToken(r *http.Request) bool {
	return sameSecret(r.Header.Get("Authorization"), "Bearer "+s.Token)
}

func sameSecret(a, b string) bool { return subtle.ConstantTimeCompare([]byte(a), []byte(b)) == 1 }
