package front

import (
	"bufio"
	"fmt"
	"io"
	"log/slog"
	"net"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/copacc/copacc/internal/name"
	"github.com/copacc/copacc/proxy/internal/origin"
)

const siteName = "courses.school.example"

// start returns a front's address. Its swarm plays every video as the word "swarm".
// Without a site, the library's location is the front itself.
func start(t *testing.T, site http.HandlerFunc) (address string, read *atomic.Int64) {
	read = new(atomic.Int64)
	server := httptest.NewUnstartedServer(nil)
	address = server.Listener.Addr().String()
	location := "http://" + address
	if site != nil {
		behind := httptest.NewServer(site)
		t.Cleanup(behind.Close)
		location = behind.URL
	}
	library, err := origin.New(origin.Config{Name: "school", Location: location, Front: []string{"Courses.School.example."}, OnRead: func(n int) { read.Add(int64(n)) }})
	if err != nil {
		t.Fatal(err)
	}
	f := New(Config{Library: func(string) *origin.Library { return library }, Log: slog.New(slog.DiscardHandler), Play: func(w http.ResponseWriter, _ *http.Request, _ name.Name) bool {
		_, _ = io.WriteString(w, "swarm")
		return true
	}})
	server.Config.Handler = http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) { f.Serve(w, r) })
	server.Start()
	t.Cleanup(func() {
		library.Close()
		server.Close()
	})
	return address, read
}

// send writes a request as it is, and returns the head of the response.
func send(t *testing.T, address, line, rest string) (*http.Response, net.Conn, *bufio.Reader) {
	t.Helper()
	conn, err := net.Dial("tcp", address)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { conn.Close() })
	fmt.Fprintf(conn, "%s HTTP/1.1\r\nHost: %s\r\n%s", line, siteName, rest)
	reader := bufio.NewReader(conn)
	res, err := http.ReadResponse(reader, nil)
	if err != nil {
		t.Fatal(err)
	}
	return res, conn, reader
}

func ask(t *testing.T, address, line, rest string) (status int, h http.Header, body string) {
	t.Helper()
	res, _, _ := send(t, address, line, rest)
	defer res.Body.Close()
	all, _ := io.ReadAll(res.Body)
	return res.StatusCode, res.Header, string(all)
}

func TestAFormPassesUntouchedAndIsNotCountedAsVideo(t *testing.T) {
	const cookie = "session=1; Domain=school.example; Path=/; Secure"
	address, read := start(t, func(w http.ResponseWriter, r *http.Request) {
		form, _ := io.ReadAll(r.Body)
		w.Header()["Content-Type"] = nil
		w.Header().Set("Set-Cookie", cookie)
		w.Header().Set("Location", "/home")
		w.WriteHeader(http.StatusSeeOther)
		fmt.Fprint(w, r.Method, r.Host, r.RequestURI, r.Header["Accept-Encoding"], r.Header["Via"], r.Header["X-Forwarded-For"], string(form))
	})
	const target = "/a//../b%2fc|d.mp4?x=1;y=%zz"
	status, h, body := ask(t, address, "PUT "+target, "Accept-Encoding: br\r\nX-Forwarded-For: 192.0.2.1\r\nContent-Length: 6\r\n\r\nname=a")
	if want := "PUT" + siteName + target + "[br] [] []name=a"; body != want || read.Load() != 0 {
		t.Errorf("the site saw %q, and %d bytes were counted; want %q", body, read.Load(), want)
	}
	if _, _, body := ask(t, address, "GET //other/a|b", "\r\n"); !strings.HasPrefix(body, "GET"+siteName+"//other/") {
		t.Errorf("a path was taken for a host: %q", body)
	}
	if status != http.StatusSeeOther || h.Get("Location") != "/home" || h.Get("Set-Cookie") != cookie || h["Content-Type"] != nil {
		t.Errorf("the visitor got %d %v", status, h)
	}
}

func TestAWebSocketPassesBothWays(t *testing.T) {
	address, _ := start(t, func(w http.ResponseWriter, _ *http.Request) {
		conn, buffered, err := http.NewResponseController(w).Hijack()
		if err != nil {
			t.Error(err)
			return
		}
		defer conn.Close()
		fmt.Fprint(conn, "HTTP/1.1 101 Switching Protocols\r\nConnection: Upgrade\r\nUpgrade: websocket\r\n\r\n")
		_, _ = io.Copy(conn, buffered)
	})
	res, conn, reader := send(t, address, "GET /socket?a.mp4", "Connection: Upgrade\r\nUpgrade: websocket\r\n\r\n")
	defer res.Body.Close()
	for _, message := range []string{"one\n", "two\n"} {
		fmt.Fprint(conn, message)
		if echo, err := reader.ReadString('\n'); echo != message {
			t.Fatalf("after %s, the echo is %q, %v", res.Status, echo, err)
		}
	}
}

func TestWhichRequestsGoToTheSwarm(t *testing.T) {
	var asked atomic.Int64
	address, _ := start(t, func(w http.ResponseWriter, r *http.Request) {
		if asked.Add(1); r.URL.Path == "/stream" {
			w.Header().Set("Content-Type", "video/webm")
			w.WriteHeader(http.StatusPartialContent)
		}
		_, _ = io.WriteString(w, "site")
	})
	for _, c := range []struct {
		line, field, want string
		requests          int64
	}{
		{"GET /a.MP4", "", "swarm", 0},
		{"GET /fetch.php?media=course:a.webm", "", "swarm", 0},
		{"GET /play/1", "Sec-Fetch-Dest: video\r\n", "swarm", 0},
		{"GET /play/2", "Range: bytes=0-\r\n", "swarm", 0},
		{"GET /play/2", "Range: bytes=500-\r\n", "swarm", 0},
		{"GET /stream", "", "swarm", 1},
		{"GET /stream", "", "swarm", 0},
		{"GET /wiki/File:a.mp4", "Accept: text/html,*/*\r\n", "site", 1},
		{"GET /thumbnail?of=a.mp4", "Sec-Fetch-Dest: image\r\n", "site", 1},
		{"GET /list.m3u8", "Range: bytes=0-\r\n", "site", 1},
		{"DELETE /a.MP4", "", "site", 1},
	} {
		asked.Store(0)
		if _, _, body := ask(t, address, c.line, c.field+"\r\n"); body != c.want || asked.Load() != c.requests {
			t.Errorf("%s %q: %q after %d requests to the site; want %q after %d", c.line, c.field, body, asked.Load(), c.want, c.requests)
		}
	}
}

func TestALocationThatLeadsBackIsNamed(t *testing.T) {
	address, _ := start(t, nil)
	if status, _, body := ask(t, address, "GET /", "\r\n"); status != http.StatusLoopDetected || !strings.Contains(body, "leads back") {
		t.Errorf("got %d %q", status, body)
	}
}

func TestWhatCannotBeFronted(t *testing.T) {
	for cause, config := range map[string]origin.Config{
		"without a scheme": {Location: "https://a.example", Front: []string{"https://a.example/"}},
		"no host name":     {Location: "https://a.example", Front: []string{"*.a.example"}},
		"the dashboard":    {Location: "https://a.example", Front: []string{"127.0.0.1"}},
		"own token":        {Location: "https://user:word@a.example", Front: []string{"a.example"}},
		"a directory":      {Location: t.TempDir(), Front: []string{"a.example"}},
	} {
		config.Name = "school"
		if _, err := origin.New(config); err == nil || !strings.Contains(err.Error(), cause) {
			t.Errorf("%v: got %v, want %q", config.Front, err, cause)
		}
	}
}
