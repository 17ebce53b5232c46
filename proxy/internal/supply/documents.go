package supply

import (
	"bytes"
	"context"
	"encoding/json"
	"net/url"
	"path"
	"strings"
	"sync"
	"time"

	"github.com/copacc/copacc/internal/media/playlist"
	"github.com/copacc/copacc/internal/name"
	"github.com/copacc/copacc/proxy/internal/origin"
	"github.com/copacc/copacc/proxy/internal/titles"
	"github.com/copacc/copacc/wire"
)

const (
	// playlistBucket holds finished playlists as their origins sent them.
	playlistBucket = "playlists"
	// keySize is that of an AES-128 key. Any file of that size, or named *.key, is
	// taken for one, so that it need not be known from which playlist.
	keySize    = 16
	maxKeyFile = 64 << 10
	// directoryHost stands in the URL of a playlist in a directory.
	directoryHost = "directory.invalid"
)

// documents are the files that travel whole: keys, which are never stored, and
// playlists, whose links are rewritten to stay on the gateway. A finished
// playlist is kept, so that it plays while its origin is down. A live one is
// read anew each time.
type documents struct {
	*Config
	mu sync.Mutex
	// freshUntil has an entry for each known playlist; a live one's has passed.
	freshUntil map[name.Name]time.Time
}

// fetched is a playlist as its origin sent it.
type fetched struct {
	// Base is the URL from which its relative links start.
	Base string `json:"base"`
	Body []byte `json:"body"`
	// lasting is set if it is finished, and has no viewer's token.
	lasting bool
}

// known returns a document that is known to be one, and otherwise nil.
func (d *documents) known(ctx context.Context, library *origin.Library, q request) (*wire.Document, error) {
	if strings.EqualFold(path.Ext(q.asked.Path), ".key") {
		key, err := library.ReadAll(ctx, q.asked, maxKeyFile)
		if err == nil {
			return &wire.Document{Name: q.identity.String(), Body: key.Body, ContentType: key.ContentType}, nil
		} else if wire.CauseOf(err) != wire.Cause_CAUSE_REFUSED {
			return nil, err
		}
		// It is too large for a key.
	}

	d.mu.Lock()
	freshUntil, remembered := d.freshUntil[q.identity]
	d.mu.Unlock()
	saved := d.saved(q)
	switch {
	case saved == nil && !remembered:
		return nil, nil
	case saved == nil:
		return d.read(ctx, library, q, nil)
	case time.Now().Before(freshUntil):
		return d.rewrite(library, q, saved)
	}
	ctx, cancel := context.WithTimeout(ctx, 3*checkPatience)
	defer cancel()
	document, err := d.read(ctx, library, q, saved)
	if cause := wire.CauseOf(err); cause == wire.Cause_CAUSE_UNAVAILABLE || cause == wire.Cause_CAUSE_TIMEOUT {
		d.remember(q.identity, min(downTrust, d.Revalidate))
		return d.rewrite(library, q, saved)
	}
	return document, err
}

// saved returns the kept copy of a playlist, or nil. One that is asked for with
// a viewer's token is never kept, since its links may carry the token.
func (d *documents) saved(q request) *fetched {
	saved := &fetched{lasting: true}
	if value, err := d.Dir.Get(playlistBucket, q.asked.String()); err != nil || json.Unmarshal(value, saved) != nil {
		return nil
	}
	return saved
}

// recognise looks at the start of a file that was not known, and returns it
// whole if it is a document.
func (d *documents) recognise(ctx context.Context, library *origin.Library, q request, file *origin.File) (*wire.Document, error) {
	switch head := file.Head(); {
	case len(head) == keySize:
		return &wire.Document{Name: q.identity.String(), Body: head, ContentType: file.Version().ContentType}, nil
	case playlist.Sniff(head) == playlist.None:
		return nil, nil
	}
	whole, err := file.ReadAll(ctx, playlist.MaxSize)
	if err != nil {
		return nil, err
	}
	return d.file(library, q, whole, nil)
}

// read gets a playlist from its origin, and files it. It returns nil if the file
// is no longer a playlist.
func (d *documents) read(ctx context.Context, library *origin.Library, q request, saved *fetched) (*wire.Document, error) {
	whole, err := library.ReadAll(ctx, q.asked, playlist.MaxSize)
	if err == nil && playlist.Sniff(whole.Body) == playlist.None || wire.CauseOf(err) == wire.Cause_CAUSE_NOT_FOUND {
		d.forget(q.identity)
		return nil, err
	} else if err != nil {
		return nil, err
	}
	return d.file(library, q, whole, saved)
}

// file keeps a playlist if it is finished, and returns it rewritten.
func (d *documents) file(library *origin.Library, q request, whole origin.Whole, saved *fetched) (*wire.Document, error) {
	base := baseOf(library, q.asked, whole.MovedTo)
	parsed, err := playlist.Parse(whole.Body, base)
	if err != nil {
		return nil, wire.Fail(wire.Cause_CAUSE_UNAVAILABLE, "the playlist %s cannot be read: %v", q.identity.Display(), err)
	}
	latest, fresh := &fetched{base.String(), whole.Body, !parsed.Live && q.asked.Canonical() == q.identity}, d.Revalidate
	switch {
	case parsed.Live:
		if fresh = 0; saved != nil {
			d.forget(q.identity)
		}
	case latest.lasting && (saved == nil || saved.Base != latest.Base || !bytes.Equal(saved.Body, latest.Body)):
		value, err := json.Marshal(latest)
		if err == nil {
			err = d.Dir.Put(playlistBucket, q.identity.String(), value)
		}
		if err != nil {
			d.Log.Warn("cannot save a playlist", "name", q.identity.Display(), "error", err)
		}
	}
	d.remember(q.identity, fresh)
	return d.rewrite(library, q, latest)
}

func (d *documents) remember(n name.Name, fresh time.Duration) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if len(d.freshUntil) >= titles.MaxPlaylists {
		clear(d.freshUntil)
	}
	d.freshUntil[n] = time.Now().Add(fresh)
}

func (d *documents) forget(n name.Name) {
	d.mu.Lock()
	delete(d.freshUntil, n)
	d.mu.Unlock()
	if err := d.Dir.Delete(playlistBucket, n.String()); err != nil {
		d.Log.Warn("cannot delete a playlist", "name", n.Display(), "error", err)
	}
}

// baseOf returns where a playlist's relative links start. After a redirect to
// the same path on a mirror they stay in the library, to be cached.
func baseOf(library *origin.Library, n name.Name, movedTo *url.URL) *url.URL {
	if movedTo != nil {
		if _, inside := library.NameOf(movedTo); inside || !strings.HasSuffix(movedTo.Path, "/"+n.Path) {
			return movedTo
		}
	}
	if base := library.URL(n); base != nil {
		return base
	}
	return &url.URL{Scheme: "http", Host: directoryHost, Path: "/" + n.Path}
}

// rewrite points links into any library at the gateway, and makes the others absolute.
func (d *documents) rewrite(library *origin.Library, q request, f *fetched) (*wire.Document, error) {
	base, err := url.Parse(f.Base)
	if err != nil {
		return nil, err
	}
	rewritten, err := playlist.Rewrite(f.Body, base, func(target *url.URL, _ playlist.Role) (string, bool) {
		n, inside := library.NameOf(target)
		if target.Host == directoryHost {
			var err error
			n, err = name.Parse(q.asked.Library + target.EscapedPath())
			return "/v/" + n.String(), err == nil
		}
		if !inside {
			n, inside = d.Titles.Libraries.NameOf(target)
		}
		if !inside {
			return target.String(), true
		}
		return "/v/" + n.String(), true
	})
	if err != nil {
		return nil, wire.Fail(wire.Cause_CAUSE_UNAVAILABLE, "the playlist %s cannot be read: %v", q.identity.Display(), err)
	}
	contentType := "application/vnd.apple.mpegurl"
	if playlist.Sniff(rewritten.Body) == playlist.DASH {
		contentType = "application/dash+xml"
	}
	document := &wire.Document{Name: q.identity.String(), Body: rewritten.Body, ContentType: contentType}
	if f.lasting {
		document.LastingUnixMs = time.Now().UnixMilli()
	}
	return document, nil
}
