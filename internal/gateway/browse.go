package gateway

import (
	"cmp"
	"context"
	"fmt"
	"net/http"
	"strings"

	"github.com/copacc/copacc/internal/api"
	"github.com/copacc/copacc/internal/browse"
	"github.com/copacc/copacc/internal/name"
	"github.com/copacc/copacc/wire"
)

// Limits on a walk through a library's folders.
const (
	maxWalkDepth   = 8
	maxWalkFolders = 1000
	maxWalkFiles   = 100_000
)

func (s *Server) library(r *http.Request) (api.Listing, error) {
	listing, err := s.Library.Browse(r.Context(), r.URL.Query().Get("name"))
	if err != nil {
		return api.Listing{}, err
	}
	shown := api.Listing{Entries: []api.Entry{}, Truncated: listing.Truncated, Stale: listing.Stale}
	for _, item := range browse.NewFolder(listing.Entries, false).Items {
		shown.Entries = append(shown.Entries, entryOf(item))
	}
	return shown, nil
}

func entryOf(item browse.Item) api.Entry {
	e := item.Entry
	return api.Entry{
		Name: e.Name, Label: item.Label, Folder: e.Folder, Size: e.Size, Kind: string(item.Kind), Title: item.Title(),
		DurationMs: e.DurationMs, Ready: e.Ready, PreviewMs: e.PreviewMs, Poster: cmp.Or(e.Poster, item.Poster),
	}
}

// canonical turns a name, or an origin's own URL, into the gateway's name for it.
func (s *Server) canonical(r *http.Request) (api.Entry, error) {
	asked := r.URL.Query().Get("name")
	file, err := s.Library.Resolve(r.Context(), asked, &wire.Request{})
	if file.Body != nil {
		_ = file.Body.Close()
	}
	if err == nil && file.Refusal != nil {
		err = file.Refusal
	}
	if err != nil {
		return api.Entry{}, err
	}
	entry := api.Entry{Name: file.Document.GetName(), Size: int64(len(file.Document.GetBody()))}
	if file.Title != nil {
		entry.Name, entry.Size = file.Title.Name, file.Title.Size
	}
	// The identity lacks the token that the origin wants to see.
	if !name.IsURL(asked) {
		entry.Name = asked
	}
	n, err := name.Parse(cmp.Or(file.Address, entry.Name))
	entry.Name, entry.Label = n.Address(), label(n)
	return entry, err
}

// Listed is a file, with its size if the listing gives it.
type Listed struct {
	name.Name
	Size int64
}

// Walk lists the files in a folder and below it, or in all libraries if folder
// is empty. It reports whether a limit or a failing subfolder cut it short.
func Walk(ctx context.Context, library Library, folder string) (files []Listed, partial bool, err error) {
	folders := 0
	var walk func(folder string, depth int) error
	walk = func(folder string, depth int) error {
		if folders++; depth > maxWalkDepth || folders > maxWalkFolders {
			partial = true
			return nil
		}
		listing, err := library.Browse(ctx, folder)
		if err != nil {
			return err
		}
		partial = partial || listing.Truncated
		for _, entry := range listing.Entries {
			n, err := name.Parse(entry.Name)
			switch {
			case err != nil || len(files) == maxWalkFiles:
				partial = true
			case !entry.Folder:
				files = append(files, Listed{n, entry.Size})
			case walk(entry.Name, depth+1) != nil:
				partial = true
			}
		}
		return ctx.Err()
	}
	err = walk(folder, 0)
	return files, partial, err
}

// serveM3U lists a folder's videos as a playlist for VLC or mpv.
func (s *Server) serveM3U(w http.ResponseWriter, r *http.Request) {
	files, _, err := Walk(r.Context(), s.Library, r.URL.Query().Get("name"))
	if err != nil {
		http.Error(w, err.Error(), statusOf(err))
		return
	}
	w.Header().Set("Content-Type", "audio/x-mpegurl; charset=utf-8")
	fmt.Fprintln(w, "#EXTM3U")
	for _, n := range playable(files) {
		fmt.Fprintf(w, "#EXTINF:-1,%s\nhttp://%s/v/%s\n", n.Display(), r.Host, n)
	}
}

// playable keeps videos and playlists, but not the segments in and below a
// playlist's folder.
func playable(files []Listed) (kept []name.Name) {
	isPlaylist := func(n name.Name) bool {
		kind := strings.ToLower(name.ContentType(n, ""))
		return strings.Contains(kind, "mpegurl") || strings.Contains(kind, "dash+xml")
	}
	folderOf := func(display string) string { return display[:max(0, strings.LastIndex(display, "/"))] }
	streamed := map[string]bool{}
	for _, n := range files {
		if isPlaylist(n.Name) {
			streamed[folderOf(n.Display())] = true
		}
	}
	for _, file := range files {
		n := file.Name
		kind := name.ContentType(n, "")
		keep := isPlaylist(n) || strings.HasPrefix(kind, "video/") || strings.HasPrefix(kind, "audio/")
		if strings.HasSuffix(n.Path, ".ts") || strings.HasSuffix(n.Path, ".m4s") || strings.HasPrefix(label(n), "init") {
			for folder := folderOf(n.Display()); folder != "" && keep; folder = folderOf(folder) {
				keep = !streamed[folder]
			}
		}
		if keep {
			kept = append(kept, n)
		}
	}
	return kept
}
