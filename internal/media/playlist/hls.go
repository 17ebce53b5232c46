package playlist

import (
	"cmp"
	"iter"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"
)

// A line is a tag with its value, or a link, whose tag is empty.
type line struct {
	tag, value string
	at         int // where the value starts
}

func (d *document) lines() iter.Seq[line] {
	return func(yield func(line) bool) {
		for at := 0; at < len(d.text) && d.err == nil; {
			raw := d.text[at:]
			if end := strings.IndexAny(raw, "\r\n"); end >= 0 {
				raw = raw[:end]
			}
			l := line{value: strings.TrimSpace(raw)}
			l.at = at + strings.Index(raw, l.value)
			at += len(raw) + 1
			if l.value == "" {
				continue
			}
			if l.value[0] == '#' {
				l.tag, l.value, _ = strings.Cut(l.value, ":")
				l.at += len(l.tag) + 1
			}
			if l.at = min(l.at, len(d.text)); !yield(l) {
				return
			}
		}
	}
}

// attribute returns the value of one NAME=VALUE of a tag without its quotes, and where it stands.
func (l line) attribute(name string) (string, span) {
	for rest := l.value; ; {
		key, after, found := strings.Cut(rest, "=")
		if !found {
			return "", span{}
		}
		after, quoted := strings.CutPrefix(strings.TrimLeft(after, " \t"), `"`)
		from := l.at + len(l.value) - len(after)
		var value string
		if quoted {
			value, rest, _ = strings.Cut(after, `"`)
		} else {
			value, rest, _ = strings.Cut(after, ",")
		}
		if strings.Trim(key, ", \t") == name {
			return value, span{from, from + len(value)}
		}
	}
}

func (l line) get(name string) string {
	value, _ := l.attribute(name)
	return value
}

// uriRoles gives the role of a tag's URI attribute. That of any other tag is RoleOther.
var uriRoles = map[string]Role{
	"#EXT-X-MEDIA":              RolePlaylist,
	"#EXT-X-I-FRAME-STREAM-INF": RolePlaylist,
	"#EXT-X-IMAGE-STREAM-INF":   RolePlaylist,
	"#EXT-X-RENDITION-REPORT":   RolePlaylist,
	"#EXT-X-MAP":                RoleSegment,
	"#EXT-X-PART":               RoleSegment,
	"#EXT-X-PRELOAD-HINT":       RoleSegment,
	"#EXT-X-KEY":                RoleKey,
	"#EXT-X-SESSION-KEY":        RoleKey,
}

func (l line) role() Role {
	if l.tag == "#EXT-X-PRELOAD-HINT" && l.get("TYPE") == "KEY" {
		return RoleKey
	}
	return uriRoles[l.tag]
}

// variables holds what EXT-X-DEFINE has declared. One imported from the master playlist has no value here.
type variables map[string]string

var variableUse = regexp.MustCompile(`\{\$[\w-]+\}`)

func (d *document) define(v variables, l line) {
	if name := l.get("NAME"); name != "" {
		v[name] = l.get("VALUE")
	} else if name := l.get("QUERYPARAM"); d.spend(1, len(d.base.RawQuery)) && d.base.Query().Has(name) {
		v[name] = d.base.Query().Get(name)
	}
}

// substitute fills in the variables that have a value here, and reports whether that was all.
func (d *document) substitute(v variables, link string) (string, bool) {
	if !strings.Contains(link, "{$") {
		return link, true
	}
	all := true
	link = variableUse.ReplaceAllStringFunc(link, func(use string) string {
		value, known := v[use[2:len(use)-1]]
		if known && d.spend(0, len(value)) {
			return value
		}
		all = false
		return use
	})
	return link, all
}

// replaceImporting rewrites a link around the variables that only the player knows.
func (w *rewriter) replaceImporting(at span, link string, role Role) {
	if !w.spend(strings.Count(link, "{$"), 0) {
		return
	}
	m := hide(link, variableUse)
	if !strings.HasPrefix(m.link, m.stem) { // which may be an absolute URL
		if replacement, ok := w.ask(scope{base: w.base}, m.link, role); ok && m.survives(replacement) {
			w.put(at, strings.NewReplacer(m.restore...).Replace(replacement))
			return
		}
	}
	w.needsAddress = true
}

// replaceValue rewrites a variable that holds an absolute URL, for the playlists that import it.
func (w *rewriter) replaceValue(l line) {
	value, at := l.attribute("VALUE")
	if !strings.HasPrefix(value, "http://") && !strings.HasPrefix(value, "https://") {
		return
	}
	if replacement, ok := w.ask(scope{base: w.base}, value, RoleBase); ok && strings.HasPrefix(replacement, "/") {
		if !strings.HasSuffix(value, "/") {
			replacement = strings.TrimSuffix(replacement, "/")
		}
		w.put(at, replacement)
	}
}

func (w *rewriter) rewriteHLS() {
	vars := variables{}
	replace := func(at span, link string, role Role) {
		if link, all := w.substitute(vars, link); all {
			w.replace(at, scope{base: w.base}, link, role)
		} else {
			w.replaceImporting(at, link, role)
		}
	}
	next := RoleSegment
	for l := range w.lines() {
		switch {
		case l.tag == "":
			replace(span{l.at, l.at + len(l.value)}, l.value, next)
			next = RoleSegment
		case l.tag == "#EXT-X-STREAM-INF":
			next = RolePlaylist
		case l.tag == "#EXT-X-DEFINE":
			w.define(vars, l)
			w.replaceValue(l)
			w.needsAddress = w.needsAddress || l.get("QUERYPARAM") != ""
		case strings.HasPrefix(l.tag, "#EXT-X-"):
			link, at := l.attribute("URI")
			replace(at, link, l.role())
			for _, name := range []string{"SERVER-URI", "X-ASSET-URI", "X-ASSET-LIST"} {
				link, at := l.attribute(name)
				replace(at, link, RoleOther)
			}
		}
	}
}

// An hlsParser holds what the tags so far say about the next link.
type hlsParser struct {
	*document
	vars           variables
	parts, partial []Part
	now            time.Duration
	last           Part // the segment before, which a byte range without an offset continues
	init           Part

	usual        time.Duration // the target duration
	duration     time.Duration
	byteRange    string
	variant, gap bool
}

func (d *document) parseHLS(p *Playlist) {
	h := hlsParser{document: d, vars: variables{}}
	var media, ended bool
	listed := map[string]bool{}
	list := func(into *[]string, link string) {
		if target := h.target(link); link != "" && target != "" && !listed[target] && d.fetched(d.resolve(d.base, target)) {
			listed[target], *into = true, append(*into, target)
		}
	}
	for l := range d.lines() {
		switch l.tag {
		case "":
			if h.variant {
				list(&p.Playlists, l.value)
			} else {
				h.segment(l)
				p.Sequence++
			}
			h.duration, h.byteRange, h.variant, h.gap = 0, "", false, false
		case "#EXTINF":
			h.duration, media = h.length(l.value), true
		case "#EXT-X-BYTERANGE":
			h.byteRange = l.value
		case "#EXT-X-GAP":
			h.gap = true
		case "#EXT-X-STREAM-INF":
			h.variant = true
		case "#EXT-X-TARGETDURATION":
			h.usual, media = h.length(l.value), true
		case "#EXT-X-MEDIA-SEQUENCE", "#EXT-X-SKIP":
			if count, ok := natural(cmp.Or(l.get("SKIPPED-SEGMENTS"), l.value)); ok {
				p.Sequence = min(p.Sequence+count, maxNatural)
			}
		case "#EXT-X-CONTENT-STEERING":
			list(&p.Services, l.get("SERVER-URI"))
		case "#EXT-X-ENDLIST":
			ended = true
		case "#EXT-X-PLAYLIST-TYPE":
			ended = ended || strings.TrimSpace(l.value) == "VOD"
		case "#EXT-X-DEFINE":
			d.define(h.vars, l)
		case "#EXT-X-MAP":
			h.initialization(l)
		case "#EXT-X-PART":
			h.partialSegment(l)
		case "#EXT-X-RENDITION-REPORT": // names a sibling, not a child
		default:
			switch l.role() {
			case RolePlaylist:
				list(&p.Playlists, l.get("URI"))
			case RoleSegment: // a hint, of a part that is still being written
				if url := h.target(l.get("URI")); url != "" && l.get("BYTERANGE-START")+l.get("BYTERANGE-LENGTH") != "" {
					h.partial = append(h.partial, Part{URL: url, Start: h.now, Ranged: true})
				}
			case RoleKey:
				list(&p.Keys, l.get("URI"))
			}
		}
	}
	parts := slices.DeleteFunc(slices.Concat(h.parts, h.partial), func(part Part) bool { return part.URL == "" })
	if media || len(parts) > 0 {
		p.Renditions = []Rendition{{ID: d.base.Path, Parts: parts}}
	}
	// One that lists nothing has been caught while its encoder writes it.
	p.Live = !ended && (len(p.Renditions) > 0 || len(p.Playlists) == 0)
}

// target returns "" for a link that only the player can resolve, or nobody.
func (h *hlsParser) target(link string) string {
	if link, all := h.substitute(h.vars, link); h.spend(1, 0) && all {
		return h.locate(h.base, link)
	}
	return ""
}

var leadingNumber = regexp.MustCompile(`^\s*(\d+\.?\d*|\.\d+)`)

// length reads seconds, and takes the target duration for what is no number.
func (h *hlsParser) length(text string) time.Duration {
	length := h.usual
	if s, err := strconv.ParseFloat(strings.TrimSpace(leadingNumber.FindString(text)), 64); err == nil {
		length = seconds(s)
	}
	return min(length, seconds(maxSeconds)-h.now)
}

// part reads a link and its LENGTH[@OFFSET]. Without an offset, it follows the part before in the same file.
func (h *hlsParser) part(link, byteRange string, before Part) Part {
	p := Part{URL: h.target(link), Start: h.now, Ranged: byteRange != ""}
	lengthText, offsetText, _ := strings.Cut(byteRange, "@")
	if length, ok := natural(lengthText); ok {
		p.Length = length
	}
	if offset, ok := natural(offsetText); ok {
		p.Offset = offset
	} else if p.Ranged && before.URL == p.URL {
		p.Offset = min(before.Offset+before.Length, maxNatural)
	}
	return p
}

func (h *hlsParser) segment(l line) {
	h.last = h.part(l.value, h.byteRange, h.last)
	if h.last.Duration = h.duration; !h.gap {
		h.parts = append(h.parts, h.last)
	}
	h.now = min(h.now+h.duration, seconds(maxSeconds))
	h.partial = nil
}

func (h *hlsParser) initialization(l line) {
	p := h.part(l.get("URI"), l.get("BYTERANGE"), Part{})
	if p.URL != h.init.URL || p.Offset != h.init.Offset || p.Length != h.init.Length {
		p.Init = true
		h.init, h.parts = p, append(h.parts, p)
	}
}

func (h *hlsParser) partialSegment(l line) {
	before := Part{Start: h.now}
	if n := len(h.partial); n > 0 {
		before = h.partial[n-1]
	}
	p := h.part(l.get("URI"), l.get("BYTERANGE"), before)
	p.Start, p.Duration = min(before.Start+before.Duration, seconds(maxSeconds)), h.length(l.get("DURATION"))
	h.partial = append(h.partial, p)
}
