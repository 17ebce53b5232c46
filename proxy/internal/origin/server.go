package origin

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"net"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"golang.org/x/net/http/httpguts"

	"github.com/copacc/copacc/internal/blame"
	"github.com/copacc/copacc/internal/name"
	"github.com/copacc/copacc/proxy/internal/uplink"
)

// server is a library on an HTTP server.
type server struct {
	library     string
	base        *url.URL // without credentials; its path ends in "/"
	secrets     http.Header
	secretQuery string
	// front has the site's own host names.
	front []string
	// signsIn is set if the library has credentials of its own.
	signsIn   bool
	account   *account
	legacyTLS bool
	// credentialHosts may know the secrets too.
	credentialHosts []string
	// objectStore is set once the origin has answered as one.
	objectStore atomic.Bool
	transport   *http.Transport
	// tidying is made once the origin has sent a malformed head.
	tidying atomic.Pointer[http.Transport]
	path    *uplink.Path
	// onBusy is called when the origin may be out of connections.
	onBusy   func()
	health   health
	onRead   func(int)
	received atomic.Int64 // body bytes
	log      *slog.Logger
	ctx      context.Context // ends with the library
}

func newServer(l *Library, config Config) (*server, error) {
	// The parser's errors quote the URL, password and all.
	u, err := url.Parse(strings.TrimSpace(config.Location))
	switch {
	case err != nil || u.Fragment != "":
		return nil, errors.New("its URL is malformed; write http://HOST[:PORT]/PATH, and percent-encode any / ? # @ or % in a password or path")
	case u.Scheme != "http" && u.Scheme != "https":
		return nil, fmt.Errorf("%s:// is not supported; give an http:// or https:// URL, or a directory's plain path", u.Scheme)
	case u.Hostname() == "":
		return nil, errors.New("its URL has no host; write http://HOST[:PORT]/PATH")
	}
	s := &server{library: config.Name, secretQuery: u.RawQuery, onRead: config.OnRead, log: l.log, ctx: l.ctx, path: l.path, onBusy: l.unpark}
	s.legacyTLS = config.LegacyTLS
	s.base = &url.URL{Scheme: u.Scheme, Host: u.Host}
	s.base.RawPath = strings.TrimSuffix(u.EscapedPath(), "/") + "/"
	s.base.Path, _ = url.PathUnescape(s.base.RawPath) // it was parsed above
	if s.secrets, err = secretHeaders(u.User, config.Headers); err != nil {
		return nil, err
	}
	s.signsIn = s.secretQuery != "" || slices.ContainsFunc(slices.Collect(maps.Keys(s.secrets)), credentialField.MatchString)
	s.signsIn = s.signsIn || config.CertFile != ""
	if s.account = newAccount(s.secrets, config.S3Region); s.account == nil && config.S3Region != "" {
		return nil, blame.On("s3-region", errors.New("s3-region needs the access key as user, and the secret key as password"))
	}
	for _, host := range config.CredentialHosts {
		if parsed, err := url.Parse("//" + host); err != nil || parsed.Host != host || host == "" {
			return nil, blame.On("credential-hosts", errors.New("each of credential-hosts is HOST or HOST:PORT, without http:// or a path"))
		}
		s.credentialHosts = append(s.credentialHosts, strings.ToLower(host))
	}
	secure, err := newTLS(config, u.Hostname())
	if err != nil {
		return nil, err
	}
	dialer := &dialer{ctx: l.ctx, lookup: net.DefaultResolver.LookupNetIP, connect: func(ctx context.Context, address string) (net.Conn, error) {
		return s.path.Dial(ctx, &net.Dialer{Timeout: dialLimit}, "tcp", address)
	}}
	// HTTP/2 is left out. Its streams share one connection, so dropping a long
	// response would not free the link, and its buffers would hide from the cap.
	s.transport = &http.Transport{
		Proxy: http.ProxyFromEnvironment, // which exempts loopback
		OnProxyConnectResponse: func(_ context.Context, _ *url.URL, _ *http.Request, res *http.Response) error {
			if res.StatusCode == http.StatusOK {
				return nil
			}
			return forwardProxyFailure(s.library, res.StatusCode)
		},
		DialContext:            dialer.dial,
		TLSClientConfig:        secure,
		TLSHandshakeTimeout:    2 * dialLimit,
		DisableCompression:     true,
		MaxIdleConns:           2 * maxLookups,
		MaxIdleConnsPerHost:    maxLookups,
		IdleConnTimeout:        time.Minute,
		MaxResponseHeaderBytes: maxHead,
	}
	return s, nil
}

func secretHeaders(user *url.Userinfo, given map[string]string) (http.Header, error) {
	template := http.Request{Header: http.Header{}}
	if user != nil {
		password, _ := user.Password()
		template.SetBasicAuth(user.Username(), password)
	}
	for key, value := range given {
		key, value = http.CanonicalHeaderKey(strings.TrimSpace(key)), strings.TrimSpace(value)
		switch {
		case !httpguts.ValidHeaderFieldName(key): // it may be a whole header line, so it is not quoted
			return nil, errors.New("a header's name is malformed; give a name such as Authorization, and its value apart")
		case !httpguts.ValidHeaderFieldValue(value):
			return nil, fmt.Errorf("the value of header %s holds a line break or control character; put it on one line", key)
		case key == "Range" || key == "Accept-Encoding" || strings.HasPrefix(key, "If-"):
			return nil, fmt.Errorf("the proxy sets header %s itself; leave it out", key)
		}
		template.Header.Set(key, value)
	}
	return template.Header, nil
}

func (s *server) String() string { return s.base.String() }

// forwardProxy returns the proxy through which requests for u go, or nil.
func (s *server) forwardProxy(u *url.URL) (proxy *url.URL) {
	if s.transport.Proxy != nil {
		proxy, _ = s.transport.Proxy(&http.Request{URL: u}) // the transport reports its error
	}
	return proxy
}

func (s *server) url(n name.Name) *url.URL {
	u := *s.base
	u.Path, u.RawPath, u.RawQuery = u.Path+n.Path, u.RawPath+n.SpeltPath(), n.Query
	return &u
}

// signedURL adds the library's own query, which a viewer's cannot override.
func (s *server) signedURL(n name.Name) *url.URL {
	u := s.url(n)
	if s.secretQuery != "" {
		u.RawQuery = strings.TrimSuffix(s.secretQuery+"&"+dropParameters(n.Query, parameterNames(s.secretQuery)), "&")
	}
	return u
}

// mayKnowSecrets reports whether u is the origin itself, or the same host after
// the usual redirect from HTTP to HTTPS, or one that the operator has named.
func (s *server) mayKnowSecrets(u *url.URL) bool {
	named := slices.Contains(s.credentialHosts, strings.ToLower(u.Host)) ||
		slices.Contains(s.credentialHosts, net.JoinHostPort(strings.ToLower(u.Hostname()), port(u)))
	if named && (u.Scheme == "https" || s.base.Scheme == "http") {
		return true
	}
	return sameOrigin(s.base, u) || strings.EqualFold(s.base.Hostname(), u.Hostname()) &&
		s.base.Scheme == "http" && port(s.base) == "80" && u.Scheme == "https" && port(u) == "443"
}

func sameOrigin(a, b *url.URL) bool {
	return a.Scheme == b.Scheme && strings.EqualFold(a.Hostname(), b.Hostname()) && port(a) == port(b)
}

func port(u *url.URL) string {
	if u.Scheme == "https" {
		return cmp.Or(u.Port(), "443")
	}
	return cmp.Or(u.Port(), "80")
}
