package origin

import (
	"bufio"
	"compress/flate"
	"compress/gzip"
	"compress/zlib"
	"encoding/binary"
	"errors"
	"io"
	"net/http"
	"strings"

	"github.com/copacc/copacc/internal/httpcache"
)

// maxTag bounds an ETag that is worth storing.
const maxTag = 256

var errBadRange = errors.New("a partial response that cannot be placed")

// interpret turns a response into a reply, which then owns it.
func (s *server) interpret(res *response, q request) (*reply, error) {
	r := &reply{
		end: -1, size: -1, answer: s.answerOf(res), date: dateOf(res.Header), contentType: strings.ToValidUTF8(res.Header.Get("Content-Type"), ""),
		body: res.body, abort: res.abort, release: res.close,
	}
	if tag := res.Header.Get("ETag"); len(tag) <= maxTag && tag == strings.ToValidUTF8(tag, "") {
		r.validator.tag = tag
	}
	if modified, err := http.ParseTime(res.Header.Get("Last-Modified")); err == nil {
		r.validator.modified = max(modified.Unix(), 0)
	}
	span, size, placed := httpcache.ParseContentRange(res.Header.Get("Content-Range"))
	encoding := strings.ToLower(strings.TrimSpace(res.Header.Get("Content-Encoding")))
	switch status := res.StatusCode; {
	case q.verbatim && status < http.StatusBadRequest:
		if r.whole = status == http.StatusOK; r.whole {
			_ = r.decode(encoding, q) // what cannot be undone is the viewer's to read
		}
		return r, nil
	case status == http.StatusNotModified && q.ifNoneMatch != "", status == http.StatusPreconditionFailed && q.ifMatch != "":
		r.bare, r.end, r.validator = true, 0, validator{}
		return r, nil
	case status == http.StatusRequestedRangeNotSatisfiable && q.loose == unranged && size == 0 && q.from <= 0:
		r.pastEnd, r.end, r.size, r.contentType, r.validator = true, 0, 0, "", validator{}
		r.answer.Status, r.answer.Header = http.StatusOK, http.Header{"Content-Length": {"0"}}
		return r, nil
	case status == http.StatusRequestedRangeNotSatisfiable && q.from > 0 && size <= q.from && (size >= 0 || q.loose > exact):
		r.pastEnd, r.end, r.size, r.contentType, r.validator = true, 0, size, "", validator{}
		return r, nil
	case status == http.StatusPartialContent && !placed:
		return nil, errBadRange
	case status == http.StatusPartialContent, status == http.StatusOK && placed:
		r.at, r.end, r.size, res.body.Resumable = span.From, span.To, size, true
		if q.loose == openEnded && q.to > r.at {
			r.end = min(r.end, q.to)
		}
	case status == http.StatusOK, status == http.StatusNonAuthoritativeInfo:
		r.whole, r.end, r.size = true, res.ContentLength, res.ContentLength
	default:
		return nil, s.responseFailure(q.name, res)
	}
	return r, r.decode(encoding, q)
}

// decode undoes the compression of an origin that ignores "identity".
func (r *reply) decode(encoding string, q request) error {
	var open func(io.Reader) (io.Reader, error)
	switch encoding {
	case "gzip", "x-gzip":
		open = func(body io.Reader) (io.Reader, error) { return gzip.NewReader(body) }
	case "deflate":
		open = inflate
	default:
		// Other words, such as "utf-8" or "aws-chunked", are mislabelled plain bytes.
		for _, known := range []string{"gzip", "deflate", "br", "zstd", "compress"} {
			if strings.Contains(encoding, known) {
				return Unusable{unavailable("the origin compresses %s with %s though asked not to; switch that off there", q.name.Display(), known)}
			}
		}
		return nil
	}
	if !r.whole {
		return errBadRange
	}
	r.compressed, r.end, r.size = true, -1, -1
	r.answer.Header.Del("Content-Encoding")
	r.answer.Header.Del("Content-Length")
	r.body = &decompressor{packed: r.body, open: open}
	return nil
}

// inflate takes a deflate body with its zlib header or, as browsers do, without.
func inflate(body io.Reader) (io.Reader, error) {
	packed := bufio.NewReader(body)
	if head, err := packed.Peek(2); err == nil && (head[0]&0x0f != 8 || binary.BigEndian.Uint16(head)%31 != 0) { // RFC 1950 2.2
		return flate.NewReader(packed), nil
	}
	return zlib.NewReader(packed)
}

// decompressor reads nothing until it is read from.
type decompressor struct {
	packed, plain io.Reader
	open          func(io.Reader) (io.Reader, error)
}

func (d *decompressor) Read(p []byte) (int, error) {
	if d.plain == nil {
		plain, err := d.open(d.packed)
		if err != nil {
			return 0, err
		}
		d.plain = plain
	}
	return d.plain.Read(p)
}
