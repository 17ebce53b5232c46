package titles

import (
	"hash/maphash"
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
}

type rendition struct {
	name, presentation string
	duration           time.Duration
	live               bool
}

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
	libraries Libraries
	seed      maphash.Seed

	mu     sync.Mutex
	byName map[name.Name]*Part
	// masters maps a media playlist to the one that lists it.
	masters map[name.Name]string
	learned []*listed
}

// listed is what one playlist names.
type listed struct {
	playlist  string
	digest    uint64
	files     []name.Name
	playlists []name.Name
}

func newParts(libraries Libraries) *Parts {
	return &Parts{libraries: libraries, seed: maphash.MakeSeed(), byName: map[name.Name]*Part{}, masters: map[name.Name]string{}}
}

// Find returns a file's place in a rendition, or nil.
func (p *Parts) Find(n name.Name) *Part {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.byName[n]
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

// Learn takes note of a playlist on its way to a viewer.
func (p *Parts) Learn(d *wire.Document) {
	self, err := name.Parse(d.Name)
	if err != nil || playlist.Sniff(d.Body) == playlist.None {
		return
	}
	entry := &listed{playlist: d.Name, digest: maphash.Bytes(p.seed, d.Body)}
	same := func(l *listed) bool { return l.playlist == d.Name }
	p.mu.Lock()
	at := slices.IndexFunc(p.learned, same)
	unchanged := at >= 0 && p.learned[at].digest == entry.digest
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
	if at := slices.IndexFunc(p.learned, same); at >= 0 {
		p.forget(at)
	}
	presentation, listedInMaster := p.masters[self]
	if !listedInMaster {
		presentation = d.Name
	}
	for _, link := range parsed.Playlists {
		if n, ok := Linked(link); ok {
			n = p.libraries.Identity(n)
			p.masters[n], entry.playlists = d.Name, append(entry.playlists, n)
		}
	}
	for _, listing := range parsed.Renditions {
		r := &rendition{name: strings.TrimPrefix(listing.ID, "/v/"), presentation: presentation, live: parsed.Live}
		for _, each := range listing.Parts {
			n, ok := Linked(each.URL)
			if !ok || len(entry.files) == maxParts {
				continue
			}
			n = p.libraries.Identity(n)
			whole := each.Offset == 0 && each.Length == 0 && (each.Init || len(listing.Parts) > 2 || parsed.Kind == playlist.HLS)
			placed := &Part{rendition: r, start: each.Start, duration: each.Duration, Timed: whole}
			if parsed.Live {
				placed.start = 0 // a live playlist counts from a start that moves
			} else {
				r.duration = max(r.duration, each.Start+each.Duration)
			}
			if old := p.byName[n]; old == nil || old.rendition != r {
				p.byName[n], entry.files = placed, append(entry.files, n)
			}
		}
	}
	p.learned = append(p.learned, entry)
	for (len(p.byName) > maxParts || len(p.learned) > MaxPlaylists) && len(p.learned) > 1 {
		p.forget(0)
	}
}

func (p *Parts) forget(at int) {
	for _, n := range p.learned[at].files {
		delete(p.byName, n)
	}
	for _, n := range p.learned[at].playlists {
		delete(p.masters, n)
	}
	p.learned = slices.Delete(p.learned, at, at+1)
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
