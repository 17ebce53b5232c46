package httpcache

import (
	"iter"
	"net/http"
	"strconv"
	"strings"
	"time"
)

// maxDelta stands for any larger number of seconds (RFC 9111 1.2.2).
const maxDelta = (1 << 31) * time.Second

// directives maps the names in Cache-Control, in lower case, to their values.
type directives map[string]string

// parseDirectives keeps the first of two values, except that a directive without
// a value, which is the stricter, overrides one with a list of fields.
func parseDirectives(h http.Header) directives {
	d := directives{}
	for member := range members(h, "Cache-Control") {
		key, value, _ := strings.Cut(member, "=")
		if len(value) >= 2 && value[0] == '"' && value[len(value)-1] == '"' {
			value = value[1 : len(value)-1]
		}
		if key = strings.ToLower(strings.TrimSpace(key)); !d.has(key) || value == "" {
			d[key] = value
		}
	}
	return d
}

func (d directives) has(key string) bool {
	_, found := d[key]
	return found
}

// whole reports whether a directive is there without a value, and so covers the
// response and not only some of its fields.
func (d directives) whole(key string) bool { return d.has(key) && d[key] == "" }

func (d directives) seconds(key string) time.Duration { return deltaSeconds(d[key]) }

func (d directives) forbidsStale() bool {
	return d.whole("no-cache") || d.has("must-revalidate") || d.has("proxy-revalidate") || d.has("s-maxage")
}

// members yields the items of a list field. A comma between quotes separates nothing.
func members(h http.Header, field string) iter.Seq[string] {
	return func(yield func(string) bool) {
		for _, line := range h.Values(field) {
			// A quote that is never closed must not hide a no-store behind it.
			start, quoted, paired := 0, false, (strings.Count(line, `"`)-strings.Count(line, `\"`))%2 == 0
			for i := 0; i <= len(line); i++ {
				switch {
				case i == len(line) || line[i] == ',' && !quoted:
					if member := strings.TrimSpace(line[start:i]); member != "" && !yield(member) {
						return
					}
					start = i + 1
				case line[i] == '"' && paired:
					quoted = !quoted
				case line[i] == '\\' && quoted && i+1 < len(line):
					i++
				}
			}
		}
	}
}

// deltaSeconds returns 0 for anything but digits.
func deltaSeconds(text string) time.Duration {
	if text == "" || strings.Trim(text, "0123456789") != "" {
		return 0
	}
	seconds, _ := strconv.ParseUint(text, 10, 32) // the largest value if it is out of range
	return min(time.Duration(seconds)*time.Second, maxDelta)
}

func statedAge(h http.Header) time.Duration {
	for first := range members(h, "Age") {
		return deltaSeconds(first)
	}
	return 0
}

// parseDate reads the three forms of RFC 9110 5.6.7 in any case, and no others.
func parseDate(text string) (time.Time, bool) {
	text = strings.TrimSpace(text)
	if start, found := strings.CutSuffix(strings.ToUpper(text), " GMT"); found {
		text = start + " GMT"
	}
	for _, layout := range []string{http.TimeFormat, "Monday, 02-Jan-06 15:04:05 GMT", time.ANSIC} {
		// The parser forgives more than the RFC. The weekday is left unchecked.
		date, err := time.Parse(layout, text)
		_, written, _ := strings.Cut(date.Format(layout), " ")
		if _, given, _ := strings.Cut(text, " "); err == nil && strings.EqualFold(given, written) {
			return date, true
		}
	}
	return time.Time{}, false
}
