package gateway

import (
	"bufio"
	"context"
	"fmt"
	"io"
	"log/slog"
	"net"
	"net/http"
	"strings"
	"testing"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/copacc/copacc/wire"
)

// oneDocument is a library in which every name is the same short file.
type oneDocument struct{}

func (oneDocument) Resolve(context.Context, string, *wire.Request) (File, error) {
	return File{Document: &wire.Document{Body: []byte("0123456789")}}, nil
}

func (oneDocument) Browse(context.Context, string) (*wire.Listing, error) {
	return &wire.Listing{}, nil
}

func startGuarded(t *testing.T) (address string) {
	s, err := Listen(Config{
		Addr: "127.0.0.1:0", Token: "secret", Origins: []string{"https://Intranet.example:443"}, VideosOnlyIfRelayed: true,
		Library: oneDocument{}, Metrics: prometheus.NewRegistry(), Log: slog.New(slog.DiscardHandler), Ready: func() error { return nil },
		Page: http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { _, _ = io.WriteString(w, "page") }),
	})
	if err != nil {
		t.Fatal(err)
	}
	s.Start()
	t.Cleanup(s.Close)
	return strings.TrimPrefix(s.URL(), "http://")
}

// send writes a request's lines as they are.
func send(t *testing.T, address string, lines ...string) (int, http.Header) {
	t.Helper()
	conn, err := net.Dial("tcp", address)
	if err != nil {
		t.Fatal(err)
	}
	defer conn.Close()
	fmt.Fprint(conn, strings.Join(lines, "\r\n"), "\r\n\r\n")
	res, err := http.ReadResponse(bufio.NewReader(conn), nil)
	if err != nil {
		t.Fatal(err)
	}
	defer res.Body.Close()
	return res.StatusCode, res.Header
}

func TestVisitorsBehindAReverseProxyGetOnlyVideos(t *testing.T) {
	address := startGuarded(t)
	host := "Host: " + address
	for way, c := range map[string]struct {
		version string
		fields  []string
		open    bool
	}{
		"this computer":      {"1.1", []string{host}, true},
		"a tunnel":           {"1.1", []string{"Host: localhost:9"}, true},
		"the token":          {"1.0", []string{host, "Authorization: Bearer secret"}, true},
		"proxy_pass alone":   {"1.0", []string{host}, false},
		"Host $host":         {"1.1", []string{"Host: 127.0.0.1"}, false},
		"X-Real-IP":          {"1.1", []string{host, "X-Real-IP: 192.0.2.1"}, false},
		"X-Forwarded-Proto":  {"1.1", []string{host, "X-Forwarded-Proto: https"}, false},
		"a page of its name": {"1.1", []string{host, "Sec-Fetch-Site: same-origin", "Referer: https://videos.example/"}, false},
	} {
		for path, public := range map[string]bool{"/v/films/a.mp4": true, "/healthz": true, "/": false, "/metrics": false, "/api/library": false} {
			want := http.StatusForbidden
			if public || c.open {
				want = http.StatusOK
			}
			if got, _ := send(t, address, append([]string{"GET " + path + " HTTP/" + c.version}, c.fields...)...); got != want {
				t.Errorf("%s: %s gives %d, want %d", way, path, got, want)
			}
		}
	}
}

func TestANamedSiteMayPreflightAndReadRanges(t *testing.T) {
	const site = "https://intranet.example"
	address := startGuarded(t)
	preflight := func(path, from string) (int, http.Header) {
		return send(t, address, "OPTIONS "+path+" HTTP/1.1", "Host: "+address, "Origin: "+from,
			"Access-Control-Request-Method: GET", "Access-Control-Request-Headers: range,x-token")
	}
	status, h := preflight("/v/films/a.mp4", site)
	if status != http.StatusNoContent || h.Get("Access-Control-Allow-Origin") != site || h.Get("Access-Control-Allow-Headers") != "range,x-token" {
		t.Errorf("the preflight got %d %v", status, h)
	}
	for path, from := range map[string]string{"/v/films/a.mp4": "https://other.example", "/metrics": site} {
		if status, h := preflight(path, from); status != http.StatusForbidden || h["Access-Control-Allow-Origin"] != nil {
			t.Errorf("a preflight of %s from %s got %d %v", path, from, status, h)
		}
	}
	status, h = send(t, address, "GET /v/films/a.mp4 HTTP/1.1", "Host: "+address, "Origin: "+site, "Range: bytes=0-3")
	if status != http.StatusPartialContent || h.Get("Access-Control-Allow-Origin") != site || !strings.Contains(h.Get("Access-Control-Expose-Headers"), "Content-Range") {
		t.Errorf("a range got %d %v", status, h)
	}
	if _, h := send(t, address, "GET /v/films/a.mp4 HTTP/1.1", "Host: "+address); h.Get("Vary") != "Origin" {
		t.Errorf("a browser would reuse for the site a response without CORS: %v", h)
	}
}
