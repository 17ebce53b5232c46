package origin

import (
	"fmt"
	"net/http"

	"golang.org/x/text/unicode/norm"

	"github.com/copacc/copacc/internal/httpcache"
)

// rephrase changes a request that the origin may have refused only for its form,
// and reports whether it has.
func (q *request) rephrase(res *response, attempt int) bool {
	status, loosens := res.StatusCode, q.ranged() && !q.verbatim && q.loose < unranged
	_, size, _ := httpcache.ParseContentRange(res.Header.Get("Content-Range"))
	switch {
	case status == http.StatusNotFound && !q.respelt && q.at == nil:
		// A Mac stores accents apart from their letters, and Windows does not.
		typed := q.name.Path
		if q.name.Path, q.respelt = norm.NFC.String(typed), true; q.name.Path == typed {
			q.name.Path = norm.NFD.String(typed)
		}
		return q.name.Path != typed
	case !loosens:
		return false
	case status == http.StatusRequestedRangeNotSatisfiable && size > q.from && (size < q.to || q.stretch):
		q.to = size // it refuses a range that only ends past the end
	case status == http.StatusRequestedRangeNotSatisfiable && size == 0:
		q.loose = unranged // some say so of any range that they refuse
	case status == http.StatusRequestedRangeNotSatisfiable, status == http.StatusBadRequest, status == http.StatusNotImplemented,
		status == http.StatusMethodNotAllowed, status == http.StatusNotAcceptable,
		status == http.StatusInternalServerError && attempt > 0 && q.loose == exact:
		q.loose++
	default:
		return false
	}
	q.stretch = false
	return true
}

// doubt changes a request whose answer claims success but may not hold what it
// seems to, and reports whether it has.
func (q *request) doubt(res *response) bool {
	if !q.ranged() || q.verbatim || q.head || q.loose == unranged {
		return false
	}
	var first, last int64
	_, _ = fmt.Sscanf(res.Request.Header.Get("Range"), "bytes=%d-%d", &first, &last) // it may have been stretched, or have no end
	switch length := res.ContentLength; {
	case res.StatusCode == http.StatusNoContent, res.StatusCode == http.StatusPartialContent && length == 0:
		q.loose++
	case res.StatusCode != http.StatusOK || length < 0 || res.Header.Get("Content-Range") != "":
		return false
	case length == 0, q.loose == exact && (length == last+1-first || first > 0 && length <= last-first):
		q.loose = unranged // it may be the range alone, labelled as the whole file
	default:
		return false
	}
	q.stretch = false
	return true
}

// stumbled notes another failure of a file's first request. Its range may end past
// the file's end, at which some servers crash.
func (q *request) stumbled(attempt int) {
	if q.stretch && attempt > 0 {
		q.loose, q.stretch = openEnded, false
	}
}
