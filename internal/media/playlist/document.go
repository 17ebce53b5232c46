package playlist

import (
	"fmt"
	"net/url"
	"regexp"
	"strconv"
	"strings"
	"time"
)

// A document is a playlist being read. Its first error sticks.
type document struct {
	kind            Kind
	text            string
	base            *url.URL
	err             error
	parts, urlBytes int
}

// A span is a run of the document's text.
type span struct{ from, to int }

// fail records an error at an offset in the text.
func (d *document) fail(at int, problem string) {
	if d.err == nil {
		d.err = fmt.Errorf("playlist line %d: %s", 1+strings.Count(d.text[:at], "\n"), problem)
	}
}

// spend accounts for parts and the bytes of their URLs, and reports whether work may go on.
func (d *document) spend(parts, urlBytes int) bool {
	d.parts += parts
	d.urlBytes += urlBytes
	if d.err == nil && (d.parts > maxParts || d.urlBytes > maxURLBytes) {
		d.err = fmt.Errorf("the playlist expands to more than %d parts or %d MiB of URLs; use longer segments or fewer renditions", maxParts, maxURLBytes>>20)
	}
	return d.err == nil
}

var (
	percent   = regexp.MustCompile(`%([0-9a-fA-F]{2})?`)
	unescaped = regexp.MustCompile("[ \"<>^`{|}[:^ascii:]]+")
)

// resolve makes a link absolute. Like players, it accepts a file name that was
// never escaped. It returns nil for what is no URL even then.
func (d *document) resolve(base *url.URL, link string) *url.URL {
	if !d.spend(0, len(link)+len(base.Scheme)+len(base.Opaque)+len(base.Host)+len(base.Path)+len(base.RawQuery)+len(base.Fragment)) {
		return nil
	}
	// Left to itself, the parser would respell a whole path because of one such byte.
	end := strings.IndexAny(link+"?", "?#")
	link = unescaped.ReplaceAllStringFunc(link[:end], url.PathEscape) + link[end:]
	ref, err := url.Parse(link)
	if err != nil {
		link = percent.ReplaceAllStringFunc(link, func(s string) string {
			if s == "%" {
				return "%25"
			}
			return s
		})
		if ref, err = url.Parse(link); err != nil && !strings.Contains(link, "//") {
			ref, err = url.Parse("./" + link) // a colon in a file name
		}
	}
	if err != nil {
		return nil
	}
	target := base.ResolveReference(ref)
	if target.User != nil {
		d.spend(0, len(target.User.String()))
	}
	return target
}

// locate resolves a link, and returns "" for one that is no URL.
func (d *document) locate(base *url.URL, link string) string {
	if target := d.resolve(base, link); target != nil {
		return target.String()
	}
	return ""
}

// fetched reports whether a player would request the target as it did the playlist.
func (d *document) fetched(target *url.URL) bool {
	return target != nil && target.Opaque == "" && (target.Scheme == "http" || target.Scheme == "https" || target.Scheme == d.base.Scheme)
}

// maxSeconds is 70 years: a live stream may count from 1970, and sums must not overflow.
const maxSeconds = 70 * 365 * 86400

func seconds(s float64) time.Duration {
	return time.Duration(min(max(s, 0), maxSeconds)*1e9 + 0.5)
}

// maxNatural leaves room to add two numbers.
const maxNatural = 1<<62 - 1

func natural(s string) (int64, bool) {
	n, err := strconv.ParseInt(strings.TrimSpace(s), 10, 64)
	return n, err == nil && n >= 0 && n <= maxNatural
}
