package playlist

import (
	"bytes"
	"errors"
	"fmt"
	"net/url"
	"reflect"
	"slices"
	"strings"
	"testing"

	"golang.org/x/text/encoding/unicode"
)

var origin = &url.URL{Scheme: "http", Host: "origin.test", Path: "/v/list", RawQuery: "token=abc", User: url.UserPassword("me", "secret")}

const master = `#EXTM3U
#EXT-X-SESSION-KEY:METHOD=AES-128,URI="/keys/1"
#EXT-X-SESSION-DATA:DATA-ID="a",URI="about.json"
#EXT-X-MEDIA:TYPE=AUDIO,NAME="a,URI=b",URI="http://other.test/en.m3u8"
#EXT-X-MEDIA:TYPE=CLOSED-CAPTIONS,NAME="cc"
#EXT-X-STREAM-INF:BANDWIDTH=1,CODECS="a,b"
# a comment with URI="x"

  low/index.m3u8  
#EXT-X-STREAM-INF:BANDWIDTH=2
low/index.m3u8
#EXT-X-I-FRAME-STREAM-INF:BANDWIDTH=1,URI="../frames.m3u8"
`

const ranges = `#EXTM3U
#EXT-X-TARGETDURATION:4
#EXT-X-DEFINE:QUERYPARAM="token"
#EXT-X-KEY:METHOD=AES-128,URI="key?t={$token}"
#EXT-X-KEY:METHOD=SAMPLE-AES,URI="skd://device"
#EXT-X-MAP:URI="all.mp4",BYTERANGE="100@0"
#EXT-X-SOMETHING-NEW:A=1
#EXTINF:4,Café
#EXT-X-BYTERANGE:500@100
all.mp4
#EXT-X-MAP:URI="all.mp4",BYTERANGE="100@0"
#EXTINF:2.5,
#EXT-X-BYTERANGE:300
all.mp4
#EXT-X-GAP
#EXTINF:1,
lost.mp4
#EXTINF:1,
12:00 100% real.mp4
#EXT-X-ENDLIST`

const lowLatency = `#EXTM3U
#EXT-X-TARGETDURATION:2
#EXT-X-PART:DURATION=2,URI="1a.mp4"
#EXTINF:2,
1.mp4
#EXT-X-PART:DURATION=0.5,URI="2.mp4",BYTERANGE="10@0"
#EXT-X-PART:DURATION=0.5,URI="2.mp4",BYTERANGE="20"
#EXT-X-PRELOAD-HINT:TYPE=PART,URI="2.mp4",BYTERANGE-START=30
#EXT-X-RENDITION-REPORT:URI="high.m3u8",LAST-MSN=2
`

const periods = `<?xml version="1.0" encoding="UTF-8"?>
<!-- Café -->
<MPD xmlns="urn:mpeg:dash:schema:mpd:2011" mediaPresentationDuration="PT0H0M15S">
 <BaseURL> http://origin.test/films/ </BaseURL>
 <Period id="one" duration="PT5S">
  <BaseURL>one/</BaseURL>
  <AdaptationSet>
   <SegmentTemplate timescale="10" duration="30" startNumber="9" initialization='$RepresentationID$.mp4' media="$Bandwidth$/$Number%03d$$$.m4s?a=1&amp;b=2"/>
   <Representation id="low" bandwidth="500"><BaseURL>l/</BaseURL></Representation>
   <Representation id="high" bandwidth="900"><SegmentTemplate startNumber="1"/></Representation>
  </AdaptationSet>
 </Period>
 <Period id="two">
  <AdaptationSet id="7">
   <Representation id="t">
    <SegmentTemplate presentationTimeOffset="100" media="/t/$Time%04d$.m4s"><SegmentTimeline>
     <S t="100" d="1" r="1"/><S d="2" r="-1"/><S t="106" d="3" r="-1"/>
    </SegmentTimeline></SegmentTemplate>
   </Representation>
   <Representation id="list"><BaseURL>list.mp4</BaseURL>
    <SegmentList duration="5"><Initialization range="0-9"/><SegmentURL mediaRange="10-29"/><SegmentURL media="end.m4s"/></SegmentList>
   </Representation>
   <Representation id="file"><BaseURL><![CDATA[file.mp4?a&b]]></BaseURL><SegmentBase indexRange="10-99"><Initialization range="0-9"/></SegmentBase></Representation>
  </AdaptationSet>
 </Period>
</MPD>
`

const liveDASH = `<d:MPD xmlns:d="urn:mpeg:dash:schema:mpd:2011" type="dynamic">
<d:Location>next.mpd?a=1&b=2</d:Location>
<d:UTCTiming schemeIdUri="urn:mpeg:dash:utc:http-iso:2014" value="/time"/>
<d:Period start="PT0S"><d:AdaptationSet><d:SegmentTemplate duration="2" initialization="i.mp4" media="$Number$.m4s"/>
<d:Representation id="v"/><d:Representation id="v"/></d:AdaptationSet></d:Period></d:MPD>`

var samples = []string{master, ranges, lowLatency, periods, liveDASH}

func mustParse(t *testing.T, body []byte, base *url.URL) *Playlist {
	t.Helper()
	p, err := Parse(body, base)
	if err != nil {
		t.Fatal(err)
	}
	return p
}

func describe(p *Playlist) string {
	out := fmt.Sprintf("live %v, playlists %v, keys %v\n", p.Live, p.Playlists, p.Keys)
	for _, r := range p.Renditions {
		out += r.ID + "\n"
		for _, part := range r.Parts {
			out += fmt.Sprintf(" %s %d+%d %v+%v%s\n", part.URL, part.Offset, part.Length, part.Start, part.Duration, map[bool]string{true: " init"}[part.Init])
		}
	}
	return strings.ReplaceAll(out, "http://origin.test", "")
}

func TestParse(t *testing.T) {
	for body, want := range map[string]string{
		master: "live false, playlists [http://other.test/en.m3u8 /v/low/index.m3u8 /frames.m3u8], keys [/keys/1]\n",
		ranges: `live false, playlists [], keys [/v/key?t=abc]
/v/list
 /v/all.mp4 0+100 0s+0s init
 /v/all.mp4 100+500 0s+4s
 /v/all.mp4 600+300 4s+2.5s
 /v/12:00%20100%25%20real.mp4 0+0 7.5s+1s
`,
		lowLatency: `live true, playlists [], keys []
/v/list
 /v/1.mp4 0+0 0s+2s
 /v/2.mp4 0+10 2s+500ms
 /v/2.mp4 10+20 2.5s+500ms
 /v/2.mp4 0+0 2s+0s
`,
		periods: `live false, playlists [], keys []
/v/list#one/0/low
 /films/one/l/low.mp4 0+0 0s+0s init
 /films/one/l/500/009$.m4s?a=1&b=2 0+0 0s+3s
 /films/one/l/500/010$.m4s?a=1&b=2 0+0 3s+3s
/v/list#one/0/high
 /films/one/high.mp4 0+0 0s+0s init
 /films/one/900/001$.m4s?a=1&b=2 0+0 0s+3s
 /films/one/900/002$.m4s?a=1&b=2 0+0 3s+3s
/v/list#two/7/t
 /t/0100.m4s 0+0 5s+1s
 /t/0101.m4s 0+0 6s+1s
 /t/0102.m4s 0+0 7s+2s
 /t/0104.m4s 0+0 9s+2s
 /t/0106.m4s 0+0 11s+3s
 /t/0109.m4s 0+0 14s+3s
/v/list#two/7/list
 /films/list.mp4 0+10 5s+0s init
 /films/list.mp4 10+20 5s+5s
 /films/end.m4s 0+0 10s+5s
/v/list#two/7/file
 /films/file.mp4?a&b 0+0 5s+10s
`,
		liveDASH: `live true, playlists [], keys []
/v/list#PT0S/0/v
 /v/i.mp4 0+0 0s+0s init
/v/list#PT0S/0/v~1
 /v/i.mp4 0+0 0s+0s init
`,
	} {
		if got := describe(mustParse(t, []byte(body), origin)); got != want {
			t.Errorf("got\n%swant\n%s", got, want)
		}
	}
}

func rewrite(body []byte, base *url.URL, link func(*url.URL, Role) (string, bool)) ([]byte, error) {
	rewritten, err := Rewrite(body, base, link)
	return rewritten.Body, err
}

func leave(*url.URL, Role) (string, bool) { return "", false }

// toGateway moves the origin's links under /lib$, whose dollar must not start an identifier.
func toGateway(target *url.URL, _ Role) (string, bool) {
	return "/lib$" + target.RequestURI(), target.Host == origin.Host
}

func TestSavedAnotherWay(t *testing.T) {
	for _, body := range samples {
		want := mustParse(t, []byte(body), origin)
		crlf := strings.ReplaceAll(body, "\n", "\r\n")
		utf16, _ := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(strings.Replace(body, "UTF-8", "UTF-16", 1))
		cases := map[string]string{body: body, crlf: crlf, "\ufeff" + crlf: crlf, utf16: body}
		if body == periods {
			cases[strings.NewReplacer("UTF-8", "ISO-8859-1", "é", "\xe9").Replace(body)] = body
		}
		for saved, kept := range cases {
			if got := mustParse(t, []byte(saved), origin); !reflect.DeepEqual(got, want) || Sniff([]byte(saved)[:min(len(saved), 201)]) != want.Kind {
				t.Errorf("%.60q reads as %s", saved, describe(got))
			}
			if got, err := rewrite([]byte(saved), origin, leave); err != nil || string(got) != kept {
				t.Errorf("%.60q became %q, %v", saved, got, err)
			}
		}
	}
}

func TestOtherContentIsNoPlaylist(t *testing.T) {
	for _, body := range []string{"", "#EXTM3U\n#EXTINF:9,A film\nfilm.mp4\n", "#EXTM3U\nfilm#EXT-X-.mp4", "<html><MPD>", "<MPDX>", "\x00\x00\x00\x18ftyp"} {
		if _, err := Parse([]byte(body), origin); !errors.Is(err, ErrUnknown) || Sniff([]byte(body)) != None {
			t.Errorf("%q: %v", body, err)
		}
	}
}

func TestRewriteChangesOnlyTheLinks(t *testing.T) {
	for body, changes := range map[string][]string{
		master: {"/keys/1", "[key]/keys/1", "about.json", "[other]/v/about.json", "http://other.test/en.m3u8", "[list]/en.m3u8",
			"low/", "[list]/v/low/", "../frames", "[list]/frames"},
		ranges: {"key?t={$token}", "[key]/v/key?t=abc", "all.mp4", "[part]/v/all.mp4", "lost", "[part]/v/lost",
			"12:00 100% real", "[part]/v/12:00%20100%25%20real"},
		lowLatency: {"1a.", "[part]/v/1a.", "1.mp4", "[part]/v/1.mp4", "2.mp4", "[part]/v/2.mp4", "high", "[list]/v/high"},
		periods: {"http://origin.test/films/", "[base]/films/", ">one/", ">[base]/films/one/", ">l/", ">[base]/films/one/l/",
			"/t/$", "[part]/t/$", "list.mp4", "[part]/films/list.mp4", "end.m4s", "[part]/films/end.m4s",
			"<![CDATA[file.mp4?a&b]]>", "[part]/films/file.mp4?a&amp;b"},
		liveDASH: {"next.mpd?a=1&", "[list]/v/next.mpd?a=1&amp;", "/time", "[other]/time", "i.mp4", "[part]/v/i.mp4", "$Number$", "[part]/v/$Number$"},
	} {
		got, err := rewrite([]byte(body), origin, func(target *url.URL, role Role) (string, bool) {
			names := map[Role]string{RoleOther: "other", RolePlaylist: "list", RoleSegment: "part", RoleKey: "key", RoleBase: "base"}
			return "/[" + names[role] + "]" + target.RequestURI(), target.User == nil
		})
		if want := strings.ReplaceAll(strings.NewReplacer(changes...).Replace(body), "[", "/["); err != nil || string(got) != want {
			t.Errorf("got %v\n%s\nwant\n%s", err, got, want)
		}
	}
}

func TestRewrittenPlaylistListsTheSamePartsOnTheGateway(t *testing.T) {
	for _, body := range samples {
		rewritten, err := rewrite([]byte(body), origin, toGateway)
		if err != nil {
			t.Fatal(err)
		}
		got := describe(mustParse(t, rewritten, &url.URL{Scheme: "http", Host: "gateway.test", Path: origin.Path}))
		if want := describe(mustParse(t, []byte(body), origin)); strings.ReplaceAll(got, "http://gateway.test/lib$", "") != want {
			t.Errorf("got\n%swant\n%s", got, want)
		}
	}
}

func TestTemplateSurvivesAnOpaqueLink(t *testing.T) {
	got, err := rewrite([]byte(periods), origin, func(target *url.URL, _ Role) (string, bool) { return fmt.Sprintf("/%x", target.Path), true })
	if want := `media="/2f742f/$Time%04d$.m4s"`; err != nil || !bytes.Contains(got, []byte(want)) {
		t.Errorf("no %s in %s, %v", want, got, err)
	}
}

func TestReplacementCannotBreakOut(t *testing.T) {
	for _, body := range samples {
		got, err := rewrite([]byte(body), origin, func(*url.URL, Role) (string, bool) { return "/\"'<&\r\n#EXT-X-ENDLIST", true })
		if err != nil || bytes.Count(got, []byte("\n")) != strings.Count(body, "\n") || bytes.Count(got, []byte(`"`)) != strings.Count(body, `"`) {
			t.Errorf("%s, %v", got, err)
		}
		mustParse(t, got, origin)
	}
}

func TestSlipsArePassedOver(t *testing.T) {
	const start = "#EXTM3U\n#EXT-X-TARGETDURATION:3\n#EXT-X-MEDIA-SEQUENCE:7\n#EXT-X-SKIP:SKIPPED-SEGMENTS=2\n"
	p := mustParse(t, []byte(start+"#EXTINF:NaN,\na\n#EXTINF:2s\n#EXT-X-BYTERANGE:5@\nb\n#EXTINF:1,\n{$imported}.ts\nhttp://[\n#EXTINF:-1,\né,(1)%2Fc\n"), origin)
	if want := "live true, playlists [], keys []\n/v/list\n /v/a 0+0 0s+3s\n /v/b 0+5 3s+2s\n /v/%C3%A9,(1)%2Fc 0+0 6s+3s\n"; describe(p) != want || p.Sequence != 14 {
		t.Errorf("up to %d:\n%s", p.Sequence, describe(p))
	}
	for _, inner := range []string{
		`<SegmentTemplate media="a" duration="1.5"/>`, `<SegmentList><SegmentURL mediaRange="9-1"/></SegmentList>`,
		`<SegmentTemplate media="a"><SegmentTimeline><S r="-1"/></SegmentTimeline></SegmentTemplate>`,
	} {
		mustParse(t, []byte(`<MPD mediaPresentationDuration="5 min"><Period><AdaptationSet><Representation>`+inner+`</Representation></AdaptationSet></Period></MPD>`), origin)
	}
	for _, begun := range []string{"#EXTM3U\n#EXT-X-VERSION:3\n", "<MPD></MPD>"} {
		if !mustParse(t, []byte(begun), origin).Live || !Resembles([]byte(begun[:7])) {
			t.Errorf("%q counts as finished", begun)
		}
	}
}

// toFilms moves what lies under /films/ to the gateway, as a proxy does.
func toFilms(target *url.URL, _ Role) (string, bool) {
	if rest, inside := strings.CutPrefix(target.String(), "http://origin.test/films/"); inside {
		return "/v/f/" + rest, true
	}
	return target.String(), true
}

func TestImportedVariablesAreLeftToThePlayer(t *testing.T) {
	base, _ := url.Parse("http://origin.test/films/a.m3u8")
	for link, want := range map[string]Rewritten{
		"0.ts?t={$token}":    {Body: []byte("/v/f/0.ts?t={$token}")},
		"/films/{$dir}/0.ts": {Body: []byte("/v/f/{$dir}/0.ts")},
		"http://{$cdn}/0.ts": {Body: []byte("http://{$cdn}/0.ts")},
		"{$anywhere}/0.ts":   {Body: []byte("{$anywhere}/0.ts"), NeedsAddress: true},
		`#EXT-X-DEFINE:NAME="d",VALUE="http://origin.test/films/hd"`: {Body: []byte(`#EXT-X-DEFINE:NAME="d",VALUE="/v/f/hd"`)},
	} {
		const start = "#EXTM3U\n#EXT-X-VERSION:8\n"
		got, err := Rewrite([]byte(start+link), base, toFilms)
		if err != nil || string(got.Body) != start+string(want.Body) || got.NeedsAddress != want.NeedsAddress {
			t.Errorf("%s became %q, %v, %v", link, got.Body, got.NeedsAddress, err)
		}
	}
}

func TestLinksUnderAForeignBaseURLKeepTheirMeaning(t *testing.T) {
	base, _ := url.Parse("http://origin.test/films/a.mpd")
	const outside, segments = "<BaseURL>http://origin.test/</BaseURL>", `<SegmentTemplate duration="1" media="%s$Number$.m4s"/>`
	for _, c := range []struct{ top, set, rep, host string }{
		{outside, fmt.Sprintf(segments, "films/"), "", "gateway.test"},
		{outside, "<BaseURL>films/</BaseURL>" + fmt.Sprintf(segments, ""), "", "gateway.test"},
		{outside, "", "<BaseURL>films/1.m4s</BaseURL><SegmentBase/>", "gateway.test"},
		{outside, fmt.Sprintf(segments, "/films/"), "<BaseURL>other/x</BaseURL>", "origin.test"},
		{outside + "<BaseURL>http://mirror.test/</BaseURL>", fmt.Sprintf(segments, "/films/"), "", "origin.test"},
		{outside + "<BaseURL>http://mirror.test/</BaseURL>", fmt.Sprintf(segments, "films/"), "", "origin.test"},
	} {
		body := `<MPD mediaPresentationDuration="PT1S">` + c.top + "<Period><AdaptationSet>" + c.set + "<Representation>" + c.rep + "</Representation></AdaptationSet></Period></MPD>"
		got, err := rewrite([]byte(body), base, toFilms)
		if err != nil {
			t.Fatal(err)
		}
		want := map[string]string{"gateway.test": "http://gateway.test/v/f/1.m4s", "origin.test": "http://origin.test/films/1.m4s"}[c.host]
		if parts := mustParse(t, got, &url.URL{Scheme: "http", Host: "gateway.test", Path: "/v/f/a.mpd"}).Renditions[0].Parts; parts[0].URL != want {
			t.Errorf("%s leads to %s", got, parts[0].URL)
		}
	}
}

func TestErrorsNameTheCause(t *testing.T) {
	const hls = "#EXTM3U\n#EXT-X-TARGETDURATION:1\n"
	dash := func(inner string) string {
		return `<MPD><Period><AdaptationSet><Representation id="` + strings.Repeat("r", 1<<16) + `">` + inner + `</Representation></AdaptationSet></Period></MPD>`
	}
	for body, want := range map[string]string{
		hls + strings.Repeat(" ", MaxSize):       "larger than 16 MiB",
		periods[:len(periods)-10]:                "not well-formed",
		"<MPD><Period></MPD>":                    "does not close",
		"<MPD>" + strings.Repeat("<a>", 100_000): "32 levels",

		dash(`<SegmentTemplate media="` + strings.Repeat("$RepresentationID$", 10_000) + `"/>`):                               "expands to more than",
		hls + `#EXT-X-DEFINE:NAME="v",VALUE="` + strings.Repeat("v", 1<<16) + "\"\n" + strings.Repeat("{$v}", 10_000) + ".ts": "expands to more than",
	} {
		if _, err := Parse([]byte(body), origin); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%.70q: %v, want %q", body, err, want)
		}
	}
}

const endless = `<MPD><Period><AdaptationSet><Representation><SegmentTemplate media="$Number$">
<SegmentTimeline><S d="1" r="4000000000000"/></SegmentTimeline></SegmentTemplate></Representation></AdaptationSet></Period></MPD>`

func TestEndlessTimelineStopsAtTheLimit(t *testing.T) {
	d, err := open([]byte(endless), origin)
	if err != nil {
		t.Fatal(err)
	}
	d.parts = maxParts - 1000 // BenchmarkParse goes all the way
	var p Playlist
	if d.parseDASH(d.readXML(), &p); d.err == nil || len(p.Renditions[0].Parts) > 1000 {
		t.Errorf("%d parts, %v", len(p.Renditions[0].Parts), d.err)
	}
}

func fuzz(f *testing.F, seeds ...string) {
	for _, seed := range seeds {
		f.Add([]byte(seed))
	}
	f.Fuzz(func(t *testing.T, body []byte) {
		kept, err := rewrite(body, origin, leave)
		if plain := !bytes.ContainsAny(body, "\x00\ufeff\ufffd") && !bytes.Contains(bytes.ToLower(body), []byte("utf-16")); err == nil && plain && !bytes.Equal(kept, body) {
			t.Fatalf("changed to %q", kept)
		}
		if moved, err := rewrite(body, origin, toGateway); err == nil {
			if _, err := rewrite(moved, origin, leave); err != nil {
				t.Fatalf("rewritten to %q: %v", moved, err)
			}
		}
		p, err := Parse(body, origin)
		if err != nil {
			return
		}
		for _, r := range p.Renditions {
			if i := slices.IndexFunc(r.Parts, func(p Part) bool {
				return min(p.Offset, p.Length, p.Offset+p.Length) < 0 || min(p.Start, p.Duration, p.Start+p.Duration) < 0
			}); i >= 0 {
				t.Fatalf("%+v", r.Parts[i])
			}
		}
	})
}

func FuzzHLS(f *testing.F) {
	fuzz(f, master, ranges, lowLatency, "#EXTM3U\n#EXT-X-DEFINE:NAME=\"a\",VALUE=\"http://origin.test/a\"\n#EXTINF:x\nb/{$c}\n")
}
func FuzzDASH(f *testing.F) { fuzz(f, periods, liveDASH) }

func BenchmarkParse(b *testing.B) {
	for name, body := range map[string]string{
		"ten hours": "#EXTM3U\n#EXT-X-TARGETDURATION:2\n" + strings.Repeat("#EXTINF:2.000,\nsegment00000.ts\n", 18_000),
		"endless":   endless,
	} {
		b.Run(name, func(b *testing.B) {
			b.ReportAllocs()
			for b.Loop() {
				if _, err := Parse([]byte(body), origin); (err == nil) != (name == "ten hours") {
					b.Fatal(err)
				}
			}
		})
	}
}
