package httpcache

import (
	"net/http"
	"reflect"
	"strings"
	"testing"
	"time"
)

var (
	noon  = time.Date(2030, 5, 6, 12, 0, 0, 0, time.UTC)
	usual = Rules{Heuristic: time.Minute}
)

// header reads fields that are separated by "|".
func header(text string) http.Header {
	h := http.Header{}
	for line := range strings.SplitSeq(text, "|") {
		if key, value, found := strings.Cut(line, ": "); found {
			h.Add(strings.Replace(key, "CC", "Cache-Control", 1), value)
		}
	}
	return h
}

func response(status int, fields string) Response {
	return Response{status, header(fields), noon, noon}
}

func TestWhatMayBeStored(t *testing.T) {
	const signedIn = "Authorization: Bearer x"
	for _, c := range []struct {
		request string
		status  int
		fields  string
		want    bool
	}{
		{"", 200, "", true}, {"", 206, "CC: no-cache", true}, {"Cookie: a=b", 200, "Set-Cookie: a=c", true},
		{"", 200, "CC: max-age=9, No-Store", false}, {"", 200, "CC: max-age=9|CC: private", false},
		{"", 200, `CC: private="X-User"`, true}, {"", 200, `CC: private="X-User", private`, false},
		{"", 200, `CC: note="a, no-store"`, true}, {"", 200, `CC: note="a, no-store`, false}, {"CC: no-store", 200, "", false},
		{"", 200, "Vary: Origin, *", false}, {"", 200, "Vary: |Vary: *", false}, {"", 200, "Vary: a b", false},
		{signedIn, 200, "CC: max-age=9", false}, {signedIn, 200, "CC: public", true},
		{signedIn, 200, "CC: s-maxage=9", true}, {signedIn, 200, "CC: must-revalidate", true},
		{"", 403, "", false}, {"", 503, "CC: max-age=9", true}, {"", 304, "CC: max-age=9", false},
		{"", 200, "CC: no-store, must-understand", true}, {"", 598, "CC: max-age=9, must-understand", false},
	} {
		if got := usual.Storable(header(c.request), response(c.status, c.fields)); got != c.want {
			t.Errorf("%+v: %v", c, got)
		}
		if c.status == 200 && !(Rules{Ignore: true}).Storable(header(c.request), response(c.status, c.fields)) {
			t.Errorf("%+v counts though it is to be ignored", c)
		}
	}
}

func TestUseAfterTenSeconds(t *testing.T) {
	for want, cases := range map[Use][]string{
		Fresh: {
			"", "Age: 500", "CC: max-age=11", `CC: MAX-AGE="0011"`, "CC: max-age=99999999999999999999", "CC: max-age=1, s-maxage=20",
			"CC: max-age=20, max-age=1", "CC: max-age=20|Expires: 0", "CC: max-age=20|Age: 3, 50", "CC: max-age=20|Age: -50", "CC: max-age=20|Age: 50.5",
			`CC: max-age=20, no-cache="X-User"`, "Expires: Mon, 06 May 2030 12:00:11 GMT", "Expires: mon, 06 MAY 2030 12:00:11 gmt",
			"Expires: Monday, 06-May-30 12:00:11 GMT", "Expires: Mon May  6 12:00:11 2030", "Expires: Sat, 01 Jan 2400 00:00:00 GMT|Date: soon",
		},
		Refresh: {"CC: max-age=5, stale-while-revalidate=6"},
		Stale: {
			"CC: max-age=10", "CC: max-age=20|Age: 10", "CC: max-age=20|Age: 4294967296", "CC: max-age=20|Age: 15|Age: 0", "CC: max-age=-20", "CC: max-age='20'",
			"CC: max-age=20, s-maxage=1", "CC: max-age=20, no-cache", `CC: note="max-age=20", max-age=1`, "CC: max-age=20|Date: Mon, 06 May 2030 11:59:00 GMT",
			"CC: max-age=5, stale-while-revalidate=5", "CC: max-age=5, stale-while-revalidate=60, must-revalidate",
			"Expires: 0", "Expires: Mon, 06 May 2030 13:00:00 UTC", "Expires: Tue, 07 May 2030 1:00:00 GMT", "Expires: Mon, 06  May 2030 13:00:00 GMT",
			"Expires: Mon, 06 May 2030 13:00:00 GMT|Expires: Mon, 06 May 2030 14:00:00 GMT", "Expires: Mon, 06 May 2030 13:00:00 GMT|Date: Mon, 06 May 2030 14:00:00 GMT",
		},
	} {
		for _, fields := range cases {
			if got := usual.Use(nil, response(200, fields), noon.Add(10*time.Second)); got != want {
				t.Errorf("%q: use %d, not %d", fields, got, want)
			}
			if got := (Rules{Ignore: true, Heuristic: time.Second}).Use(nil, response(200, fields), noon.Add(10*time.Second)); got != Due {
				t.Errorf("%q, ignored: use %d", fields, got)
			}
		}
	}
}

func TestUseAfterAnHour(t *testing.T) {
	for _, c := range []struct {
		request, fields string
		want            Use
		onError         bool
	}{
		{"", "", Due, true}, {"", "CC: must-revalidate", Stale, false}, {"", "CC: max-age=5", Stale, true},
		{"", "CC: max-age=9999", Refresh, true}, {"", "CC: max-age=9999, immutable", Fresh, true}, {"", "CC: s-maxage=9999", Refresh, true},
		{"", "CC: s-maxage=5", Stale, false}, {"", "CC: max-age=5, proxy-revalidate", Stale, false}, {"", "CC: no-cache, stale-if-error=9999", Stale, false},
		{"", "CC: max-age=5, stale-if-error=60", Stale, false}, {"", "CC: max-age=5, stale-if-error=9999", Stale, true},
		{"CC: no-cache", "CC: max-age=9999", Stale, true}, {"CC: max-age=60", "CC: max-age=9999", Stale, true},
		{"CC: min-fresh=9000", "CC: max-age=9999", Stale, true}, {"CC: max-stale", "CC: max-age=5", Refresh, true}, {"CC: max-stale=5", "CC: max-age=5", Stale, true},
	} {
		r, now := response(200, c.fields), noon.Add(time.Hour)
		if use, onError := usual.Use(header(c.request), r, now), servesOnError(r, now); use != c.want || onError != c.onError {
			t.Errorf("%+v: %d, %v", c, use, onError)
		}
	}
	if got := usual.Use(nil, response(200, ""), noon.Add(-time.Hour)); got != Due {
		t.Errorf("after the clock was set back: use %d", got)
	}
}

func servesOnError(r Response, now time.Time) bool {
	until, limited := usual.UsableUntil(r)
	return !limited || now.Before(until)
}

func TestAgeCountsEarlierCachesAndTheWayHere(t *testing.T) {
	r := Response{200, header("Age: 30"), noon, noon.Add(2 * time.Second)}
	if got := r.Age(noon.Add(7 * time.Second)); got != 37*time.Second {
		t.Error(got)
	}
}

func TestVariants(t *testing.T) {
	r := response(200, "Vary: origin, Accept-Language")
	variant := func(fields string) string { return usual.Variant(header(fields), r) }
	if variant("Cookie: a") != "" || variant("Accept-Language: de,fr|Cookie: a") != variant("Accept-Language: de|Accept-Language:  fr") {
		t.Error("requests that select the same differ")
	}
	if variant("Origin: de") == variant("Accept-Language: de") || variant("Origin: a") == variant("Origin: b") || variant("Origin: ") == "" {
		t.Error("requests that select differently agree")
	}
}

func TestAConfirmationUpdatesFieldsButStoresNobodysOwn(t *testing.T) {
	later := response(304, `CC: max-age=9, private="x-user"|X-User: ann|Set-Cookie: a=b|Connection: X-Hop|X-Hop: 1|Content-Length: 0|X-Cut: 2|Etag: "b"|Content-Encoding: gzip`)
	later.Received = noon.Add(time.Hour)
	got := response(200, `CC: no-cache|Age: 70|X-Cut: 1|X-Kept: 1|Etag: "a"`).Updated(later)
	if want := header(`CC: max-age=9, private="x-user"|X-Cut: 2|X-Kept: 1|Etag: "a"`); !reflect.DeepEqual(got.Header, want) || got.Status != 200 || got.Received != later.Received {
		t.Errorf("%+v", got)
	}
}

func FuzzHeaders(f *testing.F) {
	f.Add(`CC: max-age=5, a="b\",c", private="x"|Age: 1|Vary: a|Expires: Mon May  6 12:00:11 2030|Date: Mon, 01 Jan 0001 00:00:00 GMT`, "CC: max-stale=1|A: b")
	f.Add(`CC: "\|CC: no-store`, "Authorization: x")
	f.Fuzz(func(t *testing.T, fields, request string) {
		r, now := response(200, fields), noon.Add(time.Second)
		if r.Age(now) < time.Second || usual.FreshFor(r, now) > maxDelta {
			t.Errorf("age %v, fresh for %v", r.Age(now), usual.FreshFor(r, now))
		}
		if usual.Use(header(request), r, now) == Fresh && !servesOnError(r, now) {
			t.Error("it is fresh, but may not be served")
		}
		usual.Variant(header(request), r)
		if r.Updated(r).Header.Get("Set-Cookie") != "" {
			t.Error("a cookie is stored")
		}
		if r.Header.Add("Cache-Control", "private"); usual.Storable(header(request), r) {
			t.Error("the other fields hide a private")
		}
	})
}

func FuzzRanges(f *testing.F) {
	for _, seed := range []string{"", "bytes=0-", "bytes=5-4", "bytes=-5", "bytes=1-2,4-5", "bytes 1-9/5", "bytes */5", "bytes 0-1/*", "bytes=3-999999999999999999"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, field string) {
		if span, ok := ParseRange(field); ok {
			if again, _ := ParseRange(span.Range()); span.From < 0 || span.To >= 0 && span.To <= span.From || again != span {
				t.Errorf("%+v, and then %+v", span, again)
			}
		}
		if span, size, placed := ParseContentRange(field); placed {
			if again, same, _ := ParseContentRange(span.ContentRange(size)); size >= 0 && span.To > size || again != span || same != size {
				t.Errorf("%+v of %d, and then %+v", span, size, again)
			}
		}
	})
}
