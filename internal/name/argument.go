package name

import "strings"

// IsURL reports whether text is an origin's own URL rather than a name.
func IsURL(text string) bool {
	lower := strings.ToLower(text)
	return strings.HasPrefix(lower, "http://") || strings.HasPrefix(lower, "https://")
}

// Argument turns what a person typed, LIBRARY/PATH or an origin's own URL, into
// what a proxy resolves.
func Argument(text string) (string, error) {
	if IsURL(text) {
		return text, nil
	}
	n, err := Typed(text)
	return n.String(), err
}
