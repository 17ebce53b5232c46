package web_test

import (
	"bytes"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"net/url"
	"path"
	"sync"
	"testing"
	"time"

	"github.com/copacc/copacc/internal/api"
	"github.com/copacc/copacc/internal/browse"
	"github.com/copacc/copacc/internal/name"
)

const token = "open-sesame"

// daemon stands in for a peer or a proxy. A test changes it through with.
type daemon struct {
	url string

	mu        sync.Mutex
	files     map[string][]byte // by LIBRARY/PATH, not encoded
	status    api.PeerStatus
	viewing   *api.Viewing
	dashboard *api.Dashboard    // nil for a visitor from the LAN
	failures  map[string]string // by path, the text of a 502
	reach     int               // unless 0, how many bytes of a file can be supplied
	posts     []string          // "PATH BODY" of each control that was accepted
}

func newDaemon(t *testing.T, page http.Handler, files map[string][]byte) *daemon {
	d := &daemon{files: files, status: peerStatus(), failures: map[string]string{}}
	mux := http.NewServeMux()
	mux.Handle("/", page)
	mux.HandleFunc("GET /v/{name...}", d.serveFile)
	mux.HandleFunc("/api/", d.serveAPI)
	server := httptest.NewServer(mux)
	t.Cleanup(func() {
		server.CloseClientConnections()
		server.Close()
	})
	d.url = server.URL
	return d
}

func (d *daemon) with(change func()) {
	d.mu.Lock()
	defer d.mu.Unlock()
	change()
}

func (d *daemon) serveFile(w http.ResponseWriter, r *http.Request) {
	d.mu.Lock()
	body, found := d.files[r.PathValue("name")]
	failure, reach := d.failures[r.URL.Path], d.reach
	d.mu.Unlock()
	var from int
	_, _ = fmt.Sscanf(r.Header.Get("Range"), "bytes=%d-", &from) // no range is from 0
	switch {
	case failure != "":
		http.Error(w, failure, http.StatusBadGateway)
	case !found:
		http.NotFound(w, r)
	case reach > 0 && from >= reach:
		http.Error(w, "nobody holds that part", http.StatusBadGateway)
	case reach > 0:
		cut := io.NewSectionReader(bytes.NewReader(body[:reach]), 0, int64(len(body)))
		http.ServeContent(w, r, "", time.Time{}, cut)
	default:
		http.ServeContent(w, r, "", time.Time{}, bytes.NewReader(body))
	}
}

func (d *daemon) serveAPI(w http.ResponseWriter, r *http.Request) {
	d.mu.Lock()
	defer d.mu.Unlock()
	path, name := r.URL.Path, r.URL.Query().Get("name")
	switch {
	case d.failures[path] != "":
		reply(w, http.StatusBadGateway, api.Error{Error: d.failures[path]})
	case r.Method == http.MethodPost:
		d.control(w, r)
	case path == "/api/status":
		reply(w, http.StatusOK, d.status)
	case path == "/api/library":
		reply(w, http.StatusOK, d.list(name))
	case path == "/api/subtitles":
		reply(w, http.StatusOK, d.subtitles(name))
	case path == "/api/viewing" && d.viewing != nil && d.viewing.Name == name:
		reply(w, http.StatusOK, d.viewing)
	case path == "/api/dashboard" && d.dashboard != nil:
		reply(w, http.StatusOK, d.dashboard)
	case path == "/api/dashboard":
		reply(w, http.StatusForbidden, api.Error{Error: "for the operator only"})
	default:
		reply(w, http.StatusNotFound, api.Error{Error: "nothing here"})
	}
}

func (d *daemon) control(w http.ResponseWriter, r *http.Request) {
	if r.Header.Get("Authorization") != "Bearer "+token || r.Header.Get("Content-Type") != "application/json" {
		reply(w, http.StatusUnauthorized, api.Error{Error: "the token is wrong"})
		return
	}
	body, _ := io.ReadAll(r.Body)
	d.posts = append(d.posts, r.URL.Path+" "+string(body))
	var settings api.Settings
	if json.Unmarshal(body, &settings) == nil && settings.Paused != nil {
		d.status.Paused = *settings.Paused
	}
	if r.URL.Path == "/api/invite" {
		reply(w, http.StatusOK, api.InviteReply{Invite: "an-invite"})
		return
	}
	w.WriteHeader(http.StatusNoContent)
}

func (d *daemon) names() (names []string) {
	for file := range d.files {
		n, _ := name.Typed(file) // the tests' names are valid
		names = append(names, n.String())
	}
	return names
}

func (d *daemon) folder(folder string) browse.Folder {
	return browse.NewFolder(name.Listing(folder, d.names()).Entries, false)
}

func (d *daemon) list(folder string) (listing api.Listing) {
	for _, item := range d.folder(folder).Items {
		listing.Entries = append(listing.Entries, api.Entry{
			Name: item.Entry.Name, Label: item.Label, Folder: item.Entry.Folder, Kind: string(item.Kind), Title: item.Title(),
		})
	}
	return listing
}

func (d *daemon) subtitles(video string) api.Subtitles {
	found := api.Subtitles{Files: []api.Subtitle{}}
	label, _ := url.PathUnescape(path.Base(video))
	for _, file := range d.folder(browse.Parent(video)).Subtitles(label) {
		found.Files = append(found.Files, api.Subtitle(file))
	}
	return found
}

func reply[T any](w http.ResponseWriter, status int, body T) {
	w.Header().Set("Content-Type", "application/json")
	w.WriteHeader(status)
	_ = json.NewEncoder(w).Encode(body) // the browser may have gone
}
