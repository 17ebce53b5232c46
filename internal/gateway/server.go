// Package gateway serves titles over HTTP to any player, with the pages and
// the controls of the daemon that it runs in.
package gateway

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net"
	"net/http"
	"strings"
	"sync"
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
	Token string
	// Hosts are names, besides localhost and this computer's own, by which the
	// server may be called. Origins are the web sites whose pages may embed it.
	Hosts, Origins []string
	// VideosOnlyIfRelayed keeps the page and the whole API from those who come
	// through a reverse proxy without the token.
	VideosOnlyIfRelayed bool

	Library Library
	Fetcher *fetch.Fetcher
	Page    http.Handler
	Metrics prometheus.Gatherer
	// Ready says why the node cannot serve yet, or returns nil.
	Ready func() error
	Log   *slog.Logger
}

// Server is a daemon's HTTP side.
type Server struct {
	Config
	listener net.Listener
	mux      *http.ServeMux
	server   *http.Server

	mu      sync.Mutex
	closed  bool
	running sync.WaitGroup
}

// Listen binds the address. Add routes, then call Start.
func Listen(config Config) (*Server, error) {
	host, port, err := net.SplitHostPort(config.Addr)
	if err != nil {
		return nil, fmt.Errorf("the HTTP address %q is not HOST:PORT; write it like 127.0.0.1:8080", config.Addr)
	}
	listener, err := net.Listen("tcp", config.Addr)
	switch {
	case errors.Is(err, syscall.EADDRINUSE):
		return nil, fmt.Errorf("port %s is in use by another program; stop that, or choose another port with --http", port)
	case err != nil:
		return nil, fmt.Errorf("cannot serve HTTP on %s (%w); give --http an address of this computer and a free port", config.Addr, err)
	}
	s := &Server{Config: config, listener: listener, mux: http.NewServeMux()}
	s.Hosts, s.Origins = ownNames(host, config.Hosts), asBrowsersSpell(config.Origins)
	s.server = &http.Server{
		Handler: http.HandlerFunc(s.serve), MaxHeaderBytes: maxHeaderBytes,
		ReadHeaderTimeout: headerTimeout, IdleTimeout: idleTimeout,
		ErrorLog: slog.NewLogLogger(config.Log.Handler(), slog.LevelWarn),
	}
	s.mux.Handle("GET /{$}", config.Page)
	s.mux.Handle("GET /static/", config.Page)
	s.mux.HandleFunc("GET /healthz", s.serveHealth)
	s.mux.HandleFunc("GET /playlist.m3u", s.serveM3U)
	s.mux.Handle("GET /api/library", replyWith(s.library))
	s.mux.Handle("GET /api/resolve", replyWith(s.canonical))
	s.Inspect("/metrics", promhttp.HandlerFor(config.Metrics, promhttp.HandlerOpts{}))
	booth := &tickets{token: config.Token}
	Control(s, "/api/ticket", booth.issue)
	s.postLocally("/api/redeem", exchangeJSON(booth.redeem))
	return s, nil
}

// Start serves in the background.
func (s *Server) Start() {
	s.running.Go(func() {
		if err := s.server.Serve(netutil.LimitListener(boundUnsent(s.listener), maxConnections)); !errors.Is(err, http.ErrServerClosed) {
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

	w.Header().Set("X-Content-Type-Options", "nosniff")
	if refusal := s.guard(w, r); refusal != "" {
		http.Error(w, refusal, http.StatusForbidden)
		return
	}
	// Titles bypass the mux, which would tidy a path that must be refused.
	if encoded, ok := strings.CutPrefix(cmp.Or(r.URL.RawPath, r.URL.EscapedPath()), "/v/"); ok {
		s.serveFile(w, r, encoded)
	} else if !s.turnAway(w, r) {
		s.mux.ServeHTTP(w, r)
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
