package origin

import (
	"bytes"
	"context"
	"io"
	"net/http"
	"net/url"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"unicode/utf8"

	"golang.org/x/net/html"
	"golang.org/x/net/html/charset"
	"golang.org/x/sync/errgroup"

	"github.com/copacc/copacc/internal/name"
	"github.com/copacc/copacc/wire"
)

// maxDoubtful bounds the links of one page that are tried as folders.
const maxDoubtful = 256

var (
	// extension matches the end of a file's name, and not of "Season 1.5".
	extension = regexp.MustCompile(`(?i)\.\d?[a-z][a-z\d]{0,4}$`)
	// indexPage matches the names under which a folder's page is linked.
	indexPage = regexp.MustCompile(`(?i)^(index|default)\.(html?|php|aspx?)$`)
)

func (s *server) list(ctx context.Context, n name.Name) (*wire.Listing, error) {
	found, err := s.readIndex(ctx, n)
	if cause := wire.CauseOf(err); s.objectStore.Load() && (cause == wire.Cause_CAUSE_NOT_FOUND || cause == wire.Cause_CAUSE_REFUSED) {
		found, err = s.readBucket(ctx, n)
	}
	if err != nil {
		return nil, err
	}
	return found.listing(), nil
}

// readIndex reads a folder's HTML index page.
func (s *server) readIndex(ctx context.Context, n name.Name) (*entries, error) {
	r, err := s.get(ctx, request{name: n, listing: true})
	if failure := wire.FailureOf(err); err != nil && failure.Status == http.StatusForbidden {
		return nil, refused("the origin does not let the proxy list %s; open files by name, "+
			"switch its directory listings on, or check the library's credentials", n.Display())
	} else if err != nil {
		return nil, err
	}
	defer r.close()
	if r.contentType != "" && !strings.Contains(strings.ToLower(r.contentType), "html") {
		return nil, wire.Fail(wire.Cause_CAUSE_NOT_FOUND,
			"the origin has no index page for %s; open files by name, or switch its directory listings on", n.Display())
	}
	text, err := r.readUpTo(ctx, maxListing)
	if err != nil {
		return nil, bodyFailure(ctx, n, err)
	}
	r.close()
	p := links{entries: newEntries(n), base: s.url(n), folders: []*url.URL{s.url(n)}}
	if moved := r.answer.MovedTo; moved != nil {
		p.base, p.folders = moved, append(p.folders, moved.ResolveReference(&url.URL{Path: "./"}))
	}
	p.truncated = len(text) == maxListing
	var source io.Reader = bytes.NewReader(text)
	if !utf8.Valid(text) && !p.truncated {
		encoding, _, _ := charset.DetermineEncoding(text, r.contentType)
		source = encoding.NewDecoder().Reader(source)
	}
	if p.scan(source); p.asksPassword && len(p.byName) == 0 {
		return nil, errSignIn(n)
	}
	return p.entries, s.findFolders(ctx, p.entries)
}

// links gathers those of an index page that lead into its folder.
type links struct {
	*entries
	// base is what links are relative to.
	base *url.URL
	// folders are the folder's addresses: as asked for, and where it has moved.
	folders []*url.URL
	// asksPassword is set if the page has a field for one.
	asksPassword bool
}

func (p *links) scan(source io.Reader) {
	var last *wire.Entry
	inLink := false
	for tokens := html.NewTokenizer(source); tokens.Next() != html.ErrorToken; {
		token := tokens.Token()
		switch opens := token.Type == html.StartTagToken || token.Type == html.SelfClosingTagToken; {
		case opens && token.Data == "base":
			if base := p.target(token); base != nil {
				p.base = base
			}
		case opens && token.Data == "input":
			p.asksPassword = p.asksPassword || slices.ContainsFunc(token.Attr, func(a html.Attribute) bool {
				return a.Key == "type" && strings.EqualFold(a.Val, "password")
			})
		case opens && token.Data == "a":
			last, inLink = p.addLink(p.target(token)), true
		case token.Type == html.EndTagToken && token.Data == "a":
			inLink = false
		case token.Type == html.TextToken && !inLink && last != nil && !last.Folder:
			// nginx follows a link with a date, a time and the exact size.
			if fields := strings.Fields(token.Data); len(fields) == 3 && strings.Contains(fields[1], ":") {
				if size, err := strconv.ParseUint(fields[2], 10, 63); err == nil {
					last.Size = int64(size)
				}
			}
			last = nil
		}
	}
}

// target returns where a tag's href leads, or nil.
func (p *links) target(tag html.Token) *url.URL {
	if i := slices.IndexFunc(tag.Attr, func(a html.Attribute) bool { return a.Key == "href" }); i >= 0 {
		return resolve(p.base, tag.Attr[i].Val)
	}
	return nil
}

func (p *links) addLink(u *url.URL) *wire.Entry {
	for _, folder := range p.folders {
		// A server on Windows writes a path in any case, and one behind a front end with its own scheme.
		length := len(folder.Path)
		if u == nil || !strings.EqualFold(u.Hostname(), folder.Hostname()) || u.Port() != folder.Port() && port(u) != port(folder) ||
			len(u.Path) <= length || !strings.EqualFold(u.Path[:length], folder.Path) {
			continue
		}
		base, rest, deeper := strings.Cut(u.Path[length:], "/")
		if base != "" && !hidden(base) && (rest == "" || indexPage.MatchString(rest)) {
			return p.add(base, deeper, 0)
		}
	}
	return nil
}

// findFolders tries as folders the links that do not look like files, unless the
// page ends its folders' links with a slash.
func (s *server) findFolders(ctx context.Context, found *entries) error {
	var doubtful []name.Name
	for _, entry := range found.listing().Entries {
		n, _ := name.Parse(entry.Name) // add has parsed it
		if entry.Folder {
			return nil
		} else if entry.Size == 0 && !extension.MatchString(n.Path) && len(doubtful) < maxDoubtful {
			doubtful = append(doubtful, n)
		}
	}
	isFolder := make([]bool, len(doubtful))
	var trying errgroup.Group
	trying.SetLimit(4)
	for i, n := range doubtful {
		trying.Go(func() error {
			n.Path += "/"
			if r, err := s.get(ctx, request{name: n, to: 1, listing: true}); err == nil {
				isFolder[i] = strings.Contains(strings.ToLower(r.contentType), "html")
				r.close()
			}
			return ctx.Err()
		})
	}
	if trying.Wait() != nil {
		return interrupted(ctx)
	}
	for i, n := range doubtful {
		if isFolder[i] {
			delete(found.byName, n.String())
			found.add(strings.TrimPrefix(n.Path, found.folder.Path), true, 0)
		}
	}
	return nil
}
