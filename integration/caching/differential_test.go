package caching

import (
	"bytes"
	"flag"
	"fmt"
	"math/rand/v2"
	"net/http"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/copacc/copacc/integration/rig"
	"github.com/copacc/copacc/internal/httpcache"
	"github.com/copacc/copacc/internal/testenv"
	"github.com/copacc/copacc/proxy"
)

var seeds = flag.Int("seeds", 60, "how many generated files the differential test reads")

// policy is what an origin says about caching, and what RFC 9111 then lets a cache do.
type policy struct {
	field string
	// reused may be served without asking, and onError when the origin fails.
	reused, onError bool
}

var policies = []policy{
	{"", true, true}, {"Cache-Control: max-age=600", true, true}, {"Cache-Control: max-age=0", false, true},
	{"Cache-Control: no-cache", false, false}, {"Cache-Control: no-store", false, false}, {"Cache-Control: private, max-age=600", false, false},
	{"Cache-Control: max-age=0, must-revalidate", false, false}, {"Cache-Control: max-age=600, s-maxage=0", false, false},
	{"Expires: 0", false, true}, {"Vary: *", false, false},
}

// generated is one file of an origin that a seed describes.
type generated struct {
	path     string
	policy   policy
	framing  string
	redirect string
	// validator is "etag", "modified" or "none".
	validator string
	size      int

	mu       sync.Mutex
	versions [][]byte
	status   int
	// changeIn, if above 0, counts the requests until the next version.
	changeIn int
}

func pick[T any](random *rand.Rand, choices ...T) T { return choices[random.IntN(len(choices))] }

func generate(random *rand.Rand, seed int) *generated {
	g := &generated{
		path:   fmt.Sprintf(pick(random, "%d.mp4", "a,b%%2F%d(1).ts", "%d/stream/", "%d;x=1"), seed),
		policy: pick(random, policies...), framing: pick(random, "ranges", "ranges", "ranges", "short", "whole", "chunked"),
		redirect: pick(random, "", "", "signed", "cookie"), validator: pick(random, "etag", "etag", "modified", "none"),
		size: pick(random, 1, 700, 70_000, 262_144, 600_000, 1_400_000), status: http.StatusOK,
	}
	g.change()
	return g
}

// change needs the mutex. Without a validator, only the size can tell versions apart.
func (g *generated) change() {
	size := g.size
	if g.validator == "none" {
		size += 50 * len(g.versions)
	}
	g.versions = append(g.versions, testenv.Bytes(byte(len(g.versions)), size))
}

func (g *generated) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	switch {
	case g.redirect == "signed" && r.URL.Query().Get("sig") == "":
		says(http.StatusFound, "", "Location: /"+g.path+"?id=1&sig=x")(w, r)
		return
	case g.redirect == "cookie" && !strings.Contains(r.Header.Get("Cookie"), "visit=1"):
		says(http.StatusFound, "", "Location: "+r.RequestURI, "Set-Cookie: visit=1; Path=/")(w, r)
		return
	}
	g.mu.Lock()
	if g.changeIn--; g.changeIn == 0 {
		g.change()
	}
	status, version, data := g.status, len(g.versions), g.versions[len(g.versions)-1]
	g.mu.Unlock()
	if status != http.StatusOK {
		says(status, fmt.Sprint("page ", status), "Cache-Control: max-age=0")(w, r)
		return
	}
	var modified time.Time
	if set(w, g.policy.field, "Content-Type: video/mp4"); g.validator == "etag" {
		set(w, fmt.Sprintf(`ETag: "v%d"`, version))
	} else if g.validator == "modified" {
		modified = longAgo.Add(time.Duration(version) * time.Hour)
	}
	switch span, _ := httpcache.ParseRange(r.Header.Get("Range")); g.framing {
	case "short":
		if span.To > span.From+100_000 && r.Header.Get("Via") != "" && r.Header.Get("X-Range") != r.Header.Get("Range") {
			r.Header.Set("Range", httpcache.Span{From: span.From, To: span.From + 100_000}.Range())
		}
	case "whole":
		r.Header.Del("Range")
	case "chunked":
		r.Header.Del("Range")
		w = lengthless{w}
	}
	http.ServeContent(w, r, "", modified, bytes.NewReader(data))
}

type lengthless struct{ http.ResponseWriter }

func (w lengthless) WriteHeader(status int) {
	w.Header().Del("Content-Length")
	w.ResponseWriter.WriteHeader(status)
	_ = http.NewResponseController(w.ResponseWriter).Flush()
}

// isOf reports whether a response is a right answer to a range of data: that range,
// or all of it. One that was cut must be the start of such an answer.
func isOf(got rig.Response, cut bool, asked string, data []byte) bool {
	span, single := httpcache.ParseRange(asked)
	if !single {
		span.From = max(0, int64(len(data))-100)
	}
	if span.To < 0 || span.To > int64(len(data)) {
		span.To = int64(len(data))
	}
	switch got.Status {
	case http.StatusRequestedRangeNotSatisfiable:
		return span.From >= int64(len(data))
	case http.StatusPartialContent:
		if span.From >= span.To || got.Header.Get("Content-Range") != span.ContentRange(int64(len(data))) {
			return false
		}
		data = data[span.From:span.To]
	case http.StatusOK:
	default:
		return false
	}
	return bytes.Equal(got.Body, data) || cut && bytes.HasPrefix(data, got.Body)
}

// direct asks the origin as a player does that follows redirects and keeps cookies.
func (g *generated) direct(s *site, headers []string) rig.Response {
	return rig.Get(s.t, s.origin.URL+g.path+"?id=1&sig=x", append(headers, "Cookie", "visit=1")...)
}

func TestAPeerAgreesWithItsOriginOrDiffersAsACacheMay(t *testing.T) {
	s := newSite(t, 0, proxy.Library{})
	steps, differed := 0, 0
	for seed := range *seeds {
		random := rand.New(rand.NewPCG(13, uint64(seed)))
		g := generate(random, seed)
		s.serve(g.path, g.ServeHTTP)
		var story []string
		for range 8 {
			g.mu.Lock()
			event := pick(random, "", "", "", "replace", "replace in mid-read", "refuse", "relent", "relent")
			switch event {
			case "replace":
				g.change()
			case "replace in mid-read":
				g.changeIn = 2
			case "refuse":
				g.status = pick(random, 400, 401, 403, 404, 410, 429, 451, 500, 503)
			case "relent":
				g.status = http.StatusOK
			}
			current := len(g.versions) - 1
			g.mu.Unlock()
			asked := pick(random, "", "", "bytes=0-", "bytes=0-1", "bytes=-100", "bytes=500-69999", "bytes=300000-", "bytes=5000000-")
			var headers []string
			if asked != "" {
				headers = []string{"Range", asked, "X-Range", asked}
			}
			got, err := rig.Try(http.MethodGet, pick(random, s.one, s.two)+g.path+"?id=1", headers...)
			g.mu.Lock()
			versions := g.versions
			g.changeIn = 0
			g.mu.Unlock()
			want := g.direct(s, headers)
			story = append(story, fmt.Sprintf("%s, %q: %d with %d bytes (%v), and directly %d", event, asked, got.Status, len(got.Body), err, want.Status))

			// A copy that is reused may turn out to be outdated while it is read.
			cut := err != nil && (len(versions) > current+1 || g.policy.reused && (current > 0 || want.Status >= 400) || g.policy.onError && want.Status >= 500)
			of := func(versions [][]byte) bool {
				return (err == nil || cut) && slices.ContainsFunc(versions, func(data []byte) bool { return isOf(got, cut, asked, data) })
			}
			refused := want.Status >= 400 && want.Status != http.StatusRequestedRangeNotSatisfiable
			switch steps++; {
			case refused && got.Status == want.Status && (bytes.Equal(got.Body, want.Body) || g.policy.reused || g.policy.onError && want.Status >= 500):
			case !refused && of(versions[current:]):
			case (g.policy.reused || g.policy.onError && want.Status >= 500) && of(versions):
				differed++
			default:
				t.Fatalf("seed %d: %s with %q, %s, redirect %q, validator %s, %d bytes:\n%s\n%.200q",
					seed, g.path, g.policy.field, g.framing, g.redirect, g.validator, g.size, strings.Join(story, "\n"), got.Body)
			}
		}
	}
	t.Logf("%d requests, of which %d were answered from a copy that the origin had allowed", steps, differed)
}
