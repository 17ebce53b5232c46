package origin

import (
	"cmp"
	"crypto/hmac"
	"crypto/md5"
	"crypto/rand"
	"crypto/sha256"
	"crypto/sha512"
	"encoding/hex"
	"fmt"
	"hash"
	"net/http"
	"net/url"
	"regexp"
	"slices"
	"strings"
	"sync"
	"time"
)

// account is a library's user and password, for the ways of signing in that
// compute something for each request. Basic authentication is a plain header.
type account struct {
	user, password string
	// region is set for an object store's keys.
	region string

	mu        sync.Mutex
	challenge map[string]string // Digest's latest
	uses      int               // of its nonce
}

// newAccount returns nil unless the library's headers hold a user and a password.
func newAccount(secrets http.Header, region string) *account {
	user, password, ok := (&http.Request{Header: secrets}).BasicAuth()
	if !ok {
		return nil
	}
	return &account{user: user, password: password, region: region}
}

// sign replaces a request's Basic authorization by what the origin asks for.
func (a *account) sign(req *http.Request) {
	switch {
	case a == nil:
	case a.region != "":
		a.signV4(req, time.Now().UTC())
	default:
		a.signDigest(req)
	}
}

var (
	digestScheme    = regexp.MustCompile(`(?i)(^|,)\s*Digest\s`)
	digestParameter = regexp.MustCompile(`([\w-]+)\s*=\s*(?:"((?:[^"\\]|\\.)*)"|([^\s,]*))`)
	quotedPair      = regexp.MustCompile(`\\(.)`)
	digestHashes    = map[string]func() hash.Hash{"": md5.New, "MD5": md5.New, "SHA-256": sha256.New, "SHA-512-256": sha512.New512_256}
)

func digestHash(challenge map[string]string) (newHash func() hash.Hash, session bool) {
	algorithm, session := strings.CutSuffix(strings.ToUpper(challenge["algorithm"]), "-SESS")
	return digestHashes[algorithm], session
}

// challenged takes in a Digest challenge (RFC 7616), and reports whether there is one.
func (a *account) challenged(res *http.Response) bool {
	if a == nil || res.StatusCode != http.StatusUnauthorized {
		return false
	}
	for _, offer := range digestScheme.Split(strings.Join(res.Header["Www-Authenticate"], ","), -1)[1:] {
		challenge := map[string]string{}
		// Backwards, since a later scheme's parameters may follow.
		for _, match := range slices.Backward(digestParameter.FindAllStringSubmatch(offer, -1)) {
			challenge[strings.ToLower(match[1])] = quotedPair.ReplaceAllString(match[2], "$1") + match[3]
		}
		if newHash, _ := digestHash(challenge); newHash != nil && challenge["nonce"] != "" {
			a.mu.Lock()
			defer a.mu.Unlock()
			if challenge["nonce"] != a.challenge["nonce"] {
				a.uses = 0
			}
			a.challenge = challenge
			return true
		}
	}
	return false
}

func (a *account) signDigest(req *http.Request) {
	a.mu.Lock()
	a.uses++
	c, count := a.challenge, fmt.Sprintf("%08x", a.uses)
	a.mu.Unlock()
	if c == nil {
		return
	}
	newHash, session := digestHash(c)
	sum := func(parts ...string) string {
		h := newHash()
		h.Write([]byte(strings.Join(parts, ":")))
		return hex.EncodeToString(h.Sum(nil))
	}
	quote := strings.NewReplacer(`\`, `\\`, `"`, `\"`).Replace
	uri, ownNonce, secret := req.URL.RequestURI(), rand.Text(), sum(a.user, c["realm"], a.password)
	if session {
		secret = sum(secret, c["nonce"], ownNonce)
	}
	field := fmt.Sprintf(`Digest username="%s", realm="%s", nonce="%s", uri="%s"`, quote(a.user), quote(c["realm"]), quote(c["nonce"]), quote(uri))
	if c["qop"] == "" {
		field += fmt.Sprintf(`, response="%s"`, sum(secret, c["nonce"], sum(req.Method, uri)))
	} else {
		field += fmt.Sprintf(`, qop=auth, nc=%s, cnonce="%s", response="%s"`, count, ownNonce, sum(secret, c["nonce"], count, ownNonce, "auth", sum(req.Method, uri)))
	}
	if c["algorithm"] != "" {
		field += ", algorithm=" + c["algorithm"]
	}
	if opaque, ok := c["opaque"]; ok {
		field += fmt.Sprintf(`, opaque="%s"`, quote(opaque))
	}
	req.Header.Set("Authorization", field)
}

// signV4 signs a request with AWS Signature Version 4, and spells its address as signed.
func (a *account) signV4(req *http.Request, now time.Time) {
	u := *req.URL
	u.Opaque, u.RawQuery = "", encodeQuery(u.Query())
	u.RawPath = strings.NewReplacer("+", "%20", "%2F", "/").Replace(url.QueryEscape(u.Path))
	req.URL = &u
	const payload = "UNSIGNED-PAYLOAD"
	stamp := now.Format("20060102T150405Z")
	req.Header.Set("X-Amz-Date", stamp)
	req.Header.Set("X-Amz-Content-Sha256", payload)
	signed, lines := []string{"host"}, "host:"+cmp.Or(req.Host, u.Host)+"\n"
	for field := range req.Header {
		if strings.HasPrefix(field, "X-Amz-") {
			signed = append(signed, strings.ToLower(field))
		}
	}
	slices.Sort(signed)
	for _, field := range signed[1:] {
		lines += field + ":" + req.Header.Get(field) + "\n"
	}
	canonical := strings.Join([]string{req.Method, u.RawPath, u.RawQuery, lines, strings.Join(signed, ";"), payload}, "\n")
	steps := []string{stamp[:len("20060102")], a.region, "s3", "aws4_request"}
	scope, key := strings.Join(steps, "/"), []byte("AWS4"+a.password)
	for _, step := range append(steps, fmt.Sprintf("AWS4-HMAC-SHA256\n%s\n%s\n%x", stamp, scope, sha256.Sum256([]byte(canonical)))) {
		mac := hmac.New(sha256.New, key)
		mac.Write([]byte(step))
		key = mac.Sum(nil)
	}
	req.Header.Set("Authorization", fmt.Sprintf("AWS4-HMAC-SHA256 Credential=%s/%s, SignedHeaders=%s, Signature=%x", a.user, scope, strings.Join(signed, ";"), key))
}
