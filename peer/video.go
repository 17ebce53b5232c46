package peer

import (
	"bytes"
	"context"
	"io"

	"github.com/copacc/copacc/internal/fetch"
	"github.com/copacc/copacc/internal/name"
)

// Video is one version of a file, open for reading. Every byte has been checked
// against its CID. It is not safe for concurrent use.
type Video struct {
	io.ReadSeekCloser
	Size        int64
	ContentType string
}

// Open opens "LIBRARY/path/to/file", or an origin's own URL. Reads fetch by the
// video's deadlines, and fail once ctx has ended.
func (p *Peer) Open(ctx context.Context, title string) (*Video, error) {
	return p.open(ctx, title, fetch.Viewer{})
}

// Download is Open for a reader that is not watching. It gives way to viewers.
func (p *Peer) Download(ctx context.Context, title string) (*Video, error) {
	return p.open(ctx, title, fetch.Viewer{Download: true})
}

func (p *Peer) open(ctx context.Context, title string, viewer fetch.Viewer) (*Video, error) {
	encoded, err := name.Argument(title)
	if err != nil {
		return nil, err
	}
	file, err := p.lookup.Resolve(ctx, encoded, nil)
	if err != nil {
		return nil, err
	}
	if d := file.Document; d != nil {
		return &Video{wholeFile{bytes.NewReader(d.Body)}, int64(len(d.Body)), d.ContentType}, nil
	}
	return &Video{p.fetcher.Open(ctx, file.Title, viewer), file.Title.Size, file.Title.ContentType}, nil
}

type wholeFile struct{ *bytes.Reader }

func (wholeFile) Close() error { return nil }
