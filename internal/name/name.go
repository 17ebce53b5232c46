// Package name reads and writes the names of files in libraries. A Name that
// it returns cannot lead out of its library, however an origin decodes it.
package name

import (
	"fmt"
	"net/url"
	"strings"
	"unicode"

	"github.com/copacc/copacc/wire"
)

// maxLibrary bounds a library's name, in bytes.
const maxLibrary = 64

// Name is a file or a folder in a library.
type Name struct {
	Library string
	// Path is decoded and has no leading slash. A folder's is empty or ends in "/".
	Path string
	// Query is raw, without the "?".
	Query string
	// spelling is the path as it was written in a URL, where that is not how it
	// would be written here. It counts only while it decodes to Path.
	spelling string
}

// Parse reads the wire form: LIBRARY/percent-encoded-path[?query].
func Parse(encoded string) (Name, error) {
	if len(encoded) > wire.MaxName {
		return Name{}, errTooLong()
	}
	encoded, query, _ := strings.Cut(encoded, "?")
	segments := strings.Split(encoded, "/")
	for i, segment := range segments {
		var err error
		if segments[i], err = url.PathUnescape(segment); err != nil {
			return Name{}, refuse("%.80q is not properly percent-encoded; write a %% in a name as %%25", segment)
		}
	}
	if strings.ContainsFunc(query, unicode.IsControl) {
		return Name{}, refuse("a query may not hold control characters")
	}
	_, spelling, _ := strings.Cut(encoded, "/")
	return assemble(segments, escapeBytes(spelling), escapeBytes(query))
}

// Typed reads LIBRARY/PATH as a person types it: every character stands for itself.
func Typed(text string) (Name, error) {
	if len(text) > wire.MaxName {
		return Name{}, errTooLong()
	}
	return assemble(strings.Split(strings.TrimPrefix(text, "/"), "/"), "", "")
}

func assemble(segments []string, spelling, query string) (Name, error) {
	for _, segment := range segments {
		if err := checkSegment(segment); err != nil {
			return Name{}, err
		}
	}
	if err := CheckLibrary(segments[0]); err != nil {
		return Name{}, err
	}
	n := Name{Library: segments[0], Path: strings.Join(segments[1:], "/"), Query: query}
	escaped := n.EscapedPath()
	length := len(n.join(escaped))
	if spelling != escaped {
		n.spelling = spelling
		length = max(len(n.String()), len(n.Address()))
	}
	switch {
	case strings.HasPrefix(n.Path, "/"):
		return Name{}, refuse("write one slash after the library's name, not two")
	case length > wire.MaxName:
		return Name{}, errTooLong()
	}
	return n, nil
}

// CheckLibrary reports why text cannot name a library.
func CheckLibrary(text string) error {
	if text == "" {
		return refuse("the library's name is missing; write LIBRARY/PATH, as in films/intro.mp4")
	}
	if len(text) > maxLibrary {
		return refuse("a library's name has at most %d bytes", maxLibrary)
	}
	for i, r := range text {
		if !unicode.IsLetter(r) && !unicode.IsDigit(r) && (i == 0 || !unicode.IsMark(r) && !strings.ContainsRune("-_.", r)) {
			return refuse("%q cannot name a library; start with a letter or digit, and go on with those or - _ .", text)
		}
	}
	return nil
}

// String returns the canonical wire form, which is also valid after "/v/" in a URL.
func (n Name) String() string { return n.join(n.EscapedPath()) }

// Address returns the wire form with the path as it was spelt. An origin's
// signatures and routes may depend on that.
func (n Name) Address() string { return n.join(n.SpeltPath()) }

func (n Name) join(path string) string {
	text := url.PathEscape(n.Library) + "/" + path
	if n.Query != "" {
		text += "?" + n.Query
	}
	return text
}

// Canonical returns n as its String spells it, so that two spellings compare equal.
func (n Name) Canonical() Name {
	if n.spelling = n.EscapedPath(); !strings.Contains(n.spelling, "%2F") {
		n.spelling = ""
	}
	return n
}

// SpeltPath returns Path as it stood in the URL that n came from.
func (n Name) SpeltPath() string {
	if n.isSpelt() {
		return n.spelling
	}
	return n.EscapedPath()
}

func (n Name) isSpelt() bool {
	path, err := url.PathUnescape(n.spelling)
	return n.spelling != "" && err == nil && path == n.Path
}

// EscapedPath returns Path as it stands in a URL. A slash that was encoded stays
// so, since an object store tells the two apart.
func (n Name) EscapedPath() string {
	segments := strings.Split(n.Path, "/")
	if n.isSpelt() {
		segments = strings.Split(n.spelling, "/")
		for i, segment := range segments {
			segments[i], _ = url.PathUnescape(segment) // as in isSpelt
		}
	}
	for i, segment := range segments {
		// Object stores read a bare + in a path as a space.
		segments[i] = strings.ReplaceAll(url.PathEscape(segment), "+", "%2B")
	}
	return strings.Join(segments, "/")
}

// Display returns the name for people. It leaves out the query, which may hold a token.
func (n Name) Display() string { return strings.ToValidUTF8(n.Library+"/"+n.Path, "\uFFFD") }

// IsFolder reports whether n has the form of a folder's name.
func (n Name) IsFolder() bool { return n.Path == "" || strings.HasSuffix(n.Path, "/") }

// escapeBytes encodes only what cannot stand in a URL, since a signature may
// cover the rest byte for byte.
func escapeBytes(text string) string {
	var b strings.Builder
	b.Grow(len(text))
	for _, c := range []byte(text) {
		if c > '~' || c == ' ' || c == '"' || c == '#' || c == '<' || c == '>' {
			fmt.Fprintf(&b, "%%%02X", c)
		} else {
			b.WriteByte(c)
		}
	}
	return b.String()
}

func refuse(format string, args ...any) error {
	return wire.Fail(wire.Cause_CAUSE_REFUSED, format, args...)
}

func errTooLong() error {
	return refuse("a name has at most %d bytes once it is percent-encoded", wire.MaxName)
}
