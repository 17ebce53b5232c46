package name

import (
	"net/url"
	"path"
	"strings"
	"testing"

	"github.com/copacc/copacc/wire"
)

func TestRealNamesSurviveEveryForm(t *testing.T) {
	for _, file := range []string{
		"", "season 1/", "a b.mp4", "100%.mp4", "50%25.mp4", "a%2Fb.mp4", "c++ & c#.mp4", "why?.mp4", "it’s “new”.mp4",
		"видео/映画.mp4", "AC／DC.mp4", "wait....mp4", "...and more;1.mp4", "a//b.ts", ".hidden", "caf\xe9 \xc0 Paris.avi",
	} {
		want := Name{Library: "films", Path: file}
		if got, err := Typed("films/" + file); got != want || err != nil {
			t.Errorf("typed %q: %+v, %v", file, got, err)
		}
		u, err := url.Parse("http://gateway.test/v/" + want.String())
		if err != nil || u.Path != "/v/films/"+file {
			t.Fatalf("%q in a URL: %v, %v", file, u, err)
		}
		if got, err := Parse(strings.TrimPrefix(u.RequestURI(), "/v/")); got != want || err != nil {
			t.Errorf("parsed %q: %+v, %v", want, got, err)
		}
	}
}

func TestSpellingsShareOneCanonicalForm(t *testing.T) {
	for text, want := range map[string]string{
		"films":                 "films/",
		"%66ilms/%61+b%2b.mp4?": "films/a%2Bb%2B.mp4",
		"films/é?a=%2f&b=é c#d": "films/%C3%A9?a=%2f&b=%C3%A9%20c%23d",
		"фильмы/a?next=../b":    "%D1%84%D0%B8%D0%BB%D1%8C%D0%BC%D1%8B/a?next=../b",
	} {
		if n, err := Parse(text); n.String() != want || err != nil {
			t.Errorf("%q is %q, %v; want %q", text, n, err, want)
		}
	}
	if got := (Name{Library: "films", Path: "a b\xff", Query: "token=x"}).Display(); got != "films/a b\uFFFD" {
		t.Errorf("displayed as %q", got)
	}
}

func TestAnAddressKeepsItsSpellingAndAnEncodedSlashItsMeaning(t *testing.T) {
	for address, canonical := range map[string]string{
		"films/take_,360,.mp4;s=1?a=%2f": "films/take_%2C360%2C.mp4%3Bs=1?a=%2f",
		"films/12%3a30|(1).mp4":          "films/12:30%7C%281%29.mp4",
		"films/o/2024%2fa.mp4":           "films/o/2024%2Fa.mp4",
	} {
		n, err := Parse(address)
		if err != nil || n.Address() != address || n.String() != canonical || n.Canonical().Address() != canonical {
			t.Errorf("%q is %q at %q, %v", address, n, n.Address(), err)
		}
		if n.Path, n.Query = "other", ""; n.Address() != "films/other" {
			t.Errorf("another path is at %q", n.Address())
		}
	}
}

var waysOut = []string{
	"", "/a", "../a", "..", ".x/a", "a b/c", "a%2Fb/c", "films//etc", "films/..", "films/./a", "films/a/../../b",
	"films/%2e%2E/a", "films/.%2e/a", "films/..%2fa", "films/a%2F..%2F..%2Fb", "films/%2Fetc", "films/a%2f%2e", `films/a\b`, "films/a%5cb",
	"films/%252e%252e/a", "films/..%252fa", "films/a%252f..%255cb", "films/%25252e%25252e/a", "films/%25%32%65%25%32%65/a",
	"films/%2525252525252e/a", "films/%25u002e%25u002e/a", "films/..;x/a", "films/..%20/a", "films/.../a", "films/..%2500/a",
	"films/%c0%ae%c0%ae/a", "films/%25c0%25ae./a", "films/..%c0%afa", "films/%e0%80%ae./a", "films/．．/a", "films/..／a", "films/‥/a",
	"films/a%00", "films/a%0d%0a", "films/a\x7f", "films/a%c2%85", "films/a?b\n", "films/100%", "films/%zz",
	"films/" + strings.Repeat("a", wire.MaxName), "films/" + strings.Repeat("é", 1000), strings.Repeat("a", 65) + "/b",
}

func TestWaysOutAreRefused(t *testing.T) {
	for _, text := range waysOut {
		if n, err := Parse(text); wire.CauseOf(err) != wire.Cause_CAUSE_REFUSED {
			t.Errorf("%.60q gave %+v, %v", text, n, err)
		}
	}
	for _, text := range []string{"films/../a", "films/%2e%2e/a", `films\a`, "films/a\x00", "//films/a"} {
		if n, err := Typed(text); wire.CauseOf(err) != wire.Cause_CAUSE_REFUSED {
			t.Errorf("typed %q gave %+v, %v", text, n, err)
		}
	}
}

func FuzzParse(f *testing.F) {
	for _, text := range append(waysOut, "films/a%20b/c.mp4?x=1", "films/a%2fb,c") {
		f.Add(text)
	}
	f.Fuzz(func(t *testing.T, text string) {
		n, err := Parse(text)
		if err != nil {
			return
		}
		for text, want := range map[string]Name{n.String(): n.Canonical(), n.Address(): n} {
			if again, err := Parse(text); again != want || err != nil {
				t.Fatalf("%+v came back as %+v, %v", want, again, err)
			}
		}
		for reading, i := n.Path, 0; err == nil && i < 8; i++ {
			if !strings.HasPrefix(path.Clean("/library/"+strings.ReplaceAll(reading, `\`, "/"))+"/", "/library/") {
				t.Fatalf("%q leads out as %q", text, reading)
			}
			reading, err = url.PathUnescape(reading)
		}
	})
}

func TestContentType(t *testing.T) {
	for _, c := range [][3]string{
		{"a.bin", "video/mp4; codecs=avc1", "video/mp4; codecs=avc1"},
		{"a.MKV", "", "video/x-matroska"},
		{"a.vtt", "Application/Octet-Stream", "text/vtt"},
		{"a.m3u8", "binary/octet-stream", "application/vnd.apple.mpegurl"},
		{"a.ts", "text/vnd.trolltech.linguist", "video/mp2t"},
		{"a.mp4", "not a type", "video/mp4"},
		{"a.html", "", "application/octet-stream"},
	} {
		if got := ContentType(Name{Path: c[0]}, c[1]); got != c[2] {
			t.Errorf("%s stated as %q is %q, want %q", c[0], c[1], got, c[2])
		}
	}
}
