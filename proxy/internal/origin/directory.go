package origin

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"net/http"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"time"

	"github.com/copacc/copacc/internal/blame"
	"github.com/copacc/copacc/internal/httpcache"
	"github.com/copacc/copacc/internal/name"
	"github.com/copacc/copacc/wire"
)

// directory is a library on this computer. It holds nothing open, so a disk
// can be unmounted and mounted again under it.
type directory struct {
	path   string
	onRead func(int)
	mounts mounts
}

func newDirectory(config Config) (*directory, error) {
	path, err := filepath.Abs(config.Location)
	if err != nil {
		return nil, err
	}
	d := &directory{path: path, onRead: config.OnRead, mounts: mounts{filled: map[string]fs.FileInfo{}}}
	info, err := os.Stat(path)
	switch {
	case err != nil && config.MayBeAway:
		return d, nil
	case err != nil && strings.ContainsAny(config.Location, "@?"): // perhaps a URL with credentials
		return nil, errors.New("its location is no directory; a URL starts with http:// or https://")
	case errors.Is(err, fs.ErrNotExist):
		return nil, fmt.Errorf("there is no directory %s; create it, or give a URL that starts with http:// or https://", path)
	case err != nil:
		return nil, err
	case !info.IsDir():
		return nil, fmt.Errorf("%s is a file; give the directory that holds it", path)
	case len(config.Headers) > 0:
		return nil, errors.New("headers apply to a URL, not to a directory; leave them out")
	case config.CertFile != "" || config.KeyFile != "" || config.LegacyTLS || config.S3Region != "" || len(config.CredentialHosts) > 0:
		return nil, errors.New("the settings for TLS and for signing in apply to a URL, not to a directory; leave them out")
	case config.CAFile != "":
		return nil, blame.On("ca-file", errors.New("a CA file applies to a URL, not to a directory; leave it out"))
	}
	root, err := os.OpenRoot(path)
	if err != nil {
		return nil, fmt.Errorf("%w; let the proxy's user read it", err)
	}
	return d, root.Close()
}

func (d *directory) String() string { return d.path }

// root opens the library under its real path.
func (d *directory) root(n name.Name) (root *os.Root, err error) {
	path, err := filepath.EvalSymlinks(d.path)
	if err == nil {
		root, err = os.OpenRoot(path)
	}
	if err != nil {
		return nil, unavailable("the directory of library %s cannot be opened; is its disk mounted?", n.Library)
	}
	return root, nil
}

func diskFailure(n name.Name, err error) error {
	switch {
	case errors.Is(err, fs.ErrPermission):
		return refused("the proxy's user may not read %s; change its permissions", n.Display())
	case isDiskTrouble(err):
		return unavailable("the proxy cannot read %s from its disk", n.Display())
	default:
		return notFound(n)
	}
}

// open opens what n leads to, which must be a folder if and only if n says so.
func open(root *os.Root, n name.Name) (*os.File, fs.FileInfo, error) {
	path, info, err := locate(root, n)
	if err != nil {
		return nil, nil, err
	}
	if info.IsDir() && !n.IsFolder() {
		return nil, nil, notAFile(n)
	}
	file, err := root.OpenFile(path, openFlags, 0)
	if err != nil {
		return nil, nil, diskFailure(n, err)
	}
	opened, err := file.Stat()
	if err != nil || opened.Mode().Type() != info.Mode().Type() {
		_ = file.Close()
		return nil, nil, notFound(n)
	}
	return file, opened, nil
}

func (d *directory) get(_ context.Context, q request) (*reply, error) {
	onRead := d.onRead
	if q.comparing {
		onRead = func(int) {} // nothing is fetched for anyone
	}
	if q.name.IsFolder() {
		return nil, notAFile(q.name)
	}
	root, err := d.root(q.name)
	if err != nil {
		return nil, err
	}
	defer root.Close()
	file, info, err := open(root, q.name)
	if err != nil {
		known := q.known || q.viewer != nil && q.viewer.Selection.Get("If-Modified-Since") != ""
		return nil, d.mounts.explain(root, q.name, known, err)
	}
	d.mounts.saw(root, q.name.Path)
	r := &reply{
		end: info.Size(), size: info.Size(), date: time.Now().UTC(),
		validator: validator{fmt.Sprintf(diskTag, inode(info), info.ModTime().UnixNano()), max(info.ModTime().Unix(), 0)},
		release:   func() { _ = file.Close() },
	}
	r.answer.Response = httpcache.Response{
		Status: http.StatusOK, Requested: r.date, Received: r.date,
		Header: http.Header{"Last-Modified": {info.ModTime().UTC().Format(http.TimeFormat)}, "Accept-Ranges": {"bytes"}, "Date": {r.date.Format(http.TimeFormat)}},
	}
	if q.verbatim {
		r.choose(q.viewer)
	} else if q.ranged() {
		r.at, r.end = min(q.from, r.size), min(q.to, r.size)
	}
	r.body = &steadyFile{file: file, name: q.name, opened: info, offset: r.at, onRead: onRead, mayGrow: q.verbatim}
	return r, nil
}

// choose answers a viewer's own Range, where that is one span and has no condition.
func (r *reply) choose(v *Viewer) {
	a := &r.answer
	switch span, single := v.Span(); {
	case !single || v.Selection.Get("Range") == "" || v.Selection.Get("If-Range") != "":
	case span.From >= r.size:
		a.Status, r.end = http.StatusRequestedRangeNotSatisfiable, 0
		a.Header.Set("Content-Range", fmt.Sprintf("bytes */%d", r.size))
	default:
		if span.To < 0 || span.To > r.size {
			span.To = r.size
		}
		a.Status, r.at, r.end = http.StatusPartialContent, span.From, span.To
		a.Header.Set("Content-Range", span.ContentRange(r.size))
	}
	a.Header.Set("Content-Length", strconv.FormatInt(r.end-r.at, 10))
}

// appendTime is how long a write may take to make a file larger.
const appendTime = 2 * time.Second

// steadyFile reads a file for as long as nobody writes to it.
type steadyFile struct {
	file   *os.File
	name   name.Name
	opened fs.FileInfo
	offset int64
	// mayGrow takes a larger size for appending.
	mayGrow bool
	onRead  func(int)
}

func (s *steadyFile) Read(p []byte) (int, error) {
	n, err := s.file.ReadAt(p, s.offset)
	now, statErr := s.file.Stat()
	// An append sets the file's time first and its size afterwards.
	for pause := time.Millisecond; s.mayGrow && pause < appendTime && statErr == nil && s.onlyTouched(now); pause *= 2 {
		time.Sleep(pause)
		now, statErr = s.file.Stat()
	}
	if statErr != nil || err != nil && !errors.Is(err, io.EOF) {
		return 0, unavailable("the proxy cannot read %s from its disk", s.name.Display())
	}
	if grown := s.mayGrow && now.Size() > s.opened.Size(); !grown && (now.Size() != s.opened.Size() || !now.ModTime().Equal(s.opened.ModTime())) {
		return 0, changed(s.name)
	}
	s.offset += int64(n)
	s.onRead(n)
	return n, err
}

func (s *steadyFile) onlyTouched(now fs.FileInfo) bool {
	return now.Size() == s.opened.Size() && !now.ModTime().Equal(s.opened.ModTime())
}

func (d *directory) list(ctx context.Context, n name.Name) (*wire.Listing, error) {
	return d.scan(ctx, n, func(error) {})
}

// scan lists a folder, and tells leftOut why a child cannot be served.
func (d *directory) scan(ctx context.Context, n name.Name, leftOut func(error)) (*wire.Listing, error) {
	root, err := d.root(n)
	if err != nil {
		return nil, err
	}
	defer root.Close()
	folder, _, err := open(root, n)
	if err != nil {
		return nil, d.mounts.explain(root, n, false, err)
	}
	defer folder.Close()
	if err := d.mounts.explain(root, n, false, notFound(n)); wire.CauseOf(err) != wire.Cause_CAUSE_NOT_FOUND {
		return nil, err
	}
	here, _, err := locate(root, n)
	if err != nil {
		return nil, err
	}
	found := newEntries(n)
	for !found.truncated {
		batch, err := folder.ReadDir(256)
		switch {
		case errors.Is(err, io.EOF):
			return found.listing(), nil
		case err != nil:
			return nil, diskFailure(n, err)
		case ctx.Err() != nil:
			return nil, interrupted(ctx)
		}
		for _, child := range batch {
			base := child.Name()
			// A plain file needs no search for links, which is most of the work in a large folder.
			if info, err := child.Info(); err == nil && info.Mode().IsRegular() && !hidden(base) && filepath.IsLocal("./"+base) {
				found.add(base, false, info.Size())
				continue
			}
			switch path, info, err := locate(root, name.Name{Library: n.Library, Path: n.Path + base}); {
			case err != nil:
				leftOut(err)
			case !info.IsDir() || path == filepath.Join(here, base) || !loops(root, here, path):
				found.add(base, info.IsDir(), info.Size())
			}
		}
	}
	return found.listing(), nil
}
