package origin

import (
	"fmt"
	"net/url"
	"regexp"
	"strings"
)

var (
	// unescaped matches a percent sign with what follows it, and bytes that cannot stand in a URL.
	unescaped = regexp.MustCompile(`%([[:xdigit:]]{2})?|[^!-~]+`)
	hasScheme = regexp.MustCompile(`^[[:alpha:]][[:alnum:]+.-]*:`)
)

// resolve reads a link or a redirect as a browser does, which forgives spaces, bare
// percent signs and backslashes. It returns nil unless that leads to an HTTP address.
func resolve(base *url.URL, reference string) *url.URL {
	reference, _, _ = strings.Cut(strings.NewReplacer("\t", "", "\n", "", "\r", "").Replace(strings.TrimSpace(reference)), "#")
	path, query, asks := strings.Cut(reference, "?")
	path = strings.ReplaceAll(path, `\`, "/")
	if !hasScheme.MatchString(path) && !strings.HasPrefix(path, "/") && path != "" {
		path = "./" + path // or a colon in it would be taken for a scheme's
	}
	if path = escapeStray(path, true); asks {
		path += "?" + escapeStray(query, false)
	}
	u, err := base.Parse(path)
	if err != nil || u.Scheme != "http" && u.Scheme != "https" || u.Host == "" {
		return nil
	}
	return u
}

func escapeStray(text string, percentToo bool) string {
	return unescaped.ReplaceAllStringFunc(text, func(match string) (escaped string) {
		if match[0] == '%' && (len(match) > 1 || !percentToo) {
			return match
		}
		for _, b := range []byte(match) {
			escaped += fmt.Sprintf("%%%02X", b)
		}
		return escaped
	})
}
