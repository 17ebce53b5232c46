package httpcache

import (
	"fmt"
	"regexp"
	"strconv"
	"strings"
)

// Span is the bytes from From up to, and without, To. A To of -1 means to the end.
type Span struct{ From, To int64 }

var (
	rangePattern        = regexp.MustCompile(`^(?i:bytes)= *(\d{1,18})-(\d{0,18})$`)
	contentRangePattern = regexp.MustCompile(`^(?i:bytes)[ =]*(?:(\d{1,18})-(\d{1,18})|\*) */ *(?:(\d{1,18})|\*)$`)
)

// number returns -1 for what is absent.
func number(text string) int64 {
	if n, err := strconv.ParseInt(text, 10, 64); err == nil {
		return n
	}
	return -1
}

// ParseRange reads a Range field that asks for one span from a stated offset. No
// field asks for everything. It reports false for a suffix, several spans or nonsense.
func ParseRange(field string) (Span, bool) {
	match := rangePattern.FindStringSubmatch(strings.TrimSpace(field))
	switch {
	case match == nil:
		return Span{0, -1}, field == ""
	case match[2] == "":
		return Span{number(match[1]), -1}, true
	case number(match[2]) < number(match[1]):
		return Span{0, -1}, false
	}
	return Span{number(match[1]), number(match[2]) + 1}, true
}

// ParseContentRange returns the span that a Content-Range field places, if it
// places any, and the file's size or -1.
func ParseContentRange(field string) (span Span, size int64, placed bool) {
	match := contentRangePattern.FindStringSubmatch(strings.TrimSpace(field))
	if match == nil {
		return Span{}, -1, false
	}
	span, size = Span{number(match[1]), number(match[2]) + 1}, number(match[3])
	if size >= 0 {
		span.To = min(span.To, size) // some origins echo the end that was asked for
	}
	return span, size, span.From >= 0 && span.From < span.To
}

// Range returns the field that asks for the span.
func (s Span) Range() string {
	if s.To < 0 {
		return fmt.Sprintf("bytes=%d-", s.From)
	}
	return fmt.Sprintf("bytes=%d-%d", s.From, s.To-1)
}

// ContentRange returns the field that places the span in a file of a size, which may be -1.
func (s Span) ContentRange(size int64) string {
	if size < 0 {
		return fmt.Sprintf("bytes %d-%d/*", s.From, s.To-1)
	}
	return fmt.Sprintf("bytes %d-%d/%d", s.From, s.To-1, size)
}
