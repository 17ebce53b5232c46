package gateway

import (
	"context"
	"net/http"
	"path"
	"strconv"
	"strings"
	"time"

	"github.com/copacc/copacc/internal/api"
	"github.com/copacc/copacc/internal/browse"
	"github.com/copacc/copacc/internal/name"
	"github.com/copacc/copacc/wire"
)

const (
	// maxQuery bounds the words of a search, in bytes.
	maxQuery = 1000
	// subtitlesWithin bounds how long a player's start waits for its subtitles to be found.
	subtitlesWithin = 5 * time.Second
)

// Finder searches the libraries, and looks into files without going to their origins.
type Finder interface {
	Search(ctx context.Context, q *wire.Search) (*wire.Listing, error)
	Peek(ctx context.Context, q *wire.Peek) (*wire.Peeked, error)
}

func (s *Server) search(r *http.Request) (api.Found, error) {
	q := &wire.Search{Words: strings.ToValidUTF8(r.URL.Query().Get("q"), " ")}
	if len(q.Words) > maxQuery {
		return api.Found{}, wire.Fail(wire.Cause_CAUSE_REFUSED, "a search has at most %d bytes; use fewer words", maxQuery)
	}
	if text := r.URL.Query().Get("limit"); text != "" {
		limit, err := strconv.Atoi(text)
		if err != nil || limit < 1 || limit > browse.MaxLimit {
			return api.Found{}, wire.Fail(wire.Cause_CAUSE_REFUSED, "the limit %.20q is not a number from 1 to %d", text, browse.MaxLimit)
		}
		q.Limit = uint32(limit)
	}
	listing, err := s.Finder.Search(r.Context(), q)
	if err != nil {
		return api.Found{}, err
	}
	found := api.Found{Results: []api.Entry{}, Total: int(listing.Total), Incomplete: listing.Incomplete}
	for _, entry := range listing.Entries {
		// Each is from another folder, and says nothing of the others.
		for _, item := range browse.NewFolder([]*wire.Entry{entry}, false).Items {
			found.Results = append(found.Results, entryOf(item))
		}
	}
	return found, nil
}

func (s *Server) subtitles(r *http.Request) (api.Subtitles, error) {
	n, err := name.Parse(r.URL.Query().Get("name"))
	if err != nil {
		return api.Subtitles{}, err
	}
	return s.Subtitles(r.Context(), n), nil
}

// Subtitles finds the subtitle files beside a video. Where the origin lists no
// folders, it asks for the two most usual names.
func (s *Server) Subtitles(ctx context.Context, video name.Name) api.Subtitles {
	ctx, cancel := context.WithTimeout(ctx, subtitlesWithin)
	defer cancel()
	found := api.Subtitles{Files: []api.Subtitle{}}
	listing, err := s.Library.Browse(ctx, browse.Parent(video.String()))
	for _, file := range browse.NewFolder(listing.GetEntries(), false).Subtitles(label(video)) {
		found.Files = append(found.Files, api.Subtitle(file))
	}
	if len(found.Files) > 0 || err == nil && !listing.GetTruncated() && !listing.GetIncomplete() || video.Query != "" || browse.IsPlaylist(video.Path) {
		return found
	}
	for _, extension := range []string{".srt", ".vtt"} {
		guess := name.Name{Library: video.Library, Path: strings.TrimSuffix(video.Path, path.Ext(video.Path)) + extension}
		// Some sites answer every address with a page.
		if file, err := s.Library.Resolve(ctx, guess.String(), nil); err == nil && file.Title != nil && !strings.Contains(file.Title.ContentType, "html") {
			found.Files = append(found.Files, api.Subtitle{Name: guess.String()})
			break
		}
	}
	return found
}
