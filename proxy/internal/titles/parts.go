package titles

import (
	"cmp"
	"hash/maphash"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/copacc/copacc/internal/media/playlist"
	"github.com/copacc/copacc/internal/name"
	"github.com/copacc/copacc/wire"
)

// maxParts bounds the segments whose place is remembered. The playlists that
// were read longest ago go first.
const maxParts = 250_000

// MaxPlaylists bounds the playlists whose state is kept in memory.
const MaxPlaylists = 16384

// gatewayHost stands in the URL of a playlist whose links have been rewritten.
const gatewayHost = "gateway.invalid"

// Part is a file's place in an HLS or DASH rendition.
type Part struct {
	rendition       *rendition
	start, duration time.Duration
	// Timed is set if the file is one segment, and not if it holds many.
	Timed bool

	owner *listed
	index int
	// link is the file's name as the playlist spells it, unless that has a token.
	link name.Name
	// ranged is set if the playlist lists ranges of the file.
	ranged bool
	// since is when a live playlist came to list the file.
	since time.Time
}

type rendition struct {
	name, presentation string
	duration           time.Duration
	live               bool
}

// Live reports whether a part, which may be nil, belongs to a live stream.
func (p *Part) Live() bool { return p != nil && p.rendition.live }

// describe puts the part's place in its manifest.
func (p *Part) describe(m *wire.Manifest) {
	r := p.rendition
	m.PartOf = &wire.PartOf{Rendition: r.name, Presentation: r.presentation, RenditionDurationMs: r.duration.Milliseconds(), Live: r.live}
	if p.Timed {
		m.PartOf.StartMs = p.start.Milliseconds()
		m.Timeline = &wire.Timeline{DurationMs: max(1, p.duration.Milliseconds())}
	}
}

// Parts knows the renditions of the playlists that this neighborhood has opened.
type Parts struct {
	libraries *Libraries
	seed      maphash.Seed

	mu     sync.Mutex
	byName map[name.Name]*Part
	// masters maps a media playlist to the one that lists it.
	masters map[name.Name]string
	// uncached has keys and clocks. liveFolders has the folders of live renditions
	// whose segments follow from the clock, and so are not listed.
	byPlaylist, uncached, liveFolders map[name.Name]*listed
	learned                           []*listed
}

// listed is what one playlist names.
type listed struct {
	playlist                            name.Name
	digest                              uint64
	course                              *course
	files, playlists, uncached, folders []name.Name
}

func newParts(libraries *Libraries) *Parts {
	return &Parts{
		libraries: libraries, seed: maphash.MakeSeed(), byName: map[name.Name]*Part{}, masters: map[name.Name]string{},
		byPlaylist: map[name.Name]*listed{}, uncached: map[name.Name]*listed{}, liveFolders: map[name.Name]*listed{},
	}
}

// Find returns a file's place in a rendition, or nil.
func (p *Parts) Find(n name.Name) *Part {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.byName[n]
}

// Next returns the segment that follows one in a finished rendition, as its link
// spells it. One whose link has a token is not listed.
func (p *Parts) Next(n name.Name) (next name.Name, listed bool) {
	p.mu.Lock()
	defer p.mu.Unlock()
	own := p.byName[n]
	if own == nil || !own.Timed || own.rendition.live || own.index+1 >= len(own.owner.files) {
		return next, false
	}
	other := p.byName[own.owner.files[own.index+1]]
	if other == nil || other.rendition != own.rendition {
		return next, false
	}
	return other.link, other.link != name.Name{}
}

// ParseRewritten reads a playlist as the gateway serves it.
func ParseRewritten(d *wire.Document) (*playlist.Playlist, error) {
	base, err := url.Parse("http://" + gatewayHost + "/v/" + d.Name)
	if err != nil {
		return nil, err
	}
	return playlist.Parse(d.Body, base)
}

// Linked returns the name behind a link of a rewritten playlist.
func Linked(link string) (name.Name, bool) {
	encoded, inside := strings.CutPrefix(link, "http://"+gatewayHost+"/v/")
	n, err := name.Parse(encoded)
	return n, inside && err == nil
}

// Learn takes note of a playlist on its way to a viewer, with the origin's fields.
// personal says that it was asked for with a token, so that its ETag means nothing.
func (p *Parts) Learn(d *wire.Document, header http.Header, personal bool) {
	self, err := name.Parse(d.Name)
	if err != nil || playlist.Sniff(d.Body) == playlist.None {
		return
	}
	if personal {
		header = http.Header{"Last-Modified": header["Last-Modified"], "Date": header["Date"], "Age": header["Age"]}
	}
	entry := &listed{playlist: self, digest: maphash.Bytes(p.seed, d.Body), course: &course{}}
	p.mu.Lock()
	old := p.byPlaylist[self]
	unchanged := old != nil && old.digest == entry.digest
	if unchanged {
		old.course.confirm(header)
	}
	p.mu.Unlock()
	if unchanged {
		return
	}
	parsed, err := ParseRewritten(d)
	if err != nil {
		return
	}

	p.mu.Lock()
	defer p.mu.Unlock()
	if old = p.byPlaylist[self]; old != nil {
		entry.course = old.course
	}
	entry.course.follow(parsed, p.place(entry, parsed), old == nil)
	entry.course.confirm(header)
	for _, n := range p.identities(parsed.Playlists) {
		p.masters[n], entry.playlists = d.Name, append(entry.playlists, n)
	}
	for _, n := range p.identities(slices.Concat(parsed.Keys, parsed.Services)) {
		p.uncached[n], entry.uncached = entry, append(entry.uncached, n)
	}
	p.byPlaylist[self], p.learned = entry, append(p.learned, entry)
	if old != nil {
		p.forget(slices.Index(p.learned, old))
	}
	for (len(p.byName)+len(p.uncached) > maxParts || len(p.learned) > MaxPlaylists) && len(p.learned) > 1 {
		p.forget(0)
	}
}

func (p *Parts) identities(links []string) (names []name.Name) {
	for _, link := range links[:min(len(links), maxParts)] {
		if n, ok := Linked(link); ok {
			names = append(names, p.libraries.Identity(n))
		}
	}
	return names
}

// place gives a playlist's files their parts, and returns a digest of those.
func (p *Parts) place(entry *listed, parsed *playlist.Playlist) (content uint64) {
	presentation := cmp.Or(p.masters[entry.playlist], entry.playlist.String())
	for _, listing := range parsed.Renditions {
		r := &rendition{name: strings.TrimPrefix(listing.ID, "/v/"), presentation: presentation, live: parsed.Live}
		folder := folderOf(entry.playlist)
		for _, each := range listing.Parts {
			link, ok := Linked(each.URL)
			if !ok || len(entry.files) == maxParts {
				continue
			}
			n := p.libraries.Identity(link)
			folder, content = folderOf(n), content+maphash.Comparable(p.seed, n)^uint64(each.Start+each.Duration)+uint64(each.Length)
			whole := !each.Ranged && (each.Init || len(listing.Parts) > 2 || parsed.Kind == playlist.HLS)
			placed := &Part{rendition: r, start: each.Start, duration: each.Duration, Timed: whole, owner: entry, index: len(entry.files), ranged: each.Ranged}
			if link.Canonical() == n {
				placed.link = link
			}
			old := p.byName[n]
			if parsed.Live {
				placed.start, placed.since = 0, time.Now() // a live playlist counts from a start that moves
			} else {
				r.duration = max(r.duration, each.Start+each.Duration)
			}
			if old != nil && old.rendition.live {
				placed.since = old.since
			}
			if old == nil || old.rendition != r {
				p.byName[n], entry.files = placed, append(entry.files, n)
			}
		}
		if parsed.Live && parsed.Kind == playlist.DASH && len(listing.Parts) <= 1 {
			p.liveFolders[folder], entry.folders = entry, append(entry.folders, folder)
		}
	}
	return content
}

// forget drops a playlist, with all that no later one has taken over.
func (p *Parts) forget(at int) {
	entry := p.learned[at]
	p.learned = slices.Delete(p.learned, at, at+1)
	for _, n := range entry.files {
		if part := p.byName[n]; part != nil && part.owner == entry {
			delete(p.byName, n)
		}
	}
	for _, n := range entry.playlists {
		if current := p.byPlaylist[entry.playlist]; current == entry || !slices.Contains(current.playlists, n) {
			delete(p.masters, n)
		}
	}
	drop := func(from map[name.Name]*listed, names ...name.Name) {
		for _, n := range names {
			if from[n] == entry {
				delete(from, n)
			}
		}
	}
	drop(p.uncached, entry.uncached...)
	drop(p.liveFolders, entry.folders...)
	drop(p.byPlaylist, entry.playlist)
}

// Siblings returns the playlist that presents a file's rendition, and the playing
// time of each file in that rendition. It returns nothing for a file that is in none.
func (p *Parts) Siblings(n name.Name) (presentation string, lengths map[name.Name]time.Duration) {
	p.mu.Lock()
	defer p.mu.Unlock()
	own := p.byName[n]
	if own == nil {
		return "", nil
	}
	lengths = map[name.Name]time.Duration{}
	for file, part := range p.byName {
		if part.rendition == own.rendition {
			lengths[file] = part.duration
		}
	}
	return own.rendition.presentation, lengths
}
