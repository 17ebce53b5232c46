package origin

import (
	"context"
	"errors"
	"net"
	"net/http"
	"strings"
	"time"

	"github.com/copacc/copacc/internal/name"
	"github.com/copacc/copacc/wire"
)

// Errors from below may quote URLs and local paths, so none is passed on.
// Viewers get the wording of this file.

var errStalled = errors.New("no progress")

func refused(format string, args ...any) *wire.Failure {
	return wire.Fail(wire.Cause_CAUSE_REFUSED, format, args...)
}

func unavailable(format string, args ...any) *wire.Failure {
	return wire.Fail(wire.Cause_CAUSE_UNAVAILABLE, format, args...)
}

func notFound(n name.Name) *wire.Failure {
	return wire.Fail(wire.Cause_CAUSE_NOT_FOUND, "the origin has no %s", n.Display())
}

func notAFile(n name.Name) error {
	return wire.Fail(wire.Cause_CAUSE_NOT_FOUND, "%s is a folder; name a file in it", n.Display())
}

func changed(n name.Name) error {
	return wire.Fail(wire.Cause_CAUSE_CHANGED, "the origin has replaced %s; open it again for the new version", n.Display())
}

// Unusable is the failure of a file that cannot be cached, though it can be forwarded.
type Unusable struct{ *wire.Failure }

func (u Unusable) Unwrap() error { return u.Failure }

// ErrPage returns the failure for a web page that has come in the place of a file.
func ErrPage(n name.Name) error {
	return unavailable("the origin sends a web page in the place of %s; it may want a sign-in, or be closed for maintenance", n.Display())
}

func errSignIn(folder name.Name) error {
	return unavailable("the origin sends a sign-in page in place of %s; give the library a token, a user and a password, "+
		"or a Cookie in its headers", folder.Display())
}

func tooLarge(n name.Name) error {
	return Unusable{refused("%s is larger than the %d GiB that one title may have", n.Display(), maxSize>>30)}
}

func errClosed() error { return unavailable("the proxy has stopped reading this file; try again") }

// interruption is a Failure that errors.Is still knows as a context's error.
type interruption struct {
	*wire.Failure
	reason error
}

func (i interruption) Unwrap() []error { return []error{i.Failure, i.reason} }

func interrupted(ctx context.Context) error {
	if errors.Is(ctx.Err(), context.DeadlineExceeded) {
		return interruption{wire.Fail(wire.Cause_CAUSE_TIMEOUT, "the origin did not answer in time"), ctx.Err()}
	}
	return interruption{unavailable("the request to the origin was cancelled"), context.Canceled}
}

// bodyFailure words an error from reading a reply.
func bodyFailure(ctx context.Context, n name.Name, err error) error {
	if failure, ok := errors.AsType[*wire.Failure](err); ok && ctx.Err() == nil {
		return failure
	}
	switch {
	case ctx.Err() != nil:
		return interrupted(ctx)
	case errors.Is(err, errStalled):
		return wire.Fail(wire.Cause_CAUSE_TIMEOUT, "the origin stopped sending %s for %v", n.Display(), stallLimit)
	default:
		return unavailable("the origin keeps breaking off in the middle of %s", n.Display())
	}
}

// connectionFailure words an error from a request that got no response, and
// says whether another try at once may help.
func (s *server) connectionFailure(err error) (failure *wire.Failure, transient bool) {
	subject := "the origin of library " + s.library
	if failure, ok := errors.AsType[*wire.Failure](err); ok {
		return failure, false
	}
	op, _ := errors.AsType[*net.OpError](err)
	if op != nil && op.Op == "proxyconnect" {
		timeout, _ := errors.AsType[net.Error](op.Err)
		return unavailable("the HTTP proxy on the way to %s cannot be reached; check HTTP_PROXY and HTTPS_PROXY", subject), timeout == nil || !timeout.Timeout()
	}
	if op != nil && strings.HasPrefix(op.Op, "socks") {
		return unavailable("the SOCKS proxy on the way to %s refuses the sign-in or the connection; check HTTP_PROXY and HTTPS_PROXY", subject), false
	}
	if trouble := tlsTrouble(err, s.legacyTLS); trouble != "" {
		return unavailable("%s %s", subject, trouble), false
	}
	if lookup, ok := errors.AsType[*net.DNSError](err); ok && lookup.IsNotFound {
		return unavailable("the host name of %s does not resolve; check the library's URL and the proxy's DNS", subject), false
	} else if ok {
		return unavailable("no name server answers for %s; check the proxy's DNS", subject), false
	}
	if strings.Contains(err.Error(), "TLS handshake timeout") {
		return wire.Fail(wire.Cause_CAUSE_TIMEOUT, "%s does not finish the TLS handshake; %s", subject, handshakeCure(s.legacyTLS)), false
	}
	if timeout, ok := errors.AsType[net.Error](err); ok && timeout.Timeout() || errors.Is(err, errStalled) {
		return wire.Fail(wire.Cause_CAUSE_TIMEOUT, "%s does not answer", subject), false
	}
	if op != nil && op.Op == "dial" {
		if strings.Contains(op.Err.Error(), "refused") { // the number differs on Windows
			return unavailable("%s is down: connection refused", subject), true
		}
		return unavailable("%s cannot be reached", subject), true
	}
	if errors.As(err, new(handshakeError)) {
		return unavailable("%s hangs up in the TLS handshake; %s", subject, handshakeCure(s.legacyTLS)), true
	}
	if strings.Contains(err.Error(), "malformed HTTP") {
		return unavailable("%s does not answer in valid HTTP; check the scheme and the port in the library's URL", subject), true
	} else if malformed(err) {
		return unavailable("%s sends a malformed header, such as Content-Length or Transfer-Encoding; look at it with curl -i, and mend it there", subject), true
	}
	return unavailable("%s closed the connection without a proper answer", subject), true
}

// reached reports whether a request failed only after the origin had taken its connection.
func reached(err error) bool {
	op, _ := errors.AsType[*net.OpError](err)
	return (op == nil || op.Op == "read" || op.Op == "write") &&
		!errors.As(err, new(handshakeError)) && !errors.As(err, new(*net.DNSError)) && !errors.As(err, new(*wire.Failure))
}

// handshakeError marks an error that ended a TLS handshake.
type handshakeError struct{ error }

func (e handshakeError) Unwrap() error { return e.error }

// forwardProxyFailure words the refusal of the HTTP proxy that the environment names.
func forwardProxyFailure(library string, status int) *wire.Failure {
	cure := "ask its operator, or exempt the origin in NO_PROXY"
	if status == http.StatusProxyAuthRequired {
		cure = "write http://USER:PASSWORD@HOST:PORT in HTTP_PROXY and HTTPS_PROXY, or exempt the origin in NO_PROXY"
	}
	return unavailable("the HTTP proxy on the way to the origin of library %s answers %d %s; %s", library, status, http.StatusText(status), cure)
}

// responseFailure is statusFailure with what else the response tells.
func (s *server) responseFailure(n name.Name, res *response) error {
	// A proxy answers a plain HTTP request in the origin's place. Some say so (RFC 9209).
	own := res.Header.Get("X-Squid-Error") != "" || strings.Contains(res.Header.Get("Proxy-Status"), "error=")
	if res.StatusCode == http.StatusProxyAuthRequired || own && res.TLS == nil && s.forwardProxy(res.Request.URL) != nil {
		return forwardProxyFailure(s.library, res.StatusCode)
	}
	failure := statusFailure(n, res.StatusCode, 0)
	what, _, _ := strings.Cut(failure.Message, "; check")
	switch schemes := strings.ToLower(strings.Join(res.Header["Www-Authenticate"], " ")); {
	case failure.Cause != wire.Cause_CAUSE_REFUSED:
	case len(s.secrets) > 0 && !s.mayKnowSecrets(res.Request.URL):
		failure.Message = what + " after a redirect to " + res.Request.URL.Host +
			", which gets no credentials; if it should, name it in the library's credential-hosts"
	case (strings.Contains(schemes, "ntlm") || strings.Contains(schemes, "negotiate")) && !strings.Contains(schemes, "realm="):
		failure.Message = what + " without a Windows sign-in (NTLM or Kerberos), which the proxy cannot give; " +
			"allow Basic or Digest there, or mount the share as a directory"
	case s.objectStore.Load() && (s.account == nil || s.account.region == ""):
		failure.Message += "; a private bucket takes user, password and s3-region"
	}
	return failure
}

// statusFailure words a response that brings no file.
func statusFailure(n name.Name, status int, retryAfter time.Duration) *wire.Failure {
	failure := unavailable("the origin answered %d %s for %s", status, http.StatusText(status), n.Display())
	switch status {
	case http.StatusNotFound, http.StatusGone:
		failure = notFound(n)
	case http.StatusUnauthorized, http.StatusForbidden, http.StatusUnavailableForLegalReasons:
		failure = refused("the origin denies access to %s (%d %s); check the library's credentials, or the link's token",
			n.Display(), status, http.StatusText(status))
	}
	failure.Status, failure.RetryMs = uint32(status), uint32(retryAfter.Milliseconds())
	return failure
}

// sleep waits for d, or until ctx ends.
func sleep(ctx context.Context, d time.Duration) error {
	timer := time.NewTimer(d)
	defer timer.Stop()
	select {
	case <-timer.C:
		return nil
	case <-ctx.Done():
		return interrupted(ctx)
	}
}
