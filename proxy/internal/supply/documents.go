package supply

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"io"
	"net/http"
	"path"
	"slices"
	"strings"
	"sync"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/copacc/copacc/internal/httpcache"
	"github.com/copacc/copacc/internal/media/playlist"
	"github.com/copacc/copacc/internal/name"
	"github.com/copacc/copacc/proxy/internal/origin"
	"github.com/copacc/copacc/proxy/internal/titles"
	"github.com/copacc/copacc/wire"
)

const (
	// playlistBucket holds finished playlists as their origins sent them.
	playlistBucket = "playlists"
	// restartWithin is how long after it was live a playlist is expected to start again.
	restartWithin = 10 * time.Minute
	// playlistTries bounds the requests for a playlist whose body breaks off.
	playlistTries = 3
)

// documents are the playlists. They travel whole, with their links rewritten to
// stay on the gateway. A finished one is kept, so that it plays while it is
// revalidated and while its origin is down. A live one is read anew each time.
type documents struct {
	*Config
	mu    sync.Mutex
	notes map[name.Name]note
}

// note is what is remembered of a playlist.
type note struct {
	// live is when it was last seen to be live, and down when its origin last failed.
	live, down time.Time
	// personal is set if each viewer needs an answer of its own.
	personal bool
	// confirmed is a later word on the kept copy than the one that is saved with it.
	confirmed *wire.Stored
}

// fetched is a playlist as its origin sent it.
type fetched struct {
	// Base is the URL from which its relative links start.
	Base string `json:"base"`
	Body []byte `json:"body"`
	// Stored is a wire.Stored, and absent from what release 1 has saved.
	Stored []byte `json:"stored,omitempty"`
	// Credentials is the digest of those that it was asked for with. It serves nobody else.
	Credentials string `json:"credentials,omitempty"`
	// Reserve is set if it is served only while its origin is down.
	Reserve bool `json:"reserve,omitempty"`

	stored *wire.Stored
}

func isPlaylistName(n name.Name) bool {
	kind := strings.ToLower(path.Ext(n.Path))
	return kind == ".m3u8" || kind == ".mpd"
}

// expects reports whether a request is probably for a playlist.
func (d *documents) expects(q request) bool {
	d.mu.Lock()
	defer d.mu.Unlock()
	_, noted := d.notes[q.identity]
	return noted || isPlaylistName(q.identity)
}

func (d *documents) note(n name.Name) note {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.notes[n]
}

func (d *documents) amend(n name.Name, change func(*note)) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if len(d.notes) >= titles.MaxPlaylists {
		clear(d.notes)
	}
	known := d.notes[n]
	change(&known)
	d.notes[n] = known
}

// load returns the kept copy of a playlist, or nil.
func (d *documents) load(n name.Name) *fetched {
	saved := &fetched{}
	if value, err := d.Dir.Get(playlistBucket, n.String()); err != nil || json.Unmarshal(value, saved) != nil {
		return nil
	}
	if saved.stored = d.note(n).confirmed; saved.stored == nil && saved.Stored != nil {
		if saved.stored = (&wire.Stored{}); proto.Unmarshal(saved.Stored, saved.stored) != nil {
			return nil
		}
	}
	return saved
}

// save keeps a playlist. The disk is spared if only the time has changed.
func (d *documents) save(n name.Name, latest, saved *fetched) {
	d.amend(n, func(known *note) { known.confirmed, known.down = latest.stored, time.Time{} })
	if saved != nil && saved.Stored != nil && saved.Base == latest.Base && bytes.Equal(saved.Body, latest.Body) && saved.Credentials == latest.Credentials &&
		saved.Reserve == latest.Reserve && (saved.stored.GetUsableUntilUnixMs() == 0) == (latest.stored.UsableUntilUnixMs == 0) {
		return
	}
	latest.Stored, _ = proto.Marshal(latest.stored) // its fields' names are ASCII
	value, err := json.Marshal(latest)
	if err == nil {
		err = d.Dir.Put(playlistBucket, n.String(), value)
	}
	if err != nil {
		d.Log.Warn("cannot save a playlist", "name", n.Display(), "error", err)
		d.discard(n, saved)
	}
}

// discard deletes the kept copy, if there is one.
func (d *documents) discard(n name.Name, saved *fetched) {
	if saved == nil {
		return
	}
	d.amend(n, func(known *note) { known.confirmed = &wire.Stored{Denied: true, UsableUntilUnixMs: never} })
	if err := d.Dir.Delete(playlistBucket, n.String()); err != nil {
		d.Log.Warn("cannot delete a playlist", "name", n.Display(), "error", err)
	}
}

// playlist answers a request for a playlist. Its links may name its viewer, so a
// copy serves only the address and the credentials that it was asked for with.
func (s *Supply) playlist(ctx context.Context, q request) (Resolution, error) {
	d := s.documents
	saved, known, use := d.load(q.identity), d.note(q.identity), httpcache.Stale
	matches := saved != nil && (saved.stored == nil || slices.Contains(saved.stored.Variants, q.variant(titles.ResponseOf(saved.stored))))
	own := matches && saved.Credentials == q.viewer.Credentials && q.asked.Canonical() == q.identity
	if own && !saved.Reserve && time.Since(known.live) > restartWithin {
		use, _ = s.useOf(q, saved.stored, tinyFile+1)
	}
	standsIn := matches && (own || saved.Credentials == "") && titles.Usable(saved.stored)
	if use == httpcache.Fresh || standsIn && time.Since(known.down) < min(downTrust, s.Revalidate()) {
		return s.rewrite(q, saved, "hit", nil)
	}
	if known.personal && use == httpcache.Stale {
		q.round = maxRounds - 1 // which waits for nobody
	}
	r, led, err := s.revalidate(ctx, q, use, true, "read "+q.asked.Address()+" for "+q.viewer.Credentials, func(ctx context.Context, q request) (Resolution, error) {
		return s.fetchPlaylist(ctx, q, saved, own)
	})
	switch {
	case ctx.Err() != nil:
		return Resolution{}, ctx.Err()
	case errors.Is(err, errImpatient):
		return s.rewrite(q, saved, "hit", nil)
	case standsIn && s.standsIn(q, saved.stored, err):
		d.amend(q.identity, func(known *note) { known.down = time.Now() })
		return s.rewrite(q, saved, "hit", nil)
	case led, err != nil && statusOf(err) == 0:
		return r, err
	case r.shared && r.variant == q.variant(httpcache.Response{Header: r.Header}):
		return Resolution{Document: r.Document, Status: r.Status, Header: r.Header}, nil
	}
	return Resolution{}, errAgain
}

// fetchPlaylist asks the origin. own says that the kept copy is for this viewer.
func (s *Supply) fetchPlaylist(ctx context.Context, q request, saved *fetched, own bool) (r Resolution, err error) {
	var conditions http.Header
	// Validators count in seconds, which is too coarse for a stream that may start again.
	if own && saved.stored != nil && !saved.stored.Redirected && time.Since(s.documents.note(q.identity).live) > restartWithin {
		before := titles.ResponseOf(saved.stored)
		if modified, err := http.ParseTime(before.Header.Get("Last-Modified")); err != nil || before.Received.Sub(modified) > time.Second {
			conditions = before.Conditions()
			conditions.Del("If-Modified-Since") // it would hide a playlist that was replaced by an older one
		}
	}
	for range playlistTries {
		var res *origin.Response
		if res, err = q.library.Forward(ctx, q.viewer.Selecting(conditions), lookup(q)); err != nil {
			break
		}
		if res.Status == http.StatusNotModified && len(conditions) > 0 {
			_ = res.Body.Close()
			return s.filePlaylist(q, res.Answer, saved.Body, saved)
		}
		if r, err = s.readPlaylist(q, res, saved); err == nil || wire.CauseOf(err) == wire.Cause_CAUSE_TIMEOUT || isPage(q, res.Answer, res.Head) {
			return r, err
		}
	}
	if isDenial(err) && saved != nil {
		if s.Titles.Parts.Doubt(q.identity); own {
			s.documents.discard(q.identity, saved)
			if wire.CauseOf(err) == wire.Cause_CAUSE_NOT_FOUND && !q.viewer.Personal() && q.identity.Query == "" {
				s.deleted(q.identity)
			}
		} else {
			s.documents.amend(q.identity, func(known *note) {
				known.confirmed = &wire.Stored{Denied: true, UsableUntilUnixMs: never, Variants: saved.stored.GetVariants()}
			})
		}
	}
	return r, err
}

// readPlaylist reads a response that is, or should be, a playlist.
func (s *Supply) readPlaylist(q request, res *origin.Response, saved *fetched) (Resolution, error) {
	d := s.documents
	switch resembles := playlist.Resembles(res.Head); {
	case !resembles && isPage(q, res.Answer, res.Head) && (q.player == nil || saved != nil):
		_ = res.Body.Close()
		return Resolution{}, origin.ErrPage(q.identity)
	case !isWhole(res.Answer), !resembles && isPage(q, res.Answer, res.Head):
		return passed(res), nil
	case !resembles && len(res.Head) > longKey && !isPlaylistName(q.identity):
		d.discard(q.identity, saved)
		d.mu.Lock()
		delete(d.notes, q.identity)
		d.mu.Unlock()
		return s.take(q, res)
	case !resembles && (len(res.Head) >= playlist.SniffSize || res.Length() < 0 && len(res.Head) > longKey):
		d.discard(q.identity, saved)
		return passed(res), nil
	}
	body, err := io.ReadAll(io.LimitReader(res.Body, playlist.MaxSize+1))
	if err == nil && len(body) > playlist.MaxSize {
		d.discard(q.identity, saved)
		res.Body = prepend(body, res.Body)
		return passed(res), nil
	}
	if _ = res.Body.Close(); err != nil {
		return Resolution{}, err
	}
	return s.filePlaylist(q, res.Answer, body, saved)
}

// filePlaylist keeps a playlist if it may, and returns it for its viewer.
func (s *Supply) filePlaylist(q request, a origin.Answer, body []byte, saved *fetched) (Resolution, error) {
	d, base := s.documents, s.baseOf(q, a.MovedTo, body)
	latest := &fetched{Base: base.String(), Body: body, Credentials: q.viewer.Credentials}
	if a.Status == http.StatusNotModified {
		latest.stored = s.storedOf(q, a, saved.stored)
	} else {
		latest.stored = s.storedOf(q, a, nil)
	}
	latest.stored.NoStore = latest.stored.NoStore || q.library.Guarded()
	parsed, err := playlist.Parse(body, base)
	live, r := err != nil || parsed.Live, titles.ResponseOf(latest.stored)
	// A cookie, or an address that a redirect has made up, is what its segments may be given for.
	_, inside := s.Titles.Libraries.NameOf(base)
	latest.Reserve = len(a.Cookies) > 0 || a.MovedTo != nil && !inside
	lifetime, stated := q.library.Rules(0).Lifetime(r)
	// Where the origin wants to be asked each time, a master playlist may hand out a session.
	personal := latest.stored.NoStore || len(a.Cookies) > 0 || stated && lifetime == 0 && (err != nil || len(parsed.Playlists) > 0)
	d.amend(q.identity, func(known *note) {
		if known.personal = personal; live {
			known.live = time.Now()
		}
	})

	result, err := s.rewrite(q, latest, "fwd=miss", a.Cookies)
	switch mayName := (personal || q.viewer.Personal()) && bytes.ContainsRune(body, '?'); {
	case q.viewer.Personal() && saved != nil && saved.Credentials == "" && !live, q.asked.Canonical() != q.identity && !live:
	case live || latest.stored.NoStore || mayName || result.Document == nil:
		d.discard(q.identity, saved)
	default:
		d.save(q.identity, latest, saved)
		result.Document.LastingUnixMs = lasting(q, latest)
	}
	result.shared, result.variant = !personal && result.Document != nil, q.variant(r)
	return result, err
}

// lasting returns the time at which a playlist is handed out if peers may keep it, and else 0.
func lasting(q request, f *fetched) int64 {
	if q.viewer.Personal() || f.Credentials != "" || f.stored.GetUsableUntilUnixMs() != 0 {
		return 0
	}
	return time.Now().UnixMilli()
}
