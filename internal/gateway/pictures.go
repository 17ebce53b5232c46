package gateway

import (
	"bytes"
	"context"
	"io"
	"net/http"
	"strings"
	"time"

	"github.com/copacc/copacc/internal/browse"
	"github.com/copacc/copacc/internal/fetch"
	"github.com/copacc/copacc/internal/media"
	"github.com/copacc/copacc/internal/name"
	"github.com/copacc/copacc/wire"
)

const (
	// maxPeekBytes bounds what one request for a cover or a preview takes from the caches.
	maxPeekBytes = 24 << 20
	// previewLinger is how long a preview that has run out of cached bytes stays open.
	// A browser that sees it cut gives up on the frames that it already has, so this is
	// as long as the page waits for a picture.
	previewLinger = 20 * time.Second
)

// peeker reads a file from the caches alone, and fails where they hold nothing.
type peeker struct {
	ctx    context.Context
	finder Finder
	name   string
	last   *wire.Peeked
	index  int64
	taken  int
}

func (s *Server) peek(ctx context.Context, n name.Name) (*peeker, error) {
	first, err := s.Finder.Peek(ctx, &wire.Peek{Name: n.String()})
	if err == nil && first.ChunkSize == 0 {
		err = wire.Fail(wire.Cause_CAUSE_UNAVAILABLE, "the proxy's answer has no chunk size")
	}
	return &peeker{ctx: ctx, finder: s.Finder, name: n.String(), last: first}, err
}

func (p *peeker) ReadAt(into []byte, offset int64) (n int, _ error) {
	for size := int64(p.last.ChunkSize); n < len(into); {
		at := offset + int64(n)
		if at < 0 || at >= p.last.Size {
			return n, io.EOF
		}
		if at/size != p.index {
			if p.taken += int(size); p.taken > maxPeekBytes {
				return n, wire.Fail(wire.Cause_CAUSE_NOT_FOUND, "the picture lies too far into the file")
			}
			next, err := p.finder.Peek(p.ctx, &wire.Peek{Name: p.name, Index: uint32(at / size)})
			if err != nil {
				return n, err
			} else if !bytes.Equal(next.Title, p.last.Title) {
				return n, wire.Fail(wire.Cause_CAUSE_CHANGED, "the file has been replaced")
			}
			p.last, p.index = next, at/size
		}
		if at%size >= int64(len(p.last.Data)) {
			return n, io.ErrUnexpectedEOF
		}
		n += copy(into[n:], p.last.Data[at%size:])
	}
	return n, nil
}

// servePicture answers /api/picture?name=NAME with a poster, or with the cover inside a video.
func (s *Server) servePicture(w http.ResponseWriter, r *http.Request) {
	var picture []byte
	n, err := name.Parse(r.URL.Query().Get("name"))
	if err == nil && browse.IsPicture(n.Path) {
		picture, err = s.poster(r.Context(), n)
	} else if err == nil {
		picture, err = s.cover(r.Context(), n)
	}
	// This knows no type that can carry a script.
	contentType := http.DetectContentType(picture)
	switch {
	case err != nil:
		http.Error(w, err.Error(), statusOf(err))
	case !strings.HasPrefix(contentType, "image/"):
		http.Error(w, n.Display()+" has no picture that a browser can show", http.StatusNotFound)
	default:
		w.Header().Set("Content-Type", contentType)
		w.Header().Set("Cache-Control", "private, max-age=600")
		_, _ = w.Write(picture) // the browser has left
	}
}

// poster reads a picture like a download, behind those who are watching.
func (s *Server) poster(ctx context.Context, n name.Name) ([]byte, error) {
	file, err := s.Library.Resolve(ctx, n.String(), nil)
	if err != nil || file.Title == nil || file.Title.Size > browse.MaxPictureBytes {
		return file.Document.GetBody(), err
	}
	reader := s.Fetcher.Open(ctx, file.Title, fetch.Viewer{Download: true})
	defer reader.Close()
	return io.ReadAll(reader)
}

func (s *Server) cover(ctx context.Context, n name.Name) ([]byte, error) {
	file, err := s.peek(ctx, n)
	if err != nil {
		return nil, err
	}
	return media.Cover(file, file.last.Size, browse.MaxPictureBytes), nil
}

// servePreview answers /api/preview?name=NAME with as much of a video as the caches
// hold, so that a page can draw a frame of it.
func (s *Server) servePreview(w http.ResponseWriter, r *http.Request) {
	var file *peeker
	n, err := name.Parse(r.URL.Query().Get("name"))
	if err == nil {
		file, err = s.peek(r.Context(), n)
	}
	if err != nil {
		http.Error(w, err.Error(), statusOf(err))
		return
	}
	if strings.Contains(r.Header.Get("Range"), ",") {
		r.Header.Del("Range")
	}
	// A browser's player goes by the content, and anything else only saves this type.
	w.Header().Set("Content-Type", "application/octet-stream")
	w.Header().Set("Cache-Control", "no-store")
	content := &lingering{SectionReader: io.NewSectionReader(file, 0, file.last.Size), w: w, ctx: r.Context()}
	http.ServeContent(w, r, "", time.Time{}, content)
}

// lingering delays a reader's failure by previewLinger.
type lingering struct {
	*io.SectionReader
	w   http.ResponseWriter
	ctx context.Context
}

func (l *lingering) Read(p []byte) (int, error) {
	n, err := l.SectionReader.Read(p)
	if n > 0 || err == nil {
		return n, nil
	}
	_ = http.NewResponseController(l.w).Flush() // the wait below ends if the browser has left
	select {
	case <-time.After(previewLinger):
	case <-l.ctx.Done():
	}
	return 0, err
}
