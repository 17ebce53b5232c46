package origin

import (
	"cmp"
	"maps"
	"net/url"
	"slices"
	"strings"

	"github.com/copacc/copacc/internal/name"
	"github.com/copacc/copacc/wire"
)

const (
	maxEntries = 10_000
	// maxListing bounds an index page, and the names in a listing, in bytes.
	maxListing = 8 << 20
)

// entries gathers the children of a folder.
type entries struct {
	folder    name.Name
	byName    map[string]*wire.Entry
	bytes     int
	truncated bool
	// marked is set if an object store has any key under the folder.
	marked bool
}

func newEntries(folder name.Name) *entries {
	return &entries{folder: folder, byName: map[string]*wire.Entry{}}
}

// add returns the entry for a child, or nil if nobody could ask for it by name.
func (e *entries) add(base string, folder bool, size int64) *wire.Entry {
	child := name.Name{Library: e.folder.Library, Path: e.folder.Path + base}
	if folder {
		child.Path, size = child.Path+"/", 0
	}
	text := child.String()
	if _, err := name.Parse(text); err != nil {
		return nil
	}
	if e.byName[text] == nil {
		if e.bytes += len(text); len(e.byName) == maxEntries || e.bytes > maxListing {
			e.truncated = true
			return nil
		}
		e.byName[text] = &wire.Entry{Name: text, Folder: folder, Size: size}
	}
	return e.byName[text]
}

func (e *entries) listing() *wire.Listing {
	keys := make(map[*wire.Entry]string, len(e.byName))
	for text, entry := range e.byName {
		plain, _ := url.PathUnescape(text) // add has parsed it
		keys[entry] = sortKey(plain, entry.Folder)
	}
	return &wire.Listing{Truncated: e.truncated, Entries: slices.SortedFunc(maps.Values(e.byName), func(a, b *wire.Entry) int {
		return cmp.Or(strings.Compare(keys[a], keys[b]), strings.Compare(a.Name, b.Name))
	})}
}

// sortKey puts folders first, ignores case, and puts part 2 before part 10.
func sortKey(text string, folder bool) string {
	key := []byte{1}
	if folder {
		key[0] = 0
	}
	for text = strings.ToLower(text); text != ""; {
		digits := len(text) - len(strings.TrimLeft(text, "0123456789"))
		if digits > 0 {
			key = append(key, strings.Repeat("0", max(12-digits, 0))...)
		}
		step := max(digits, 1)
		key, text = append(key, text[:step]...), text[step:]
	}
	return string(key)
}
