package playlist

import (
	"cmp"
	"crypto/sha256"
	"fmt"
	"net/url"
	"regexp"
	"slices"
	"strconv"
	"strings"
)

// A rewriter collects edits to a document's text, so that all else stays as it is.
type rewriter struct {
	*document
	link  func(*url.URL, Role) (string, bool)
	edits []edit

	needsAddress bool
	// foreignBases are the BaseURLs that lead to another host than a replacement
	// with a leading slash. stranded is set if such a replacement stands under
	// one, and anchored if something needs those BaseURLs as they are.
	foreignBases       []span
	stranded, anchored bool
	// keepForeign leaves the links under foreign BaseURLs at their own hosts.
	keepForeign bool
}

// A scope is what a relative link resolves against.
type scope struct {
	base    *url.URL
	several bool // mirrors, or representations with different bases, share the link
	foreign bool // a base is, or may be, on another host
	file    bool // the base is a representation's own file
	bare    bool // for some representation, the base is the manifest itself
}

type edit struct {
	span
	text string
}

// A replacement must not be able to end its line, attribute or element.
var (
	escapeHLS = strings.NewReplacer(`"`, "%22", "\n", "%0A", "\r", "%0D")
	escapeXML = strings.NewReplacer("&", "&amp;", "<", "&lt;", ">", "&gt;", `"`, "&quot;", "'", "&apos;")
)

// ask returns the caller's replacement for a link.
func (w *rewriter) ask(s scope, link string, role Role) (string, bool) {
	if link == "" || !w.spend(1, 0) {
		return "", false
	}
	target := w.resolve(s.base, link)
	if !w.fetched(target) {
		return "", false
	}
	replacement, ok := w.link(target, role)
	if !ok {
		w.anchored = true
	} else if s.foreign && strings.HasPrefix(replacement, "/") {
		if w.stranded, w.anchored = true, w.anchored || s.file || s.several; w.keepForeign {
			return target.String(), true
		}
	}
	return replacement, ok
}

func (w *rewriter) put(at span, replacement string) {
	if replacement = escapeHLS.Replace(replacement); w.kind == DASH {
		replacement = escapeXML.Replace(replacement)
	}
	if w.spend(0, len(replacement)) {
		w.edits = append(w.edits, edit{at, replacement})
	}
}

// replace returns what it has put in the link's place, or "".
func (w *rewriter) replace(at span, s scope, link string, role Role) string {
	replacement, ok := w.ask(s, link, role)
	if !ok {
		return ""
	}
	w.put(at, replacement)
	return replacement
}

// A mask hides the placeholders in a link from URL escaping, behind words of
// letters and digits.
type mask struct {
	link, stem string
	// restore lists each word, followed by its placeholder.
	restore []string
}

func hide(link string, placeholder *regexp.Regexp) mask {
	// No link contains its own hash, so the words stand for nothing else.
	sum := sha256.Sum256([]byte(link))
	m := mask{stem: fmt.Sprintf("t%x", sum[:5])}
	m.link = placeholder.ReplaceAllStringFunc(link, func(use string) string {
		word := m.stem + strconv.Itoa(len(m.restore)/2) + "t"
		m.restore = append(m.restore, word, use)
		return word
	})
	return m
}

// survives reports whether a replacement still has all the words.
func (m mask) survives(replacement string) bool {
	return strings.Count(replacement, m.stem) >= len(m.restore)/2
}

func (w *rewriter) result() (Rewritten, error) {
	if w.err != nil {
		return Rewritten{}, w.err
	}
	slices.SortStableFunc(w.edits, func(a, b edit) int { return cmp.Compare(a.from, b.from) })
	out, done := make([]byte, 0, len(w.text)), 0
	for _, e := range w.edits {
		if e.from >= done {
			out, done = append(append(out, w.text[done:e.from]...), e.text...), e.to
		}
	}
	return Rewritten{append(out, w.text[done:]...), w.needsAddress}, nil
}
