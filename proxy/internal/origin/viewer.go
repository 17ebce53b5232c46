package origin

import (
	"crypto/sha256"
	"fmt"
	"maps"
	"net/http"
	"net/http/cookiejar"
	"net/url"
	"regexp"
	"slices"
	"strings"

	"golang.org/x/net/http/httpguts"

	"github.com/copacc/copacc/internal/httpcache"
	"github.com/copacc/copacc/internal/name"
)

var (
	// credentialField matches the names of the fields that say who is asking.
	credentialField = regexp.MustCompile(`(?i)^cookie$|auth|token|key|secret|signature|passw`)
	// selectingField matches those that choose a part of a file, or none of it.
	selectingField = regexp.MustCompile(`^(Range|If-.*)$`)
	// reservedField matches those that the proxy sets, that would change a file's
	// bytes, or with which a viewer could pose as another client or ask for another address.
	reservedField = regexp.MustCompile(`^(Host|Expect|Content-.*|Accept-Encoding|Icy-Metadata|Forwarded|X-Forwarded-.*|` +
		`.*-Ip|X-Original-.*|X-Rewrite-Url|X-.*Method.*)$`)
	// plainFields are all that goes from a viewer to an origin at which the library signs in.
	plainFields = []string{"Accept", "Accept-Language", "Authorization", "Cache-Control", "Cookie", "Origin", "Referer", "User-Agent", "Via"}
)

// Viewer is how one player asks for one file. Every request that is made for the
// player has its address, its fields and the cookies that it has been given since.
type Viewer struct {
	// Name is spelt as the player did, with its whole query.
	Name name.Name
	// Header is what goes to the origin, and Selection the player's own Range and conditions.
	Header, Selection http.Header
	// Credentials is a digest of all in the request that may name the viewer. It is
	// empty for a request that anybody might have made.
	Credentials string

	jar *cookiejar.Jar
}

// Viewer returns the viewer behind a request. header may be nil.
func (l *Library) Viewer(n name.Name, header http.Header) *Viewer {
	v := &Viewer{Name: n, Header: http.Header{}, Selection: http.Header{}}
	v.jar, _ = cookiejar.New(nil) // it never fails
	var credentials []string
	if l.server != nil && n.Canonical() != l.Identity(n) {
		credentials = append(credentials, n.String())
	}
	for field, values := range httpcache.EndToEnd(header) {
		switch {
		case !httpguts.ValidHeaderFieldName(field) || !httpguts.ValidHeaderFieldValue(strings.Join(values, " ")):
		case selectingField.MatchString(field):
			v.Selection[field] = values
		case (field == "Host" || field == "X-Forwarded-Proto") && l.Fronts(header.Get("Host")):
			v.Header[field] = values
		case l.server == nil || reservedField.MatchString(field) || strings.Contains(field, "_"):
		case l.server.signsIn && !slices.Contains(plainFields, field), l.server.secrets[field] != nil && field != "Cookie":
		default:
			if v.Header[field] = values; credentialField.MatchString(field) {
				credentials = append(credentials, fmt.Sprintf("%s %q", field, values))
			}
		}
	}
	if slices.Sort(credentials); len(credentials) > 0 {
		v.Credentials = fmt.Sprintf("%x", sha256.Sum256([]byte(strings.Join(credentials, "\n"))))
	}
	return v
}

// Personal reports whether the request may name its viewer.
func (v *Viewer) Personal() bool { return v.Credentials != "" }

// Span returns the bytes that the viewer asks for, and false if that takes more than one span to say.
func (v *Viewer) Span() (httpcache.Span, bool) { return httpcache.ParseRange(v.Selection.Get("Range")) }

// Selecting returns the same viewer with another Range and other conditions.
func (v *Viewer) Selecting(selection http.Header) *Viewer {
	other := *v
	other.Selection = selection
	return &other
}

// addTo puts the viewer's fields in a request to u. Its credentials go only to the
// origin itself, and a cookie that was set on the way goes back to where it came from.
func (v *Viewer) addTo(h http.Header, u *url.URL, own bool) {
	for field, values := range v.Header {
		if own || !credentialField.MatchString(field) {
			h[field] = values
		}
	}
	given := v.jar.Cookies(u)
	if len(given) == 0 {
		return
	}
	var pairs []string
	for pair := range strings.SplitSeq(strings.Join(h["Cookie"], ";"), ";") {
		key, _, _ := strings.Cut(strings.TrimSpace(pair), "=")
		if key != "" && !slices.ContainsFunc(given, func(c *http.Cookie) bool { return c.Name == key }) {
			pairs = append(pairs, strings.TrimSpace(pair))
		}
	}
	for _, c := range given {
		pairs = append(pairs, c.String())
	}
	h.Set("Cookie", strings.Join(pairs, "; "))
}

// addSecrets puts the library's own fields in a request. Its cookies join the viewer's.
func (s *server) addSecrets(h http.Header) {
	cookies := slices.Concat(s.secrets["Cookie"], h["Cookie"])
	if maps.Copy(h, s.secrets); len(cookies) > 0 {
		h.Set("Cookie", strings.Join(cookies, "; "))
	}
}
