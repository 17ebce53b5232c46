package gateway

import (
	"bytes"
	"context"
	"io"
	"net/http"
	"strconv"
	"strings"
	"time"

	"github.com/copacc/copacc/internal/exchange"
	"github.com/copacc/copacc/internal/httpcache"
	"github.com/copacc/copacc/internal/name"
	"github.com/copacc/copacc/wire"
)

const (
	// overlap is how much of what was sent a file must repeat, to show that it has only grown.
	overlap = 16 << 10
	// A file may be a recording if it was written less than recentWrite before it was opened.
	recentWrite = 2 * time.Minute
)

// pass sends on a response that is not cached, as it comes.
func (p *playing) pass(file File) error {
	stated := file.Header.Get("Content-Type")
	switch {
	case file.Status < http.StatusOK || file.Status > 999:
		return wire.Fail(wire.Cause_CAUSE_UNAVAILABLE, "the origin answered with the status %d", file.Status)
	case p.download && file.Refusal != nil:
		return file.Refusal
	case p.download && strings.HasPrefix(stated, "text/html") && strings.HasPrefix(name.ContentType(p.name, ""), "video/"):
		return wire.Fail(wire.Cause_CAUSE_UNAVAILABLE, "the origin sends a web page in the place of %s; it may want a sign-in", p.name.Display())
	case file.Refusal != nil && stated == "":
		stated = "text/plain"
	}
	defer context.AfterFunc(p.r.Context(), func() { _ = file.Body.Close() })()
	held := &heldResponse{w: p.w, header: p.w.Header().Clone(), status: file.Status}
	p.describe(held.header, file.Header, stated)
	if p.r.Method != http.MethodHead && file.Status != http.StatusNoContent && file.Status != http.StatusNotModified {
		_, held.err = io.Copy(onlyWriter{held}, file.Body)
	}
	return p.finish(held)
}

// carryOn completes a response whose file has changed under it, if all that
// happened is that it has grown, as a recording does. The rest passes through.
func (p *playing) carryOn(held *heldResponse) error {
	span, size, ranged := httpcache.ParseContentRange(held.header.Get("Content-Range"))
	if !ranged {
		size, _ = strconv.ParseInt(held.header.Get("Content-Length"), 10, 64) // else 0
		span = httpcache.Span{To: size}
	}
	span.From += held.sent - int64(len(held.tail))
	if size <= 0 || strings.HasPrefix(held.header.Get("Content-Type"), "multipart/") {
		return held.err
	}
	h := exchange.Header(p.request.Fields)
	for field := range h {
		if strings.HasPrefix(field, "If-") {
			h.Del(field)
		}
	}
	h.Set("Range", span.Range())
	request := &wire.Request{Address: p.request.Address, Fields: exchange.Fields(h), Growing: true}
	// An append sets the file's time first and its size afterwards, so a file of the
	// same size is asked for again.
	for _, pause := range []time.Duration{0, 20 * time.Millisecond, 200 * time.Millisecond, 2 * time.Second} {
		select {
		case <-time.After(pause):
		case <-p.r.Context().Done():
			return held.err
		}
		rest, err := p.Library.Resolve(p.r.Context(), p.name.String(), request)
		if err != nil || rest.Body == nil {
			break
		}
		got, now, _ := httpcache.ParseContentRange(rest.Header.Get("Content-Range"))
		recording := rest.Status == http.StatusPartialContent && got == span && mayBeRecording(held.header, rest.Header)
		if recording && now > size {
			return p.sendRest(held, rest.Body)
		}
		if _ = rest.Body.Close(); !recording || now < size {
			break
		}
	}
	return held.err
}

// sendRest sends a body that must begin with the last bytes sent, and closes it.
func (p *playing) sendRest(held *heldResponse, body io.ReadCloser) error {
	defer body.Close()
	defer context.AfterFunc(p.r.Context(), func() { _ = body.Close() })()
	repeated := make([]byte, len(held.tail))
	if _, err := io.ReadFull(body, repeated); err != nil || !bytes.Equal(repeated, held.tail) {
		return held.err
	}
	_, err := io.Copy(onlyWriter{held}, body)
	return err
}

// mayBeRecording tells a file that is being appended to from an old one that has been edited.
func mayBeRecording(before, now http.Header) bool {
	if tag := now.Get("ETag"); tag != "" && tag == before.Get("ETag") {
		return true
	}
	modified, errModified := http.ParseTime(before.Get("Last-Modified"))
	opened, errDate := http.ParseTime(before.Get("Date"))
	return errModified == nil && errDate == nil && opened.Sub(modified) < recentWrite
}
