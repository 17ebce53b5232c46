package playlist

import (
	"slices"
	"strings"
)

// segmentAttributes lists, by element, the attributes that link to media.
var segmentAttributes = map[string][]string{
	"SegmentTemplate":     {"media", "index", "initialization", "bitstreamSwitching"},
	"SegmentURL":          {"media", "index"},
	"Initialization":      {"sourceURL"},
	"RepresentationIndex": {"sourceURL"},
	"BitstreamSwitching":  {"sourceURL"},
	"InitializationSet":   {"initialization"},
}

// contentRoles lists the elements, other than BaseURL, whose content is a link.
var contentRoles = map[string]Role{
	"Location": RolePlaylist, "PatchLocation": RoleOther, "ContentSteering": RoleOther, "Laurl": RoleLicence, "laurl": RoleLicence,
}

func (w *rewriter) rewriteDASH(mpd *node) {
	w.rewriteLevel(mpd, scope{base: w.base})
	switch {
	case w.stranded && w.anchored:
		w.edits, w.keepForeign = nil, true
		w.rewriteLevel(mpd, scope{base: w.base})
	case w.stranded:
		roots := make([]edit, len(w.foreignBases))
		for i, at := range w.foreignBases {
			roots[i] = edit{at, "/"}
		}
		w.edits = slices.Concat(roots, w.edits) // of two edits in one place, the first counts
	}
}

var innerLevel = map[string]string{"MPD": "Period", "Period": "AdaptationSet", "AdaptationSet": "Representation"}

// rewriteLevel rewrites an MPD, Period, AdaptationSet or Representation. It
// returns the scope of the representations in it, which its own links apply to.
func (w *rewriter) rewriteLevel(n *node, outer scope) scope {
	bases := n.all("BaseURL")
	own := scope{base: w.baseOf(n, outer.base), several: outer.several || len(bases) > 1, foreign: outer.foreign}
	for _, b := range bases {
		role := RoleBase
		if n.name == "Representation" && !strings.HasSuffix(b.content(), "/") {
			role, own.file = RoleSegment, true
		}
		if !outer.decides(b.content()) {
			w.anchored = true
		} else if at := w.contentSpan(b); b.content() != "" && !strings.HasPrefix(w.replace(at, outer, b.content(), role), "/") {
			if own.foreign = true; role == RoleBase {
				w.foreignBases = append(w.foreignBases, at)
			}
		}
	}
	own.bare = own.base == w.base
	used := own
	for i, level := range n.all(innerLevel[n.name]) {
		if inner := w.rewriteLevel(level, own); i == 0 {
			used = inner
		} else {
			used.several = used.several || inner.several || *inner.base != *used.base
			used.foreign, used.file, used.bare = used.foreign || inner.foreign, used.file || inner.file, used.bare || inner.bare
		}
	}
	w.anchored = w.anchored || n.get("href") != ""
	w.rewriteAttribute(n, "href", scope{base: w.base}, RoleOther)
	for _, child := range n.children {
		if child.name != innerLevel[n.name] {
			w.rewriteElement(child, used)
		}
	}
	return used
}

// decides reports whether a link has one meaning in the scope, whichever base the player takes.
func (s scope) decides(link string) bool {
	return !s.several || strings.HasPrefix(link, "/") || strings.Contains(strings.SplitN(link, "?", 2)[0], "://")
}

func (w *rewriter) rewriteElement(n *node, s scope) {
	// Players differ on whether a BaseURL applies to these links.
	top := scope{base: w.base, foreign: s.foreign}
	// Without a link of their own, segments are ranges of the base.
	w.anchored = w.anchored || n.name == "SegmentBase" && s.foreign && !s.file || n.name == "SegmentURL" && n.get("media") == ""
	for _, name := range segmentAttributes[n.name] {
		w.rewriteAttribute(n, name, s, RoleSegment)
	}
	w.rewriteAttribute(n, "keyUriTemplate", s, RoleKey)
	w.rewriteAttribute(n, "href", top, RoleOther)
	w.rewriteAttribute(n, "moreInformationURL", top, RoleOther)
	// The value may list several servers, and is then no single link.
	if n.isClock() && !strings.Contains(n.get("value"), " ") {
		w.rewriteAttribute(n, "value", top, RoleOther)
	}
	if role, ok := contentRoles[n.name]; ok {
		w.replace(w.contentSpan(n), top, n.content(), role)
	}
	for _, child := range n.children {
		w.rewriteElement(child, s)
	}
}

func (w *rewriter) rewriteAttribute(n *node, name string, s scope, role Role) {
	link := n.get(name)
	if link == "" || name == "bitstreamSwitching" && (link == "true" || link == "false") {
		return
	}
	if !s.decides(link) {
		w.anchored, w.needsAddress = true, w.needsAddress || s.bare
		return
	}
	at, found := w.attributeSpan(n, name)
	switch {
	case !found:
	case n.name == "SegmentTemplate" || role == RoleKey:
		w.replaceTemplate(at, s, link, role)
	default:
		w.replace(at, s, link, role)
	}
}

func (n *node) isClock() bool {
	return n.name == "UTCTiming" && strings.Contains(n.get("schemeIdUri"), ":utc:http-")
}

// contentSpan is an element's content without the white space around it.
func (d *document) contentSpan(n *node) span {
	raw := d.text[n.inner.from:n.inner.to]
	trimmed := strings.TrimSpace(raw)
	from := n.inner.from + strings.Index(raw, trimmed)
	return span{from, from + len(trimmed)}
}
