package origin

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/http"
	"net/netip"
	"net/url"
	"strings"
	"sync"
	"testing"
	"time"

	"golang.org/x/text/unicode/norm"

	"github.com/copacc/copacc/internal/name"
	"github.com/copacc/copacc/internal/testenv"
)

func unlessRanged(whole, ranged http.HandlerFunc) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		if r.Header.Get("Range") == "" {
			whole(w, r)
		} else {
			ranged(w, r)
		}
	}
}

// byPath answers 404 for other paths.
type byPath map[string]http.HandlerFunc

func (paths byPath) serve(w http.ResponseWriter, r *http.Request) {
	if h := paths[r.URL.Path]; h != nil {
		h(w, r)
	} else {
		http.NotFound(w, r)
	}
}

func plays(t *testing.T, l *Library, n name.Name, data []byte) *File {
	t.Helper()
	f, _ := start(t, l, n)
	if size := f.Version().Size; size != int64(len(data)) {
		t.Fatalf("%s has %d bytes, not %d", n.Display(), size, len(data))
	}
	watch(t, f, data, 4)
	return f
}

func TestARefusedRangeIsAskedForAsPlayersDo(t *testing.T) {
	for title, refuse := range map[string]http.HandlerFunc{
		"416": status(416), "416 of nothing": status(416, "Content-Range", "bytes */0"), "400": status(400), "500": status(500), "501": status(501),
		"405": status(405), "406": status(406), "an empty 200": status(200), "204": status(204), "an empty 206": status(206),
	} {
		for _, data := range [][]byte{original[:5000], original} {
			t.Run(fmt.Sprint(title, " ", len(data)), func(t *testing.T) {
				good := static(data, "v1", longAgo)
				story(t, Config{}, func(w http.ResponseWriter, r *http.Request) {
					if _, last := asked(r); last > 0 {
						refuse(w, r)
					} else {
						good(w, r)
					}
				}, func(t *testing.T, l *Library, _ *site) { plays(t, l, film, data) })
			})
		}
	}
	story(t, Config{}, unlessRanged(plain, status(416)), func(t *testing.T, l *Library, s *site) {
		plays(t, l, film, original)
		s.serve(status(416))
		wantCause(t, errorOf(l.Open(t.Context(), film, Want{})), isUnavailable, "416")
	})
}

func TestAServerThatCrashesOnARangePastTheEnd(t *testing.T) {
	clip := original[:5000]
	for _, crash := range []http.HandlerFunc{status(502), func(http.ResponseWriter, *http.Request) { panic(http.ErrAbortHandler) }} {
		story(t, Config{}, func(w http.ResponseWriter, r *http.Request) {
			if _, last := asked(r); last >= len(clip) {
				crash(w, r)
			} else {
				static(clip, "v1", longAgo)(w, r)
			}
		}, func(t *testing.T, l *Library, _ *site) { plays(t, l, film, clip) })
	}
}

func TestARangeThatIsLabelledAsTheWholeFileIsNotTakenForIt(t *testing.T) {
	story(t, Config{}, func(w http.ResponseWriter, r *http.Request) {
		from, last := asked(r)
		if last == 0 || last >= len(original) {
			last = len(original) - 1
		}
		w.Header().Set("Content-Length", fmt.Sprint(last+1-from))
		_, _ = w.Write(original[from : last+1])
	}, func(t *testing.T, l *Library, _ *site) {
		f, k := start(t, l, film)
		watch(t, f, original, 4)
		wantNil(t, check(t, f))
		wantChunk(t, l.Resume(film, f.Version(), k), original, chunksIn(original)-1, readAhead)
	})
}

func TestRedirectsAreReadAsBrowsersDo(t *testing.T) {
	base, _ := url.Parse("http://origin.test/videos/a.mp4?x=1")
	for reference, want := range map[string]string{
		"b c.mp4?name=d é":     "http://origin.test/videos/b%20c.mp4?name=d%20%C3%A9",
		"100%.mp4?sig=%2B%":    "http://origin.test/videos/100%25.mp4?sig=%2B%",
		`..\store\b.mp4#t=50%`: "http://origin.test/store/b.mp4",
		" 1:2.mp4\n":           "http://origin.test/videos/1:2.mp4",
		"//cdn.test/a%2Fb":     "http://cdn.test/a%2Fb",
		"?y=2":                 "http://origin.test/videos/a.mp4?y=2",
		"file:///etc/passwd":   "<nil>",
	} {
		if got := fmt.Sprint(resolve(base, reference)); got != want {
			t.Errorf("%q leads to %s", reference, got)
		}
	}
}

func TestCredentialsFollowARedirectOnlyToANamedHost(t *testing.T) {
	moving := func(w http.ResponseWriter, r *http.Request) {
		if _, password, _ := r.BasicAuth(); r.Host == "origin.test" {
			http.Redirect(w, r, "http://Store.test:8080/a.mp4", http.StatusFound)
		} else if password != "secret" {
			w.WriteHeader(http.StatusUnauthorized)
		} else {
			plain(w, r)
		}
	}
	config := Config{Location: "http://ann:secret@origin.test", CredentialHosts: []string{"store.test"}}
	story(t, config, moving, func(t *testing.T, l *Library, _ *site) {
		wantCause(t, errorOf(l.Open(t.Context(), film, Want{})), isRefused, "Store.test:8080", "credential-hosts")
	})
	config.CredentialHosts = []string{"store.test:8080"}
	story(t, config, moving, func(t *testing.T, l *Library, _ *site) { plays(t, l, film, original) })
}

func TestIndexPagesThatABrowserCanFollow(t *testing.T) {
	moved := func(to string) http.HandlerFunc { return status(301, "Location", to) }
	for title, c := range map[string]struct {
		paths byPath
		want  []string
	}{
		"folders without a slash": {byPath{
			"/videos/": page(`<a href="Season 1.5">x</a> <a href="README">x</a> <a href="a.mp4">x</a>`), "/videos/Season 1.5/": page(""),
		}, []string{"Season 1.5/", "a.mp4", "README"}},
		"another case and scheme": {byPath{"/videos/": page(`<a href="https://ORIGIN.test/Videos/A.mp4">x</a>`)}, []string{"A.mp4"}},
		"moved":                   {byPath{"/videos/": moved("/new/index.html"), "/new/index.html": page(`<a href="/new/a.mp4">x</a> <a href="s1/index.html">x</a>`)}, []string{"s1/", "a.mp4"}},
		"a base":                  {byPath{"/videos/": page(`<base href="/"><a href="videos/a.mp4">x</a> <a href="b.mp4">x</a>`)}, []string{"a.mp4"}},
		"raw names in Latin-1":    {byPath{"/videos/": page("<a href='\xdcbung 100%.mp4'>x</a> <a href='\\videos\\s1\\'>x</a>")}, []string{"s1/", "Übung 100%.mp4"}},
		"a NAS's own folders":     {byPath{"/videos/": page(`<a href="@eaDir/">x</a> <a href="%23recycle/">x</a> <a href="%231/">x</a>`)}, []string{"#1/"}},
		"behind a cookie": {byPath{"/videos/": func(w http.ResponseWriter, r *http.Request) {
			if len(r.Cookies()) == 0 {
				status(302, "Location", "./", "Set-Cookie", "seen=1")(w, r)
			} else {
				page(`<a href="a.mp4">x</a>`)(w, r)
			}
		}}, []string{"a.mp4"}},
	} {
		t.Run(title, func(t *testing.T) {
			story(t, Config{}, c.paths.serve, func(t *testing.T, l *Library, _ *site) { wantListing(t, l, "", c.want...) })
		})
	}
}

func TestABucketIsListedPageByPage(t *testing.T) {
	story(t, Config{Location: "http://bucket.store.test/term 1"}, func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("X-Amz-Request-Id", "1")
		switch query := r.URL.Query(); {
		case r.URL.Path != "/" || query.Get("prefix") != "term 1/":
			w.WriteHeader(http.StatusNotFound)
		case query.Get("continuation-token") == "":
			fmt.Fprint(w, `<ListBucketResult><EncodingType>url</EncodingType><IsTruncated>true</IsTruncated><NextContinuationToken>a+b</NextContinuationToken>
				<Contents><Key>term+1/</Key></Contents><Contents><Key>term+1/a%2Bb.mp4</Key></Contents></ListBucketResult>`)
		case query.Get("continuation-token") == "a+b":
			fmt.Fprint(w, `<ListBucketResult><CommonPrefixes><Prefix>term 1/c+d/</Prefix></CommonPrefixes></ListBucketResult>`)
		}
	}, func(t *testing.T, l *Library, _ *site) { wantListing(t, l, "", "c+d/", "a+b.mp4") })
}

func TestAServersFileIsFoundInEitherUnicodeForm(t *testing.T) {
	story(t, Config{}, byPath{norm.NFD.String("/videos/Übung.mp4"): plain, "/videos/é.mp4": plain}.serve, func(t *testing.T, l *Library, _ *site) {
		plays(t, l, in("Übung.mp4"), original)
		plays(t, l, in(norm.NFD.String("é.mp4")), original)
		wantCause(t, errorOf(l.Open(t.Context(), in("ö.mp4"), Want{})), isNotFound)
	})
}

func TestOneFilesTroubleLeavesTheOthersAlone(t *testing.T) {
	for title, trouble := range map[string]http.HandlerFunc{
		"busy":     status(503, "Retry-After", "120"),
		"hangs up": func(http.ResponseWriter, *http.Request) { panic(http.ErrAbortHandler) },
	} {
		t.Run(title, func(t *testing.T) {
			story(t, Config{}, byPath{"/videos/a.mp4": plain, "/videos/b.mp4": trouble}.serve, func(t *testing.T, l *Library, _ *site) {
				wantCause(t, errorOf(l.Open(t.Context(), in("b.mp4"), Want{})), isUnavailable)
				began := time.Now()
				start(t, l, film)
				wantAtMost(t, "the wait", time.Since(began), 0)
			})
		})
	}
}

func TestFilesThatAreHungUpOnNeverKeepAnotherFromBeingAsked(t *testing.T) {
	story(t, Config{}, func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Path != "/videos/a.mp4" {
			panic(http.ErrAbortHandler)
		}
		plain(w, r)
	}, func(t *testing.T, l *Library, _ *site) {
		for i := range 5 {
			wantCause(t, errorOf(l.Open(t.Context(), in(fmt.Sprint(i)), Want{})), isUnavailable, "closed the connection")
		}
		began := time.Now()
		start(t, l, film)
		wantAtMost(t, "the wait", time.Since(began), 0)
	})
}

func TestAnOriginThatIsBusyAsAWholeGetsOneRequestASecond(t *testing.T) {
	story(t, Config{}, status(429, "Retry-After", "120"), func(t *testing.T, l *Library, s *site) {
		for i := range busyFiles {
			wantCause(t, errorOf(l.Open(t.Context(), in(fmt.Sprint(i)), Want{})), isUnavailable, "429")
		}
		began := time.Now()
		var crowd sync.WaitGroup
		for i := range 100 {
			crowd.Go(func() { wantCause(t, errorOf(l.Open(t.Context(), in(fmt.Sprint("more", i)), Want{})), isUnavailable) })
		}
		crowd.Wait()
		wantAtMost(t, "requests", s.requests.Load(), busyFiles+int64(time.Since(began)/tryBusyEvery))

		// It was only those files.
		s.serve(plain)
		began = time.Now()
		start(t, l, film)
		start(t, l, in("other.mp4"))
		wantAtMost(t, "the wait", time.Since(began), tryBusyEvery)
	})
}

func TestASilentNameServerDelaysOnlyTheFirstConnection(t *testing.T) {
	testenv.VirtualTime(t, func(t *testing.T) {
		d := &dialer{
			ctx: t.Context(),
			lookup: func(ctx context.Context, _, _ string) ([]netip.Addr, error) {
				return []netip.Addr{netip.MustParseAddr("fd00::1"), netip.MustParseAddr("fd00::2"), netip.MustParseAddr("10.0.0.1")}, sleep(ctx, 10*time.Second)
			},
			connect: func(ctx context.Context, address string) (net.Conn, error) {
				if address != "10.0.0.1:80" {
					return nil, errors.Join(sleep(ctx, dialLimit), context.DeadlineExceeded)
				}
				near, _ := net.Pipe()
				return near, nil
			},
		}
		for _, want := range []time.Duration{10*time.Second + nextAddress, lookupWait + nextAddress} {
			began := time.Now()
			if _, err := d.dial(t.Context(), "tcp", "origin.test:80"); err != nil || time.Since(began) != want {
				t.Errorf("connecting took %v, and gave %v", time.Since(began), err)
			}
		}
	})
}

func TestErrorsNameTheObstacle(t *testing.T) {
	for _, c := range []struct {
		location string
		handler  http.HandlerFunc
		says     string
	}{
		{"http://origin.test", status(407), "407 Proxy Authentication Required; write http://USER:PASSWORD@"},
		{"https://origin.test", status(407), "407 Proxy Authentication Required; write http://USER:PASSWORD@"},
		{"https://origin.test", status(403), "HTTP proxy on the way to the origin of library films answers 403"},
		{"http://origin.test", status(403, "X-Squid-Error", "ERR_ACCESS_DENIED 0"), "HTTP proxy on the way to the origin of library films answers 403"},
		{"http://origin.test", status(502, "Proxy-Status", "filter; error=dns_error"), "HTTP proxy on the way to the origin of library films answers 502"},
		{"http://origin.test", status(200, "Transfer-Encoding", "gzip"), "malformed header"},
		{"http://origin.test", status(401, "WWW-Authenticate", "NTLM"), "NTLM"},
		{"http://origin.test", page("<html>Sign in</html>"), "web page in place of"},
	} {
		story(t, Config{Location: c.location}, c.handler, func(t *testing.T, l *Library, _ *site) {
			l.server.transport.Proxy = http.ProxyURL(&url.URL{Scheme: "http", Host: "forward.test"})
			got := l.Diagnose(t.Context(), film)
			if !got[0].Fatal || !strings.Contains(got[0].What+"; "+got[0].Advice, c.says) || !strings.Contains(got[1].What, "forward.test") {
				t.Errorf("got %+v, want %q", got, c.says)
			}
		})
	}
}

func TestASOCKSProxyThatRefusesIsNamed(t *testing.T) {
	story(t, Config{}, plain, func(t *testing.T, l *Library, _ *site) {
		l.server.transport.Proxy = http.ProxyURL(&url.URL{Scheme: "socks5", Host: "forward.test:1080"})
		l.server.transport.DialContext = func(context.Context, string, string) (net.Conn, error) {
			near, far := net.Pipe()
			go func() {
				_, _ = far.Read(make([]byte, 16))
				_, _ = far.Write([]byte{5, 0xff}) // it accepts none of the ways to sign in
			}()
			return near, nil
		}
		wantCause(t, errorOf(l.Open(t.Context(), film, Want{})), isUnavailable, "SOCKS proxy")
	})
}

func TestALibraryBehindASignInIsAProblemAndOneWithoutListingsIsNot(t *testing.T) {
	for _, c := range []struct {
		handler http.HandlerFunc
		fatal   bool
		says    string
	}{
		{status(401), true, "401 Unauthorized"},
		{page(`<form><input name=u><INPUT type="Password"></form>`), true, "sign-in page"},
		{status(403), false, "does not let the proxy list"},
		{status(404), false, "the origin has no"},
	} {
		story(t, Config{}, c.handler, func(t *testing.T, l *Library, _ *site) {
			if got := l.Diagnose(t.Context(), in(""))[0]; got.OK || got.Fatal != c.fatal || !strings.Contains(got.What, c.says) {
				t.Errorf("got %+v, want %q", got, c.says)
			}
		})
	}
}
