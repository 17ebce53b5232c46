package front

import (
	"net/http"
	"net/url"
	"path"
	"slices"
	"strings"
	"sync"

	"github.com/copacc/copacc/internal/gateway"
	"github.com/copacc/copacc/internal/name"
	"github.com/copacc/copacc/wire"
)

// maxVideos bounds the addresses that are remembered as videos.
const maxVideos = 8192

// onlyReads reports whether a request may be made in parts, or twice.
func onlyReads(r *http.Request) bool {
	return (r.Method == http.MethodGet || r.Method == http.MethodHead) && r.ContentLength == 0 && r.Header["Upgrade"] == nil
}

// isPlaylist finds what needs no rewriting here, since its links lead to the site.
func isPlaylist(n name.Name) bool {
	return slices.Contains([]string{".m3u8", ".m3u", ".mpd"}, strings.ToLower(path.Ext(n.Path)))
}

// suggestsVideo guesses before the site has answered. A wrong guess costs a second
// request, and so does a video that is not guessed, once.
func suggestsVideo(r *http.Request, n name.Name) bool {
	switch destination, span := r.Header.Get("Sec-Fetch-Dest"), r.Header.Get("Range"); {
	case destination == "video" || destination == "audio":
		return true
	case span == "bytes=0-" || span == "bytes=0-1": // as players start
		return true
	case destination != "" && destination != "empty", strings.HasPrefix(r.Header.Get("Accept"), "text/html"):
		return false // a page about a video may have its name
	}
	files := []string{n.Path}
	query, _ := url.ParseQuery(n.Query) // what parses is enough
	for _, values := range query {
		files = append(files, values...)
	}
	return slices.ContainsFunc(files, func(file string) bool { return gateway.IsMedia(name.ContentType(name.Name{Path: file}, "")) })
}

// isFilm reports whether a response is worth asking for again, through the caches.
func isFilm(res *http.Response) bool {
	return res.Request.Method == http.MethodGet && gateway.IsMedia(res.Header.Get("Content-Type")) &&
		(res.StatusCode == http.StatusPartialContent || res.StatusCode == http.StatusOK && res.ContentLength > wire.DefaultChunkSize)
}

// videos are the addresses that have turned out to be videos.
type videos struct {
	mu    sync.Mutex
	names map[name.Name]bool
}

func (v *videos) add(n name.Name) {
	v.mu.Lock()
	defer v.mu.Unlock()
	if v.names == nil || len(v.names) >= maxVideos {
		v.names = map[name.Name]bool{}
	}
	v.names[n] = true
}

func (v *videos) has(n name.Name) bool {
	v.mu.Lock()
	defer v.mu.Unlock()
	return v.names[n]
}
