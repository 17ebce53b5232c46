package supply

import (
	"errors"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/copacc/copacc/internal/exchange"
	"github.com/copacc/copacc/internal/httpcache"
	"github.com/copacc/copacc/proxy/internal/origin"
	"github.com/copacc/copacc/proxy/internal/titles"
	"github.com/copacc/copacc/wire"
)

const (
	// maxVariants bounds the kinds of request that one title is known to answer.
	maxVariants = 64
	// maxStoredHeader bounds the bytes of the fields that are kept with a title.
	maxStoredHeader = 8 << 10
	// never is a limit of use that has always passed.
	never = 1
)

// sharedHeader returns the fields of a response that other viewers may see.
func (q request) sharedHeader(h http.Header) http.Header {
	h = httpcache.Shared(h)
	var text strings.Builder
	if _ = h.Write(&text); q.viewer.Personal() || q.library.Guarded() || text.Len() > maxStoredHeader {
		return origin.Describing(h)
	}
	return h
}

// storedOf returns what is kept of an answer that brought a version, or confirmed
// the one that earlier describes.
func (s *Supply) storedOf(q request, a origin.Answer, earlier *wire.Stored) *wire.Stored {
	before, latest := titles.ResponseOf(earlier), a.Response
	latest.Header = q.sharedHeader(latest.Header)
	if a.Status != http.StatusNotModified {
		// One file keeps one ETag, whichever of the origin's servers answers.
		if before.Header["Etag"] != nil && latest.Header["Etag"] != nil && !isTiny(a) {
			latest.Header["Etag"] = before.Header["Etag"]
		}
		if before.Header, before.Status = (http.Header{}), http.StatusOK; a.Status == http.StatusNonAuthoritativeInfo {
			before.Status = a.Status
		}
	}
	r := before.Updated(latest)
	stored := &wire.Stored{
		Head:            &wire.Head{Status: uint32(r.Status), Fields: exchange.Fields(r.Header)},
		RequestedUnixMs: r.Requested.UnixMilli(), ReceivedUnixMs: r.Received.UnixMilli(),
		Variants: []string{q.variant(r)}, Personal: q.viewer.Personal(), Redirected: a.MovedTo != nil,
	}
	if slices.Equal(r.Header["Vary"], titles.ResponseOf(earlier).Header["Vary"]) {
		for _, variant := range earlier.GetVariants() {
			if variant != stored.Variants[0] && len(stored.Variants) < maxVariants {
				stored.Variants = append(stored.Variants, variant)
			}
		}
	}
	rules := q.library.Rules(s.Revalidate())
	stored.NoStore = !rules.Storable(q.viewer.Header, r)
	switch until, limited := rules.UsableUntil(r); {
	case stored.NoStore, limited && !until.After(r.Received):
		stored.UsableUntilUnixMs = never
	case limited:
		stored.UsableUntilUnixMs = until.UnixMilli()
	}
	if q.library.Guarded() {
		stored.NoStore, stored.Personal, stored.UsableUntilUnixMs = false, true, never
	}
	return stored
}

// headerOf returns the fields that a player gets with a stored response (RFC 9111 4, RFC 9211).
// One that the origin has just sent or confirmed keeps the Age that it came with.
func headerOf(stored *wire.Stored, cacheStatus string, cookies []string) http.Header {
	r := titles.ResponseOf(stored)
	if stored != nil && cacheStatus == "hit" {
		r.Header.Set("Age", ageOf(r))
	}
	return passedHeader(origin.Answer{Response: r, Cookies: cookies}, cacheStatus)
}

func ageOf(r httpcache.Response) string {
	return strconv.FormatInt(int64(r.Age(time.Now()).Seconds()), 10)
}

func passedHeader(a origin.Answer, cacheStatus string) http.Header {
	h := a.Header.Clone()
	if h.Add("Cache-Status", "copacc; "+cacheStatus); len(a.Cookies) > 0 {
		h["Set-Cookie"] = a.Cookies
	}
	return h
}

// served gives a viewer a title, under the head that its origin gave it.
func served(t *titles.Title, stored *wire.Stored, cacheStatus string, cookies []string) Resolution {
	return Resolution{Title: t, Status: titles.StatusOf(stored), Header: headerOf(stored, cacheStatus, cookies)}
}

// hit serves a title without a word from its origin.
func hit(t *titles.Title) Resolution { return served(t, t.Stored(), "hit", nil) }

func statusOf(err error) uint32 {
	failure, _ := errors.AsType[*wire.Failure](err)
	return failure.GetStatus()
}

// isOutage reports whether an error says nothing about the file or the viewer.
func isOutage(err error) bool {
	switch status := statusOf(err); status {
	case 0:
		cause := wire.CauseOf(err)
		return cause == wire.Cause_CAUSE_UNAVAILABLE || cause == wire.Cause_CAUSE_TIMEOUT
	case http.StatusRequestTimeout, http.StatusProxyAuthRequired:
		return true
	default:
		return status >= http.StatusInternalServerError
	}
}

// isDenial reports whether an error says that the viewer may not have the file, or that it is gone.
func isDenial(err error) bool {
	switch statusOf(err) {
	case 0:
		return wire.CauseOf(err) == wire.Cause_CAUSE_NOT_FOUND
	case http.StatusTooManyRequests, http.StatusRequestedRangeNotSatisfiable, http.StatusPreconditionFailed:
		return false
	default:
		return !isOutage(err)
	}
}

func hasValidator(h http.Header) bool { return h["Etag"] != nil || h["Last-Modified"] != nil }

// sizeOf returns the size of the whole file of which an answer brings some or all, or -1.
func sizeOf(a origin.Answer) int64 {
	if a.Status != http.StatusPartialContent {
		return a.Length()
	}
	_, size, _ := httpcache.ParseContentRange(a.Header.Get("Content-Range"))
	return size
}

// isWhole reports whether an answer brings a whole file.
func isWhole(a origin.Answer) bool {
	span, size, placed := httpcache.ParseContentRange(a.Header.Get("Content-Range"))
	return a.Status == http.StatusOK || a.Status == http.StatusNonAuthoritativeInfo ||
		a.Status == http.StatusPartialContent && placed && span == httpcache.Span{To: size}
}

func isTiny(a origin.Answer) bool { return sizeOf(a) >= 0 && sizeOf(a) <= tinyFile }
