package swarm

import (
	"bufio"
	"errors"
	"fmt"
	"html"
	"io/fs"
	"net/http"
	"net/url"
	"os"
	"path"
	"path/filepath"
	"strings"

	"github.com/copacc/copacc/internal/media/clip"
	"github.com/copacc/copacc/internal/name"
)

// source is the demo's library, and the file or folder in it that is shown.
type source struct {
	location    string
	path, query string
	// url is set if the user gave one.
	url  string
	size int64
	// crowded is set if the library may have other videos too.
	crowded bool
}

func (d *Demo) openSource(given string) (source, error) {
	if name.IsURL(given) {
		u, err := url.Parse(given)
		if err != nil {
			return source{}, errors.New("that is not a well-formed URL")
		}
		folder, file := path.Split(u.Path)
		base := url.URL{Scheme: u.Scheme, User: u.User, Host: u.Host, Path: folder}
		u.User = nil
		return source{location: base.String(), path: file, query: u.RawQuery, url: u.String(), crowded: true}, nil
	}
	if given == "" {
		given = filepath.Join(d.swarm.Dir, "copacc.mp4")
		if err := SaveClip(given); err != nil {
			return source{}, err
		}
	}
	info, err := os.Stat(given)
	if failure, ok := errors.AsType[*fs.PathError](err); ok {
		return source{}, fmt.Errorf("cannot open %s: %w; give a video, a folder of videos or a URL", given, failure.Err)
	}
	file := strings.TrimLeft(filepath.Base(given), ".")
	switch kind := strings.ToLower(filepath.Ext(file)); {
	case info.IsDir():
		return source{location: given}, nil
	case kind == ".m3u8" || kind == ".mpd":
		return source{location: filepath.Dir(given), path: file, crowded: true}, nil
	}
	d.link = &thinLink{origin: oneFile(given, file), delay: demoDelay}
	if d.origin, err = StartOrigin(d.link); err != nil {
		return source{}, err
	}
	return source{location: d.origin.URL, path: file, size: info.Size()}, nil
}

// oneFile serves a file and an index page, and nothing that lies beside the file.
func oneFile(location, file string) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		switch r.URL.Path {
		case "/":
			w.Header().Set("Content-Type", "text/html; charset=utf-8")
			fmt.Fprintf(w, `<a href="./%s">%s</a>`, html.EscapeString(url.PathEscape(file)), html.EscapeString(file))
		case "/" + file:
			http.ServeFile(w, r, location)
		default:
			http.NotFound(w, r)
		}
	})
}

// SaveClip writes the demo's video to a file that does not exist yet.
func SaveClip(location string) error {
	file, err := os.OpenFile(location, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o666)
	if err != nil {
		return err
	}
	buffered := bufio.NewWriter(file)
	return errors.Join(clip.Write(buffered, clip.Options{}), buffered.Flush(), file.Close())
}
