// Package playlist reads and rewrites HLS playlists and DASH manifests. It
// touches neither the network nor the clock.
package playlist

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"net/url"
	"regexp"
	"time"

	"github.com/copacc/copacc/internal/textfile"
)

// Kind is a playlist's format.
type Kind int

// The formats that Sniff tells apart.
const (
	None Kind = iota
	HLS
	DASH
)

// Role says what a link in a playlist leads to.
type Role int

// The roles of links.
const (
	RoleOther    Role = iota // clocks, steering servers, session data
	RolePlaylist             // another playlist, or this one's new address
	RoleSegment              // media or initialization bytes
	RoleKey                  // a decryption key: never to be stored or shared
	RoleBase                 // a DASH base, against which the player resolves other links
	RoleLicence              // a licence server, to which the player posts
)

// MaxSize is the largest playlist, in bytes, that Parse and Rewrite accept.
const MaxSize = 16 << 20

// The other limits. Ten hours in two-second segments and twenty renditions make 360,000 parts.
const (
	maxParts      = 1 << 20   // parts, timeline entries and links, in all renditions together
	maxURLBytes   = 128 << 20 // the length of all URLs, once expanded and resolved
	maxRenditions = 1 << 14
	maxElements   = 500_000 // in a DASH manifest
	maxAttributes = 256     // of one element
	maxDepth      = 32
)

// SniffSize is how many of a file's first bytes Sniff looks at.
const SniffSize = 4096

// ErrUnknown means that the content is neither HLS nor DASH.
var ErrUnknown = errors.New("not an HLS playlist or a DASH manifest")

// Playlist is what one HLS playlist or DASH manifest lists. All its URLs are absolute.
type Playlist struct {
	Kind Kind
	// Live is set when the playlist may still change, and so must not be served from a cache.
	Live bool
	// Renditions is empty for an HLS master playlist, and has one entry for an HLS media playlist.
	Renditions []Rendition
	// Playlists holds the variant, alternative and I-frame playlists of an HLS master playlist.
	Playlists []string
	// Keys holds the URLs of decryption keys.
	Keys []string
	// Services holds the URLs of clocks and steering servers, whose answers are for one moment.
	Services []string
	// Sequence is the number of the segment after the last of an HLS media playlist,
	// and Epoch the start of a live DASH stream. They betray an encoder's restart.
	Sequence int64
	Epoch    string
}

// Rendition is one quality of one stream.
type Rendition struct {
	// ID stays the same when the playlist is fetched again. It is the playlist's
	// path without the query, followed for DASH by "#period/adaptation set/representation".
	ID string
	// Parts is in order of playback. A DASH rendition in one file with its own
	// index is one part. A live one whose segments follow from the clock lists
	// only its initialization. Low-latency HLS ends with the partial segments of
	// the segment that is not yet complete.
	Parts []Part
}

// Part is a segment, or the initialization bytes for the segments that follow it.
type Part struct {
	URL string
	// Offset and Length give a byte range. A Length of 0 means up to the end of the file.
	Offset, Length int64
	// Start is counted from the start of the presentation or, in a live HLS
	// playlist, from the first segment that is still listed.
	Start, Duration time.Duration
	Init            bool
	// Ranged is set if the part is not a whole file, even if its range cannot be read.
	Ranged bool
}

// Sniff recognises a playlist by its first bytes. A plain M3U list of files is None.
func Sniff(firstBytes []byte) Kind {
	return kindOf(decode(firstBytes[:min(len(firstBytes), SniffSize)]))
}

// Resembles reports whether a file that starts so may be a playlist, now or
// once its encoder has written more of it.
func Resembles(firstBytes []byte) bool {
	text := decode(firstBytes[:min(len(firstBytes), SniffSize)])
	return hlsStart.Match(text) || dashStart.Match(text)
}

// Parse reads a playlist that was fetched from base, after any redirects. Like
// players, it passes over a number or a link that makes no sense. It fails only
// past a limit, or for XML that is not well-formed.
func Parse(body []byte, base *url.URL) (*Playlist, error) {
	d, err := open(body, base)
	if err != nil {
		return nil, err
	}
	p := &Playlist{Kind: d.kind}
	if d.kind == HLS {
		d.parseHLS(p)
	} else if mpd := d.readXML(); mpd != nil {
		d.parseDASH(mpd, p)
	}
	if d.err != nil {
		return nil, d.err
	}
	return p, nil
}

// Rewritten is a playlist whose links have been replaced.
type Rewritten struct {
	Body []byte
	// NeedsAddress is set if its meaning still depends on the address at which the
	// player finds it, as when a link starts with a variable of another playlist.
	NeedsAddress bool
}

// Rewrite calls link with the absolute target of every link in a playlist that
// was fetched from base, and puts the replacement in its place if ok is set. A
// replacement should be an absolute URL or start with a slash. All other bytes
// stay, except that the result is UTF-8 without a byte-order mark.
//
// In the target of a DASH template, a word of letters and digits stands for
// each $identifier$, and is changed back in the replacement. If the replacement
// lacks those words, link is asked for the template's directory as RoleBase.
//
// Some links stay as they are without a call: those that are not fetched, such
// as data: and skd: URLs; one that starts with an imported variable; and a
// relative DASH link that applies under several BaseURLs, since it follows
// wherever those are rewritten to.
//
// A replacement that starts with a slash would lead to the wrong host under a
// BaseURL that does not. Such a BaseURL becomes "/" if nothing else depends on
// it. Otherwise the link becomes its absolute target.
func Rewrite(body []byte, base *url.URL, link func(target *url.URL, role Role) (replacement string, ok bool)) (Rewritten, error) {
	d, err := open(body, base)
	if err != nil {
		return Rewritten{}, err
	}
	w := &rewriter{document: d, link: link}
	if d.kind == HLS {
		w.rewriteHLS()
	} else if mpd := d.readXML(); mpd != nil {
		w.rewriteDASH(mpd)
	}
	return w.result()
}

var (
	hlsStart  = regexp.MustCompile(`^\s*#EXTM3U`)
	hlsTag    = regexp.MustCompile(`[\r\n][ \t]*#EXT-X-`)
	dashStart = regexp.MustCompile(`^(?s:\s|<\?.*?\?>|<!--.*?-->|<!DOCTYPE[^>]*>)*<([\w.-]+:)?MPD[\s/>]`)
)

func kindOf(text []byte) Kind {
	switch {
	case hlsStart.Match(text) && hlsTag.Match(text):
		return HLS
	case dashStart.Match(text[:min(len(text), 16*SniffSize)]):
		return DASH
	}
	return None
}

func decode(body []byte) []byte {
	text, _ := io.ReadAll(textfile.NewReader(bytes.NewReader(body))) // decoding replaces what it cannot read
	return bytes.TrimLeft(text, "\ufeff")
}

func open(body []byte, base *url.URL) (*document, error) {
	if len(body) > MaxSize {
		return nil, fmt.Errorf("the playlist is larger than %d MiB", MaxSize>>20)
	}
	text := decode(body)
	d := &document{kind: kindOf(text), text: string(text), base: &url.URL{}}
	if d.kind == None {
		return nil, ErrUnknown
	}
	if base != nil {
		*d.base = *base
		d.base.User = nil // the origin's password must not spread to the links
	}
	return d, nil
}
