package caching

import (
	"bufio"
	"bytes"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/url"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/copacc/copacc/integration/rig"
	"github.com/copacc/copacc/internal/testenv"
	"github.com/copacc/copacc/proxy"
)

func TestTheOriginIsAskedForWhatThePlayerAskedFor(t *testing.T) {
	s := newSite(t, time.Hour, proxy.Library{})
	gateway, _ := url.Parse(s.one)
	for i, address := range []string{
		"take_,360,.mp4?sig=x%2By%3d~", "12%3a30|(1).mp4", "a.mp4;session=1", "7/stream/", "?video=7", "o/a%2Fb", "o/a/b", "a+b", "a%2Bb", "get?id=1&download=1",
	} {
		path, _, _ := strings.Cut(address, "?")
		film := testenv.Bytes(byte(i), 300_000)
		s.serve(path, file(film))
		// A client of net/http would respell some of these.
		conn, err := net.Dial("tcp", gateway.Host)
		if err != nil {
			t.Fatal(err)
		}
		fmt.Fprintf(conn, "GET %s%s HTTP/1.0\r\nUser-Agent: player\r\nX-Forwarded-For: 10.0.0.1\r\n\r\n", gateway.Path, address)
		res, err := http.ReadResponse(bufio.NewReader(conn), nil)
		if err != nil {
			t.Fatal(err)
		}
		got, _ := io.ReadAll(res.Body)
		res.Body.Close()
		if conn.Close(); !bytes.Equal(got, film) {
			t.Errorf("%s gives %d %.80q", address, res.StatusCode, got)
		}
		for _, r := range s.requests(path) {
			if r.RequestURI != "/"+address || r.UserAgent() != "player" || r.Header.Get("Via") == "" || r.Header.Get("X-Forwarded-For") != "" {
				t.Errorf("for %s the origin got %s with %v", address, r.RequestURI, r.Header)
			}
		}
	}
}

func TestANameThatTheOriginKnowsInOneSpellingIsNotDeletedByAnother(t *testing.T) {
	s := newSite(t, 0, proxy.Library{})
	film := testenv.Bytes(1, 600_000)
	s.serve("a,b.mp4", file(film, "Cache-Control: no-cache"))
	s.expectStatus(http.StatusOK, s.one+"a,b.mp4")
	s.expectStatus(http.StatusNotFound, s.two+"a%2Cb.mp4")
	before := len(s.requests("a,b.mp4"))
	if got := s.expectStatus(http.StatusOK, s.one+"a,b.mp4"); !bytes.Equal(got.Body, film) {
		t.Error("the film is not intact")
	}
	for _, r := range s.requests("a,b.mp4")[before:] {
		if r.Header.Get("If-None-Match") == "" {
			t.Errorf("the film is fetched again, from %q", r.Header.Get("Range"))
		}
	}

	s.serve("a,b.mp4", http.NotFound)
	s.expectStatus(http.StatusNotFound, s.one+"a,b.mp4")
	s.serve("a,b.mp4", file(film, "Cache-Control: no-cache"))
	if got := s.expectStatus(http.StatusOK, s.one+"a,b.mp4"); !strings.Contains(got.Header.Get("Cache-Status"), "fwd=miss") {
		t.Errorf("a 404 for the right spelling has left the copy: %v", got.Header)
	}
}

func TestOneViewersRefusalStopsNoOther(t *testing.T) {
	s := newSite(t, time.Hour, proxy.Library{IgnoreQuery: []string{"token"}, IgnorePath: []string{`^/s\d+`}})
	film := testenv.Bytes(1, 24*mib)
	s.serve("s1/a.mp4", func(w http.ResponseWriter, r *http.Request) {
		if r.URL.RawQuery == "token=good" {
			file(film)(w, r)
		} else {
			says(http.StatusGone, "expired")(w, r)
		}
	})
	s.serve("s2/a.mp4", says(http.StatusUnauthorized, "who?", "WWW-Authenticate: Bearer"))
	body := rig.Open(t, s.one+"s1/a.mp4?token=good")
	start := make([]byte, 1000)
	if _, err := io.ReadFull(body, start); err != nil {
		t.Fatal(err)
	}
	s.expectStatus(http.StatusGone, s.two+"s1/a.mp4?token=old", "Range", "bytes=25000000-")
	if got := s.expectStatus(http.StatusUnauthorized, s.one+"s2/a.mp4"); string(got.Body) != "who?" || got.Header.Get("WWW-Authenticate") != "Bearer" {
		t.Errorf("the refusal is %q with %v", got.Body, got.Header)
	}
	if rest, err := io.ReadAll(body); err != nil || !bytes.Equal(append(start, rest...), film) {
		t.Errorf("the first viewer got %d bytes: %v", len(rest), err)
	}
	before := s.origin.Bytes()
	s.serve("s3/a.mp4", file(film))
	if rig.Expect(t, s.two+"s3/a.mp4", film); s.origin.Bytes() > before+1 {
		t.Errorf("another session cost %d bytes", s.origin.Bytes()-before)
	}
}

func TestCookiesAndTokensReachOnlyTheirViewer(t *testing.T) {
	s := newSite(t, time.Hour, proxy.Library{IgnoreQuery: []string{"token"}})
	var both sync.WaitGroup
	both.Add(2)
	s.serve("show.m3u8", func(w http.ResponseWriter, r *http.Request) {
		both.Done()
		both.Wait()
		token := r.FormValue("token")
		says(http.StatusOK, hls("0.ts?token="+token, end), "Set-Cookie: visit="+token+"; Domain=origin.example; Path=/; Secure; HttpOnly")(w, r)
	})
	var viewers sync.WaitGroup
	for gateway, token := range map[string]string{s.one: "ann-secret", s.two: "bob-secret"} {
		viewers.Go(func() {
			got, err := rig.Try(http.MethodGet, gateway+"show.m3u8?token="+token)
			if cookie := got.Header.Get("Set-Cookie"); err != nil || !bytes.Contains(got.Body, []byte(token)) || cookie != "visit="+token+"; Path=/v/films/; HttpOnly" {
				t.Errorf("%s gets %q with the cookie %q: %v", token, got.Body, cookie, err)
			}
		})
	}
	viewers.Wait()

	s.serve("0.ts", file(testenv.Bytes(1, 600_000), "Set-Cookie: lane=ann-secret", "X-User: ann-secret"))
	first := s.expectStatus(http.StatusOK, s.one+"0.ts?token=ann-secret", "Cookie", "visit=ann-secret")
	second := s.expectStatus(http.StatusOK, s.two+"0.ts?token=bob-secret")
	if first.Header.Get("Set-Cookie") == "" || strings.Contains(fmt.Sprint(second.Header), "ann") || second.Header.Get("Age") == "" {
		t.Errorf("the first viewer has %v, and the second %v", first.Header, second.Header)
	}
	for _, r := range s.requests("0.ts") {
		if !strings.Contains(r.Header.Get("Cookie"), "visit=ann-secret") {
			t.Errorf("%s went without its cookie", r.Header.Get("Range"))
		}
	}
	s.expectOnNoDisk([]byte("-secret"))
}

func TestWhatMayNotBeStoredCostsOneRequestAndReachesNoDisk(t *testing.T) {
	s := newSite(t, time.Hour, proxy.Library{})
	s.serve("keys.m3u8", says(http.StatusOK, hls(`#EXT-X-KEY:METHOD=AES-128,URI="listed"`, "0.ts", end)))
	rig.Read(t, s.one+"keys.m3u8")
	s.expectRequests("keys.m3u8", 1)
	for i, c := range []struct {
		path, field string
		size        int
		request     []string
	}{
		{"a.mp4", "Cache-Control: no-store", 200_000, nil}, {"b.mp4", "Cache-Control: private", 200_000, []string{"Range", "bytes=0-"}},
		{"c.mp4", "Cache-Control: max-age=600", 200_000, []string{"Authorization", "Bearer ann"}}, {"unlisted", "", 32, nil}, {"listed", "", 100, nil},
	} {
		data := testenv.Bytes(byte(i), c.size)
		s.serve(c.path, file(data, c.field))
		for _, gateway := range []string{s.one, s.two} {
			if got := rig.Get(t, gateway+c.path, c.request...); !bytes.Equal(got.Body, data) {
				t.Errorf("%s gives %d %.80q", c.path, got.Status, got.Body)
			}
		}
		s.expectRequests(c.path, 2)
		s.expectOnNoDisk(data[:32])
	}
}

func TestAnOperatorMayOverruleTheOrigin(t *testing.T) {
	s := newSite(t, time.Hour, proxy.Library{CacheControl: "ignore"})
	film := testenv.Bytes(1, 200_000)
	s.serve("a.mp4", file(film, "Cache-Control: private, no-store", "Vary: *"))
	rig.Expect(t, s.one+"a.mp4", film)
	rig.Expect(t, s.two+"a.mp4", film)
	s.expectRequests("a.mp4", 1)
}

func TestVariantsShareACopyOnlyIfTheOriginSaysThatTheyAreOne(t *testing.T) {
	s := newSite(t, time.Hour, proxy.Library{})
	films := map[string][]byte{"de": testenv.Bytes(1, 200_000), "at": testenv.Bytes(1, 200_000), "fr": testenv.Bytes(2, 200_000)}
	s.serve("a.mp4", func(w http.ResponseWriter, r *http.Request) {
		file(films[r.Header.Get("Accept-Language")], "Vary: Accept-Language")(w, r)
	})
	for _, language := range []string{"de", "fr", "at", "de", "at"} {
		if got := rig.Get(t, s.one+"a.mp4", "Accept-Language", language); !bytes.Equal(got.Body, films[language]) {
			t.Errorf("%s gets another film", language)
		}
	}
	if s.expectRequests("a.mp4", 3); s.origin.Bytes() != 400_000 {
		t.Errorf("two films cost %d bytes", s.origin.Bytes())
	}
}

func TestAWithdrawnFilmStopsAndAPageTakesNoFilmsPlace(t *testing.T) {
	s := newSite(t, 0, proxy.Library{})
	for _, size := range []int{1000, 600_000} {
		film, path := testenv.Bytes(1, size), fmt.Sprint(size, ".mp4")
		s.serve(path, file(film))
		s.serve("sign-in", says(http.StatusOK, "<!doctype html><p>Sign in"))
		rig.Expect(t, s.one+path, film)
		for _, trouble := range []http.HandlerFunc{says(http.StatusSeeOther, "", "Location: /sign-in"), says(http.StatusOK, `{"closed":true}`, "Content-Type: application/json")} {
			s.serve(path, trouble)
			rig.Expect(t, s.two+path, film)
		}
		for _, status := range []int{http.StatusForbidden, http.StatusUnavailableForLegalReasons} {
			s.serve(path, says(status, "no"))
			s.expectStatus(status, s.two+path)
		}
		s.serve(path, says(http.StatusInternalServerError, "", "Cache-Control: max-age=0"))
		s.expectStatus(http.StatusInternalServerError, s.one+path)
		s.serve(path, file(film))
		before := s.origin.Bytes()
		if rig.Expect(t, s.two+path, film); s.origin.Bytes() > before+1 {
			t.Errorf("its return cost %d bytes", s.origin.Bytes()-before)
		}
	}
}

func TestWithoutItsProxyAPeerPlaysOnlyWhatTheOriginAllows(t *testing.T) {
	s := newSite(t, time.Hour, proxy.Library{})
	statuses := map[string]int{"max-age=0": 200, "max-age=600, must-revalidate": 200, "max-age=0, must-revalidate": 502, "no-cache": 502}
	for rule := range statuses {
		s.serve(url.PathEscape(rule), file(testenv.Bytes(1, 5000), "Cache-Control: "+rule))
		rig.Read(t, s.one+url.PathEscape(rule))
	}
	if err := s.hub.Close(); err != nil {
		t.Fatal(err)
	}
	for rule, status := range statuses {
		s.expectStatus(status, s.one+url.PathEscape(rule))
	}
}

func TestTheKeeperInAnotherNeighborhoodGetsTheViewersRequest(t *testing.T) {
	s := newSite(t, time.Hour, proxy.Library{IgnoreQuery: []string{"token"}})
	far, film := s.viewer(s.Proxy(proxy.Config{CacheBytes: 8 * mib})), testenv.Bytes(1, 2*mib)
	for _, rule := range []string{"public", "private"} {
		s.serve(rule, func(w http.ResponseWriter, r *http.Request) {
			if r.Header.Get("Cookie") != "a=b" || r.FormValue("token") != "good" {
				says(http.StatusForbidden, "no")(w, r)
			} else {
				file(film, "Cache-Control: "+rule)(w, r)
			}
		})
		testenv.Eventually(t, "the proxies know each other", func() bool { return rig.Get(t, far+rule).Status == http.StatusForbidden })
		if got := rig.Get(t, far+rule+"?token=good", "Cookie", "a=b"); !bytes.Equal(got.Body, film) {
			t.Errorf("%s gives %d %.80q", rule, got.Status, got.Body)
		}
	}
}
