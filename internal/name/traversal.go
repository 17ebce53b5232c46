package name

import (
	"regexp"
	"strconv"
	"strings"
	"unicode"

	"golang.org/x/text/unicode/norm"
)

// maxDecodings is how many layers of percent-encoding a segment may hide.
const maxDecodings = 4

// escape matches %XX, and the %uXXXX of IIS.
var escape = regexp.MustCompile(`%[0-9a-fA-F]{2}|%[uU][0-9a-fA-F]{4}`)

// checkSegment refuses a decoded path segment that could climb out of a folder,
// here or behind servers that decode or normalise it once more.
func checkSegment(segment string) error {
	switch {
	case strings.Contains(segment, `\`):
		return refuse("%.80q holds a backslash; separate folders with a plain /", segment)
	case strings.ContainsFunc(segment, unicode.IsControl):
		return refuse("%.80q holds a control character", segment)
	}
	reading := segment
	for range maxDecodings {
		if climbs(reading) || overlong(reading) {
			break
		}
		next := decodeAgain(norm.NFKC.String(reading))
		if next == reading {
			return nil
		}
		reading = next
	}
	return refuse("%.80q could lead out of the library; name the file without . or .. steps", segment)
}

// climbs reports whether some server would find a dot segment in text. Servlet
// containers drop what follows a semicolon, and Windows drops trailing spaces.
func climbs(text string) bool {
	for part := range strings.FieldsFuncSeq(text, func(r rune) bool { return r == '/' || r == '\\' }) {
		if end := strings.IndexAny(part, ";?#\x00"); end >= 0 && strings.Count(part[:end], ".") <= 2 {
			part = part[:end]
		}
		if strings.Contains(part, ".") && strings.Trim(part, ". \t\r\n") == "" {
			return true
		}
	}
	return false
}

// overlong reports whether text spells a character in more UTF-8 bytes than it
// needs, as a disguised dot or slash does. Other invalid UTF-8 passes, because
// old libraries have names in legacy code pages.
func overlong(text string) bool {
	for i := 1; i < len(text); i++ {
		lead, next := text[i-1], text[i]
		if next&0xC0 == 0x80 && lead&0xFE == 0xC0 || next == 0x80 && (lead == 0xE0 || lead == 0xF0 || lead == 0xF8 || lead == 0xFC) {
			return true
		}
	}
	return false
}

func decodeAgain(text string) string {
	if !strings.Contains(text, "%") {
		return text
	}
	return escape.ReplaceAllStringFunc(text, func(match string) string {
		code, _ := strconv.ParseUint(strings.TrimLeft(match, "%uU"), 16, 16) // the pattern admits only hex
		if len(match) == len("%XX") {
			return string([]byte{byte(code)})
		}
		return string(rune(code))
	})
}
