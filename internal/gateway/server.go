// Package gateway serves titles over HTTP to any player, with the pages and
// the controls of the daemon that it runs in.
package gateway

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net"
	"net/http"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promhttp"
	"golang.org/x/net/netutil"

	"github.com/copacc/copacc/internal/fetch"
	"github.com/copacc/copacc/internal/name"
	"github.com/copacc/copacc/wire"
)

// Limits on what a player can send or hold open.
const (
	maxConnections = 4096
	maxHeaderBytes = 32 << 10
	headerTimeout  = 10 * time.Second
	idleTimeout    = 2 * time.Minute
)

// File is what a name stands for: a title, a document that travels whole, or a
// response that passes through.
type File struct {
	Title    *fetch.Title
	Document *wire.Document
	// Body is for the caller to close, which it may do while reading.
	Body io.ReadCloser
	// Status and Header are the origin's, where a proxy has told them.
	Status int
	Header http.Header
	// Refusal explains a status that is an error.
	Refusal *wire.Failure
	// Address is the name that an origin's own URL stands for, with any token.
	Address string
	// Grant lets the player's viewer read a sealed title.
	Grant *wire.Grant
}

// Library is where the gateway looks names up.
type Library interface {
	// Resolve takes a name in wire form, or an origin's own URL. Without a
	// player's request, the result has no Body.
	Resolve(ctx context.Context, name string, player *wire.Request) (File, error)
	Browse(ctx context.Context, name string) (*wire.Listing, error)
}

// Config sets up a Server.
type Config struct {
	// Addr is HOST:PORT.
	Addr  string
	TLS   TLS
	Token string
	// Hosts are names, besides localhost and this computer's own, by which the
	// server may be called. Origins are the web sites whose pages may embed it.
	Hosts, Origins []string
	// VideosOnlyIfRelayed keeps the page and the whole API from those who come
	// through a reverse proxy without the token.
	VideosOnlyIfRelayed bool

	// Front, if set, is offered each request first, and reports whether it has
	// answered. Nothing of the gateway's own is served under a name that it takes.
	Front func(http.ResponseWriter, *http.Request) bool

	Library Library
	Finder  Finder
	Fetcher *fetch.Fetcher
	Page    http.Handler
	Metrics prometheus.Gatherer
	// Started, if set, is closed when the daemon has started. Until then only the page,
	// the status, the doctor, the metrics and the health are answered, and the rest waits.
	Started <-chan struct{}
	// Ready says why the node cannot serve yet, or returns nil.
	Ready func() error
	Log   *slog.Logger
}

// Server is a daemon's HTTP side.
type Server struct {
	Config
	listener net.Listener
	secure   net.Listener // nil without HTTPS
	cancel   context.CancelFunc
	mux      *http.ServeMux
	server   *http.Server
	allowed  atomic.Pointer[allowed]

	mu      sync.Mutex
	closed  bool
	running sync.WaitGroup
}

// bind opens the address that a flag has given.
func bind(addr, flag string) (net.Listener, error) {
	protocol := strings.ToUpper(flag)
	_, port, err := net.SplitHostPort(addr)
	if err != nil {
		return nil, fmt.Errorf("the %s address %q is not HOST:PORT; write it like 127.0.0.1:8080", protocol, addr)
	}
	listener, err := net.Listen("tcp", addr)
	switch {
	case errors.Is(err, syscall.EADDRINUSE):
		return nil, fmt.Errorf("port %s is in use by another program; stop that, or choose another port with --%s", port, flag)
	case errors.Is(err, syscall.EACCES):
		return nil, fmt.Errorf("this account may not use port %s; give the program CAP_NET_BIND_SERVICE, or --%s a port from 1024 up", port, flag)
	case err != nil:
		return nil, fmt.Errorf("cannot serve %s on %s (%w); give --%s an address of this computer and a free port", protocol, addr, err, flag)
	}
	return listener, nil
}

// listenTLS adds the HTTPS address, if there is one.
func (s *Server) listenTLS() (err error) {
	if s.TLS.Addr == "" {
		return nil
	}
	renewing := &certificate{files: s.TLS, log: s.Log}
	if _, err := renewing.load(); err != nil {
		return err
	}
	s.server.TLSConfig = &tls.Config{GetCertificate: renewing.get, MinVersion: tls.VersionTLS12, NextProtos: []string{"h2", "http/1.1"}}
	// A browser that dislikes the certificate, or a port scan, is no news.
	s.server.ErrorLog = slog.NewLogLogger(withoutHandshakes{s.Log.Handler()}, slog.LevelWarn)
	s.secure, err = bind(s.TLS.Addr, "https")
	return err
}

// Listen binds the addresses. Add routes, then call Start.
func Listen(config Config) (*Server, error) {
	listener, err := bind(config.Addr, "http")
	if err != nil {
		return nil, err
	}
	ctx, cancel := context.WithCancel(context.Background())
	s := &Server{Config: config, listener: listener, mux: http.NewServeMux(), cancel: cancel}
	s.Allow(config.Hosts, config.Origins)
	s.server = &http.Server{
		Handler: http.HandlerFunc(s.serve), MaxHeaderBytes: maxHeaderBytes,
		ReadHeaderTimeout: headerTimeout, IdleTimeout: idleTimeout,
		ErrorLog: slog.NewLogLogger(config.Log.Handler(), slog.LevelWarn),
		// Closing the server does not reach a connection that has left HTTP.
		BaseContext: func(net.Listener) context.Context { return ctx },
	}
	if err := s.listenTLS(); err != nil {
		s.Close()
		return nil, err
	}
	s.mux.Handle("GET /{$}", config.Page)
	s.mux.Handle("GET /static/", config.Page)
	s.mux.HandleFunc("GET /healthz", s.serveHealth)
	s.mux.HandleFunc("GET /playlist.m3u", s.serveM3U)
	s.mux.Handle("GET /api/library", replyWith(s.library))
	s.mux.Handle("GET /api/search", replyWith(s.search))
	s.mux.Handle("GET /api/subtitles", replyWith(s.subtitles))
	s.mux.HandleFunc("GET /api/picture", s.servePicture)
	s.mux.HandleFunc("GET /api/preview", s.servePreview)
	s.mux.Handle("GET /api/resolve", replyWith(s.canonical))
	s.Inspect("/metrics", promhttp.HandlerFor(config.Metrics, promhttp.HandlerOpts{}))
	booth := &tickets{token: config.Token}
	Control(s, "/api/ticket", booth.issue)
	s.postLocally("/api/redeem", exchangeJSON(booth.redeem))
	return s, nil
}

// Start serves in the background.
func (s *Server) Start() {
	if s.secure != nil {
		s.accept(tls.NewListener(netutil.LimitListener(boundUnsent(s.secure), maxConnections), s.server.TLSConfig.Clone()))
	}
	s.accept(netutil.LimitListener(boundUnsent(s.listener), maxConnections))
}

func (s *Server) accept(listener net.Listener) {
	s.running.Go(func() {
		if err := s.server.Serve(listener); !errors.Is(err, http.ErrServerClosed) {
			s.Log.Error("the gateway has stopped", "error", err)
		}
	})
}

// Close ends all requests and waits for them. It does nothing to a nil Server.
func (s *Server) Close() {
	if s == nil {
		return
	}
	s.mu.Lock()
	s.closed = true
	s.mu.Unlock()
	_ = s.server.Close()
	_ = s.listener.Close() // in case it never started
	if s.cancel(); s.secure != nil {
		_ = s.secure.Close()
	}
	s.running.Wait()
}

// URL returns the address at which this computer reaches the server, without a
// trailing slash. It is empty for a nil Server.
func (s *Server) URL() string {
	if s == nil {
		return ""
	}
	addr := *s.listener.Addr().(*net.TCPAddr)
	if addr.IP.IsUnspecified() {
		addr.IP = net.IPv4(127, 0, 0, 1)
	}
	return "http://" + addr.String()
}

func (s *Server) serve(w http.ResponseWriter, r *http.Request) {
	s.mu.Lock()
	if s.closed {
		s.mu.Unlock()
		panic(http.ErrAbortHandler)
	}
	s.running.Add(1)
	s.mu.Unlock()
	defer s.running.Done()

	if !s.awaitStart(r) {
		panic(http.ErrAbortHandler)
	}
	if s.Front != nil && s.Front(w, r) {
		return
	}
	w.Header().Set("X-Content-Type-Options", "nosniff")
	if refusal := s.guard(w, r); refusal != "" {
		http.Error(w, refusal, http.StatusForbidden)
		return
	}
	// Titles bypass the mux, which would tidy a path that must be refused.
	if encoded, ok := strings.CutPrefix(cmp.Or(r.URL.RawPath, r.URL.EscapedPath()), "/v/"); ok {
		s.serveFile(w, r, encoded)
	} else if s.closedTo(r) {
		replyClosed(w)
	} else {
		s.mux.ServeHTTP(w, r)
	}
}

// awaitStart reports false if the request ends first.
func (s *Server) awaitStart(r *http.Request) bool {
	early := []string{"/", "/healthz", "/metrics", "/api/status", "/api/doctor"}
	if s.Started == nil || slices.Contains(early, r.URL.Path) || strings.HasPrefix(r.URL.Path, "/static/") {
		return true
	}
	select {
	case <-s.Started:
		return true
	case <-r.Context().Done():
		return false
	}
}

func (s *Server) serveHealth(w http.ResponseWriter, _ *http.Request) {
	if err := s.Ready(); err != nil {
		http.Error(w, err.Error(), http.StatusServiceUnavailable)
		return
	}
	fmt.Fprintln(w, "ok")
}

// statusOf maps a failure's cause to an HTTP status.
func statusOf(err error) int {
	switch wire.CauseOf(err) {
	case wire.Cause_CAUSE_NOT_FOUND:
		return http.StatusNotFound
	case wire.Cause_CAUSE_REFUSED:
		return http.StatusBadRequest
	case wire.Cause_CAUSE_TIMEOUT:
		return http.StatusGatewayTimeout
	default:
		return http.StatusBadGateway
	}
}

// label returns the last part of a name, as people read it.
func label(n name.Name) string {
	display := strings.TrimSuffix(n.Display(), "/")
	return display[strings.LastIndex(display, "/")+1:]
}
