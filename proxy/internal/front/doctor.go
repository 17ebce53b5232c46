package front

import (
	"context"
	"crypto/x509"
	"errors"
	"fmt"
	"net"
	"net/http"
	"net/netip"
	"net/url"
	"slices"
	"strconv"
	"time"

	"github.com/copacc/copacc/internal/api"
	"github.com/copacc/copacc/internal/doctor"
	"github.com/copacc/copacc/internal/gateway"
	"github.com/copacc/copacc/internal/httpcache"
	"github.com/copacc/copacc/internal/name"
	"github.com/copacc/copacc/proxy/internal/origin"
)

const (
	// expiresSoon is less than what is left of a certificate that is renewed by itself.
	expiresSoon = 14 * 24 * time.Hour
	lookupLimit = 5 * time.Second
	rootLimit   = 20 * time.Second
)

// Doctor checks fronted sites against how the proxy listens.
type Doctor struct {
	HTTP string
	TLS  gateway.TLS
	// Lookup resolves a host name. Nil stands for this computer's resolver.
	Lookup func(ctx context.Context, host string) ([]netip.Addr, error)
}

// Diagnose checks the names of some libraries, and the certificate for them.
func (d Doctor) Diagnose(ctx context.Context, libraries []*origin.Library) (findings []api.Finding) {
	var hosts []string
	for _, library := range libraries {
		for _, host := range library.Front() {
			hosts, findings = append(hosts, host), append(findings, d.root(ctx, library, host), d.resolve(ctx, library, host))
		}
		if len(library.Front()) > 0 && d.TLS.Addr == "" && library.AtOrigin(&url.URL{}).Scheme == "https" {
			findings = append(findings, doctor.Site.Warning(library.Front()[0]+" uses HTTPS, and this proxy does not serve that",
				"set https, tls-cert and tls-key, unless nginx does that in front of it"))
		}
	}
	if len(hosts) > 0 && onLoopback(d.HTTP) && (d.TLS.Addr == "" || onLoopback(d.TLS.Addr)) {
		findings = append(findings, doctor.Site.Warning("only this computer can reach the proxy under "+hosts[0],
			"set http to 0.0.0.0:80, unless nginx stands in front of it"))
	}
	if d.TLS.Addr != "" {
		findings = append(findings, d.certificate(hosts)...)
	}
	return findings
}

func onLoopback(address string) bool {
	host, _, _ := net.SplitHostPort(address) // no address is no way in
	return address == "" || host == "localhost" || net.ParseIP(host).IsLoopback()
}

// root asks for the site's first page as a visitor would.
func (d Doctor) root(ctx context.Context, library *origin.Library, host string) api.Finding {
	ctx, cancel := context.WithTimeout(ctx, rootLimit)
	defer cancel()
	scheme := "http"
	if d.TLS.Addr != "" {
		scheme = "https"
	}
	res, err := library.RoundTrip((&http.Request{
		Method: http.MethodGet, URL: library.AtOrigin(&url.URL{Path: "/"}), Host: host,
		Header: http.Header{"User-Agent": {"copacc"}, "X-Forwarded-Proto": {scheme}},
	}).WithContext(ctx))
	if err != nil {
		return doctor.Site.Failure(err, "check the library's location, and that the site runs")
	}
	defer res.Body.Close()
	switch moved, _ := url.Parse(res.Header.Get("Location")); { // one that cannot be read leads nowhere
	case res.StatusCode == http.StatusLoopDetected:
		return doctor.Site.Problem("the location of "+host+" leads back to this proxy", "put the real site's address in this computer's hosts file")
	case res.StatusCode == http.StatusBadRequest || res.StatusCode == http.StatusMisdirectedRequest || res.StatusCode >= http.StatusInternalServerError:
		return doctor.Site.Problem(fmt.Sprintf("the site answers %d under the name %s", res.StatusCode, host),
			"check the name in front; if the site's server expects another, set Host in the library's headers")
	case moved != nil && moved.Host != "" && !library.Fronts(moved.Host):
		return doctor.Site.Warning(fmt.Sprintf("%s sends its visitors on to %s", host, moved.Hostname()),
			"unless that is only where they sign in, add that name to front, or its videos will not be cached")
	}
	return doctor.Site.Fine("the site answers under the name %s", host)
}

// resolve says where a name leads, as far as this computer can tell.
func (d Doctor) resolve(ctx context.Context, library *origin.Library, host string) api.Finding {
	ctx, cancel := context.WithTimeout(ctx, lookupLimit)
	defer cancel()
	var addresses []netip.Addr
	var err error
	if d.Lookup != nil {
		addresses, err = d.Lookup(ctx, host)
	} else {
		addresses, err = net.DefaultResolver.LookupNetIP(ctx, "ip", host)
	}
	const point = "point it at this computer in your network's DNS"
	switch location := library.AtOrigin(&url.URL{}); {
	case err != nil || len(addresses) == 0:
		return doctor.Site.Warning(host+" does not resolve here", point)
	case slices.ContainsFunc(addresses, isOwn):
		return doctor.Site.Fine("%s leads to this computer", host)
	case location.Hostname() == host:
		return doctor.Site.Fine("this computer finds the real %s at %v; on a desktop, 'nslookup %[1]s' must give this computer", host, addresses[0].Unmap())
	}
	return doctor.Site.Warning(fmt.Sprintf("%s leads to %v, so visitors pass this proxy by", host, addresses[0].Unmap()), point)
}

func isOwn(address netip.Addr) bool {
	own, _ := net.InterfaceAddrs() // then only loopback is known
	return address.IsLoopback() || slices.ContainsFunc(own, func(a net.Addr) bool {
		prefix, err := netip.ParsePrefix(a.String())
		return err == nil && prefix.Addr().Unmap() == address.Unmap()
	})
}

func (d Doctor) certificate(hosts []string) (findings []api.Finding) {
	pair, err := d.TLS.Load()
	if err != nil {
		return []api.Finding{doctor.Site.Failure(err, "mend tls-cert and tls-key")}
	}
	leaf, until := pair.Leaf, pair.Leaf.NotAfter.Format(time.DateOnly)
	for _, host := range hosts {
		if leaf.VerifyHostname(host) != nil {
			findings = append(findings, doctor.Site.Problem(fmt.Sprintf("the certificate is for %q, and not for %s", leaf.DNSNames, host),
				"get one that has each name in front as an alternative name"))
		}
	}
	chain := x509.NewCertPool()
	for _, raw := range pair.Certificate[1:] {
		if c, err := x509.ParseCertificate(raw); err == nil {
			chain.AddCert(c)
		}
	}
	switch left := time.Until(leaf.NotAfter); {
	case left <= 0:
		return append(findings, doctor.Site.Problem("the certificate expired on "+until, "renew it; the proxy uses the new files at once"))
	case time.Now().Before(leaf.NotBefore):
		return append(findings, doctor.Site.Problem("the certificate is not valid before "+leaf.NotBefore.Format(time.DateOnly), "check this computer's clock"))
	case left < expiresSoon:
		findings = append(findings, doctor.Site.Warning("the certificate expires on "+until, "renew it; the proxy uses the new files at once"))
	case len(findings) == 0:
		findings = append(findings, doctor.Site.Fine("the certificate has the names in front, and lasts until %s", until))
	}
	if _, err := leaf.Verify(x509.VerifyOptions{Intermediates: chain}); err != nil {
		findings = append(findings, doctor.Site.Warning("this computer does not trust the certificate",
			"give tls-cert the whole chain; if it is from your own authority, install that on every device"))
	}
	return findings
}

// DiagnoseAccess tries whether a guarded origin's refusals can be told from its
// successes. Given a folder, it takes the video that was last opened.
func DiagnoseAccess(ctx context.Context, library *origin.Library, n name.Name) (findings []api.Finding) {
	last, named := library.LastOpened(), !n.IsFolder() || n.Query != ""
	switch {
	case !named && last == nil:
		return []api.Finding{doctor.Site.Warning(n.Library+": no video has been opened yet, so the site's refusal has not been tried",
			"sign in and play one, or name one that needs a sign-in, by its URL")}
	case !named:
		n = last.Name
	case last != nil && library.Identity(last.Name) != library.Identity(n):
		last = nil
	}
	file := library.Identity(n).Display()
	if last != nil && last.Unshareable != nil {
		f := doctor.Site.Failure(fmt.Errorf("%s crosses the uplink for each viewer, since %w", file, last.Unshareable), "")
		findings = append(findings, doctor.Site.Warning(f.What, f.Advice))
	} else if last != nil {
		findings = append(findings, doctor.Site.Fine("%s has a size and a validator, so its viewers share one copy", file))
	}
	return append(findings, tryStranger(ctx, library, n, last, named))
}

// tryStranger judges what the site gives a visitor who has not signed in. last, if
// set, is what it gave one who had.
func tryStranger(ctx context.Context, library *origin.Library, n name.Name, last *origin.Opened, named bool) api.Finding {
	file := library.Identity(n).Display()
	told := func(how string) api.Finding {
		return doctor.Site.Fine("a stranger who asks for %s gets %s, which can be told from the video", file, how)
	}
	res, err := library.AskAsStranger(ctx, n)
	refusal, refused := errors.AsType[*origin.Refusal](err)
	switch {
	case refused && last == nil && refusal.Answer.Status == http.StatusNotFound:
		return doctor.Site.Warning("a stranger who asks for "+file+" gets 404, which may be a refusal or a wrong name", "sign in and play it, then ask the doctor again")
	case refused && refusal.Answer.Status < http.StatusInternalServerError:
		return told("the status " + strconv.Itoa(refusal.Answer.Status))
	case err != nil:
		return doctor.Site.Failure(err, "check the library's location, and that the site runs")
	}
	defer res.Body.Close()
	_, size, ranged := httpcache.ParseContentRange(res.Header.Get("Content-Range"))
	if !ranged {
		size = res.Length()
	}
	switch {
	case origin.LooksLikeHTML(res.Head) || origin.IsText(res.Header.Get("Content-Type")):
		if res.MovedTo != nil {
			return told("a redirect to a page")
		}
		return told("a page")
	case len(res.Head) == 0 || last != nil && size != last.Size:
		return told("another body")
	}
	what, advice := "the site gives "+file+" to a stranger, so no refusal can be told from a success",
		"unless that video is public, close it at the site; if a token in its address admits the viewer, add that to ignore-query"
	if named {
		return doctor.Site.Problem(what, advice)
	}
	return doctor.Site.Warning(what, advice)
}
