package gateway

import (
	"io"
	"maps"
	"net/http"
	"sync"

	"github.com/copacc/copacc/internal/fetch"
)

// heldResponse keeps a response's head back until its first byte is at hand,
// so that a title that nobody can supply still gets a 502 with the cause.
type heldResponse struct {
	w       http.ResponseWriter
	header  http.Header
	status  int
	reader  *fetch.Reader
	content *guardedReader

	released   bool
	clientGone bool
	err        error
	// sent counts the body's bytes, and tail has the last of them.
	sent int64
	tail []byte
}

func (h *heldResponse) Header() http.Header { return h.header }

// WriteHeader keeps the origin's own status for a whole file, which may be 203.
func (h *heldResponse) WriteHeader(status int) {
	if status != http.StatusOK {
		h.status = status
	}
}

func (h *heldResponse) release() {
	if !h.released {
		h.released = true
		maps.Copy(h.w.Header(), h.header)
		h.w.WriteHeader(max(h.status, http.StatusOK))
	}
}

func (h *heldResponse) Write(p []byte) (int, error) {
	h.release()
	n, err := h.w.Write(p)
	if err == nil {
		_ = http.NewResponseController(h.w).Flush() // the next write meets the same error
	}
	h.clientGone, h.sent = err != nil, h.sent+int64(n)
	latest := p[max(0, n-overlap):n]
	h.tail = append(append(h.tail[:0], h.tail[max(0, len(h.tail)+len(latest)-overlap):]...), latest...)
	return n, err
}

// ReadFrom is how http.ServeContent sends a body. A single range goes from the
// chunks' buffers straight to the socket.
func (h *heldResponse) ReadFrom(body io.Reader) (n int64, err error) {
	if limited, ok := body.(*io.LimitedReader); ok && limited.R == io.Reader(h.content) {
		if h.reader.Seeking() {
			// FFmpeg keeps its last response open, and so on the uplink, until it has this head.
			_, _ = h.Write(nil)
		}
		n, h.err = h.content.Reader.CopyTo(h, limited.N)
	} else {
		n, h.err = io.Copy(onlyWriter{h}, body)
	}
	return n, h.err
}

// guardedReader lets a reader be closed although http.ServeContent, when it
// serves several ranges, reads from a goroutine that may outlive it.
type guardedReader struct {
	mu      sync.Mutex
	stopped bool
	Reader  content
}

func (g *guardedReader) Read(p []byte) (int, error) {
	g.mu.Lock()
	defer g.mu.Unlock()
	if g.stopped {
		return 0, io.ErrClosedPipe
	}
	return g.Reader.Read(p)
}

func (g *guardedReader) Seek(offset int64, whence int) (int64, error) {
	g.mu.Lock()
	defer g.mu.Unlock()
	return g.Reader.Seek(offset, whence)
}

func (g *guardedReader) stop() {
	g.mu.Lock()
	defer g.mu.Unlock()
	g.stopped = true
}
