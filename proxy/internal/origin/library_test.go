package origin

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"strings"
	"testing"
	"time"

	"github.com/copacc/copacc/internal/blame"
	"github.com/copacc/copacc/internal/name"
)

func TestBadConfigurationNamesTheCauseAndNoSecret(t *testing.T) {
	dir := t.TempDir()
	file := write(t, dir, "a.mp4", []byte("x"))
	const home = "http://origin.test"
	for _, c := range []struct {
		config Config
		says   string
	}{
		{Config{}, "location is missing"},
		{Config{Location: "ftp://ann:hunter2@origin.test"}, "ftp:// is not supported"},
		{Config{Location: "http://ann:hunter2/x@origin.test"}, "percent-encode"},
		{Config{Location: "http://ann:hunter2%@origin.test"}, "percent-encode"},
		{Config{Location: "ann:hunter2@origin.test/videos"}, "http://"},
		{Config{Location: "http:///videos"}, "no host"},
		{Config{Location: dir + "/nowhere"}, "no directory"},
		{Config{Location: file}, "is a file"},
		{Config{Location: dir, CAFile: file}, "not to a directory"},
		{Config{Location: home, Validators: "loose"}, "choose auto"},
		{Config{Location: home, CAFile: file}, "holds no certificate"},
		{Config{Location: home, CAFile: file + "x"}, "cannot read"},
		{Config{Location: home, Headers: map[string]string{"Authorization: hunter2": ""}}, "name is malformed"},
		{Config{Location: home, Headers: map[string]string{"Cookie": "hunter2\nx"}}, "one line"},
		{Config{Location: home, Headers: map[string]string{"range": "bytes=0-"}}, "leave it out"},
	} {
		c.config.Name = "films"
		if _, err := New(c.config); err == nil || !strings.Contains(err.Error(), c.says) || strings.Contains(err.Error(), "hunter2") {
			t.Errorf("%+v: got %v, want %q", c.config, err, c.says)
		}
	}
}

func TestOriginsOwnURLs(t *testing.T) {
	l := library(t, Config{Location: "https://ann:hunter2@Origin.test/my%20videos?key=hunter3"})
	for text, want := range map[string]string{
		"https://origin.test:443/my videos/a+b%20c.mp4?x=1#t=5": "films/a%2Bb%20c.mp4?x=1",
		"https://origin.test/my%20videos/a?key=hunter3&x":       "films/a?x",
		"https://origin.test/my%20videos":                       "films/",
		"https://origin.test/my%20videos2/a":                    "",
		"https://origin.test/my%20videos/../a":                  "",
		"https://origin.test/my%20videos/%2e%2e/a":              "",
		"https://origin.test/my%20videos%2Fa":                   "",
		"https://origin.test:8443/my%20videos/a":                "",
		"http://origin.test/my%20videos/a":                      "",
		"https://origin.test.example/my%20videos/a":             "",
		"https://origin.test":                                   "",
	} {
		u, err := url.Parse(text)
		wantNil(t, err)
		n, ok := l.NameOf(u)
		if ok != (want != "") || ok && n.String() != want {
			t.Errorf("%s is %q, %v; want %q", text, n, ok, want)
		}
		if back, _ := l.NameOf(l.URL(n)); ok && back.Canonical() != n.Canonical() {
			t.Errorf("%v came back as %v", n, back)
		}
	}
}

func page(text string) http.HandlerFunc {
	return func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Content-Type", "text/html")
		_, _ = io.WriteString(w, text)
	}
}

func TestIndexPageListsOnlyItsOwnChildren(t *testing.T) {
	// A table with sorting links and icons, in the manner of Apache.
	story(t, Config{}, page(`<table><tr><th><a href="?C=N;O=D">Name</a><tr><td><a href="/videos/">Parent Directory</a>
		<tr><td><a href="part%2010.mp4"><img src="/icons/movie.gif"></a><td><A HREF="part%2010.mp4">part 1..&gt;</A><td>1.2M
		<tr><td><a href='Part%202.mp4'>x</a> <a href="q&amp;a/">x</a> <a href="./re:cut.mp4">x</a> <a href="/videos/s1/z.mp4">x</a>
		<a href="../other.mp4">x</a> <a href="deep/er.mp4">x</a> <a href="http://elsewhere.test/videos/s1/a">x</a> <a href=".htaccess">x</a>
		<a href="%252e%252e/">x</a> <a href="a%5Cb">x</a> <a href="javascript:x">x</a> <a href="#top">x</a> <a>x</a>`),
		func(t *testing.T, l *Library, s *site) {
			wantListing(t, l, "s1/", "s1/q&a/", "s1/Part 2.mp4", "s1/part 10.mp4", "s1/re:cut.mp4", "s1/z.mp4")

			var long strings.Builder
			for i := range maxEntries + 1 {
				fmt.Fprintf(&long, `<a href="%d">`, i)
			}
			s.serve(page(long.String()))
			if listing, err := l.List(t.Context(), in("")); err != nil || len(listing.Entries) != maxEntries || !listing.Truncated {
				t.Errorf("%d entries, %v", len(listing.GetEntries()), err)
			}
			s.serve(status(403))
			wantCause(t, errorOf(l.List(t.Context(), in(""))), isRefused, "directory listings")
			s.serve(plain)
			wantCause(t, errorOf(l.List(t.Context(), in(""))), isNotFound, "no index page")
		})
}

func complaints(findings []Finding) (text string) {
	for _, finding := range findings {
		if !finding.OK {
			text += finding.What + ": " + finding.Advice + "\n"
		}
	}
	return text
}

func TestDiagnosis(t *testing.T) {
	for _, c := range []struct {
		config  Config
		handler http.HandlerFunc
		says    string
	}{
		{Config{}, plain, ""},
		{Config{}, pool(2), ""},
		{Config{Validators: "strict"}, pool(2), "validators to auto"},
		{Config{}, ignoringRanges(plain), "ignores ranges"},
		{Config{}, bare(original), "does not state sizes"},
		{Config{}, static(original, "", time.Time{}), "no validator"},
		{Config{}, static(original, "", longAgo.AddDate(9, 0, 0)), "future"},
		{Config{}, encoded("gzip", bare(gzipped(original))), "compresses"},
		{Config{Location: "http://ann:x@origin.test"}, plain, "without TLS"},
		{Config{}, status(401), "credentials"},
		{Config{}, func(w http.ResponseWriter, r *http.Request) {
			w.Header().Set("Date", time.Now().Add(time.Hour).UTC().Format(http.TimeFormat))
			plain(w, r)
		}, "differ by 1h"},
	} {
		story(t, c.config, c.handler, func(t *testing.T, l *Library, _ *site) {
			if got := complaints(l.Diagnose(t.Context(), film)); !strings.Contains(got, c.says) || c.says == "" && got != "" {
				t.Errorf("got %q, want %q", got, c.says)
			}
		})
	}
}

func TestIgnoredPartsOfAPathAreNoPartOfIdentity(t *testing.T) {
	l := library(t, Config{Location: "http://origin.test/", IgnorePath: []string{`^/s\d+`, `^t=\w+/`, `_w\d+`, `x`}, IgnoreQuery: []string{"sig"}})
	for asked, want := range map[string]string{
		"s12/a_w7_1.ts?sig=1&cut=2": "a_1.ts?cut=2", "t=abc/a.ts": "a.ts", "a/s12/b.ts": "a/s12/b.ts", "live.m3u8?_HLS_msn=4&download=1": "live.m3u8",
		"a/.x./b": "a/.x./b", "a/x": "a/x",
	} {
		n, err := name.Parse("films/" + asked)
		if got := l.Identity(n); err != nil || got.String() != "films/"+want {
			t.Errorf("%s is %s, %v", asked, got, err)
		}
	}
	for key, config := range map[string]Config{"ignore-path": {IgnorePath: []string{"("}}, "cache-control": {CacheControl: "never"}} {
		config.Name, config.Location = "films", "http://origin.test/"
		if _, err := New(config); blame.Setting(err) != key {
			t.Errorf("a wrong %s gives %v", key, err)
		}
	}
}

func TestALibraryThatSignsInShowsViewersNothingOfThat(t *testing.T) {
	story(t, Config{Headers: map[string]string{"Authorization": "Bearer hush"}}, func(w http.ResponseWriter, r *http.Request) {
		if r.Header.Get("Authorization") != "Bearer hush" || r.Header.Get("X-Command") != "" {
			t.Errorf("the origin got %v", r.Header)
		}
		w.Header().Set("Set-Cookie", "session=hush")
		w.Header().Set("X-Debug", "hush")
		http.Error(w, "hush is not enough", http.StatusForbidden)
	}, func(t *testing.T, l *Library, _ *site) {
		_, err := l.Open(t.Context(), film, Want{Viewer: l.Viewer(film, http.Header{"Authorization": {"mine"}, "X-Command": {"list"}})})
		refusal, ok := errors.AsType[*Refusal](err)
		if !ok {
			t.Fatal(err)
		}
		if body, _ := drain(refusal.Response(), nil); strings.Contains(fmt.Sprint(string(body), refusal.Answer), "hush") || refusal.Answer.Status != http.StatusForbidden {
			t.Errorf("the viewer gets %v with %q", refusal.Answer, body)
		}
	})
}

func FuzzResponseFields(f *testing.F) {
	f.Add("a=b; Domain=origin.test; Path=/videos/x; Secure; SameSite=None", "120")
	f.Add("__Host-a=b; path=/; Secure;;=", "Mon, 06 May 2030 12:00:11 GMT")
	s := library(f, Config{Location: "http://origin.test/videos"}).server
	f.Fuzz(func(t *testing.T, cookie, retry string) {
		moved, err := http.ParseSetCookie(s.gatewayCookie(cookie))
		if err == nil && (moved.Domain != "" || strings.HasPrefix(moved.Path, "/") && !strings.HasPrefix(moved.Path, "/v/films/") && !strings.HasPrefix(cookie, "__Host-")) {
			t.Errorf("it becomes %v", moved)
		}
		if wait := retryAfter(http.Header{"Retry-After": {retry}}); wait < 0 || wait > maxPause {
			t.Errorf("a wait of %v", wait)
		}
	})
}

func FuzzViewer(f *testing.F) {
	f.Add("s1/a_w7.ts?sig=1&download=1&cut=2", "X-Token", "a=1; =; b", "a=2")
	f.Add("s2/%2e%2fx/?&&sig", "Cookie", ";;", "b")
	l := library(f, Config{Location: "http://origin.test/", IgnorePath: []string{`^/s\d+`, `_w\d+`}, IgnoreQuery: []string{"sig"}})
	home, elsewhere := &url.URL{Scheme: "http", Host: "origin.test"}, &url.URL{Scheme: "http", Host: "other.test"}
	f.Fuzz(func(t *testing.T, address, field, cookies, given string) {
		n, err := name.Parse("films/" + address)
		if err != nil {
			return
		}
		if identity, err := name.Parse(l.Identity(n).String()); err != nil || identity.Library != "films" {
			t.Errorf("its identity is %s: %v", l.Identity(n), err)
		}
		v, own, other := l.Viewer(n, http.Header{http.CanonicalHeaderKey(field): {"x"}, "Cookie": {cookies}, "Authorization": {"x"}}), http.Header{}, http.Header{}
		v.jar.SetCookies(home, (&http.Response{Header: http.Header{"Set-Cookie": {given}}}).Cookies())
		v.addTo(own, home, true)
		if v.addTo(other, elsewhere, false); other["Cookie"] != nil || other["Authorization"] != nil || strings.ContainsAny(own.Get("Cookie"), "\r\n") {
			t.Errorf("the origin gets %q, and another host %q", own, other)
		}
	})
}

func FuzzCompressedBody(f *testing.F) {
	f.Add("deflate", []byte("\x78\x9c\x4b\x04\x00\x00\x62\x00\x62"))
	f.Add("deflate", []byte("\x4b\x04\x00"))
	f.Add("gzip, br", []byte("\x1f\x8b"))
	f.Fuzz(func(t *testing.T, encoding string, packed []byte) {
		r := &reply{whole: true, end: int64(len(packed)), body: bytes.NewReader(packed)}
		if r.decode(encoding, request{name: film}) != nil || r.compressed {
			_, _ = r.readUpTo(t.Context(), 1<<20) // it need only end
		} else if body, err := r.readUpTo(t.Context(), len(packed)+1); err != nil || !bytes.Equal(body, packed) {
			t.Errorf("a mere label changed the body: %v", err)
		}
	})
}

func FuzzIndexPage(f *testing.F) {
	f.Add(`<a href="a%20b.mp4">a</a> 01-Jan-2020 10:00 77<a href="../up/"><a href="sub/">`)
	at, _ := url.Parse("http://origin.test/videos/x/")
	f.Fuzz(func(t *testing.T, page string) {
		found := links{entries: newEntries(name.Name{Library: "films", Path: "x/"}), base: at, folders: []*url.URL{at}}
		found.scan(strings.NewReader(page))
		for _, entry := range found.listing().Entries {
			if n, err := name.Parse(entry.Name); err != nil || !strings.HasPrefix(n.Path, "x/") || entry.Size < 0 {
				t.Errorf("%v: %v", entry, err)
			}
		}
	})
}
