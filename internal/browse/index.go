package browse

import (
	"maps"
	"slices"
	"strings"

	"github.com/copacc/copacc/wire"
)

// DefaultLimit and MaxLimit bound the results of a search.
const (
	DefaultLimit = 200
	MaxLimit     = 5000
)

// Index finds files by the words in their names and folders. A search reads all the
// names, which are kept folded. Searches may run side by side, but not beside a change.
type Index struct {
	folders map[string]*indexed
	// order has the folders' names, sorted.
	order []string
}

type indexed struct {
	words    string
	streamed bool
	files    []file
}

type file struct {
	name, poster string
	size         int64
	// words ends with those of the extension, from bare on.
	words string
	bare  int
	video bool
}

// NewIndex returns an index of these files, whose names are in wire form.
func NewIndex(names ...string) *Index {
	x, folders := &Index{folders: map[string]*indexed{}}, map[string][]*wire.Entry{}
	for _, name := range slices.Sorted(slices.Values(names)) {
		folders[Parent(name)] = append(folders[Parent(name)], &wire.Entry{Name: name})
	}
	for _, folder := range slices.Sorted(maps.Keys(folders)) {
		x.Put(folder, folders[folder])
	}
	return x
}

// Put replaces the files of a folder, whose name ends in a slash. Subtitles,
// pictures and the segments of streams are left out.
func (x *Index) Put(folder string, entries []*wire.Entry) {
	above := x.folders[Parent(folder)]
	content := NewFolder(entries, above != nil && above.streamed)
	next := &indexed{words: fold(decoded(folder)), streamed: content.Streamed}
	for _, item := range content.Items {
		if item.Kind == Video || item.Kind == Other && extension(item.Label) != ".nfo" {
			words := fold(bare(item.Label))
			next.files = append(next.files, file{
				name: item.Entry.Name, poster: item.Poster, size: item.Entry.Size, video: item.Kind == Video,
				words: words + fold(extension(item.Label))[1:], bare: len(words),
			})
		}
	}
	if at, known := slices.BinarySearch(x.order, folder); !known {
		x.order = slices.Insert(x.order, at, folder)
	}
	x.folders[folder] = next
}

// Has reports whether a folder has been put.
func (x *Index) Has(folder string) bool { return x.folders[folder] != nil }

// Below returns a folder, if it is in the index, and those below it.
func (x *Index) Below(folder string) []string {
	from, _ := slices.BinarySearch(x.order, folder)
	to := from
	for to < len(x.order) && strings.HasPrefix(x.order[to], folder) {
		to++
	}
	return slices.Clone(x.order[from:to])
}

// Remove drops a folder and those below it, and returns their names.
func (x *Index) Remove(folder string) []string {
	gone := x.Below(folder)
	for _, name := range gone {
		delete(x.folders, name)
	}
	from, _ := slices.BinarySearch(x.order, folder)
	x.order = slices.Delete(x.order, from, from+len(gone))
	return gone
}

// Search returns the files that have all the words, in the folders that allowed
// accepts. Videos come first, and among them those with more of the words in their own names.
func (x *Index) Search(q *wire.Search, allowed func(folder string) bool) *wire.Listing {
	words, found := parse(q.Words), &wire.Listing{}
	if len(words) == 0 {
		return found
	}
	limit := int(min(q.Limit, MaxLimit))
	if limit == 0 {
		limit = DefaultLimit
	}
	byScore := make([][]*file, 2*(wholeWord*len(words)+1))
	inFolder := make([]bool, len(words))
	for _, name := range x.order {
		folder := x.folders[name]
		if !allowed(name) {
			continue
		}
		for i, w := range words {
			inFolder[i] = strings.Contains(folder.words, w.needle)
		}
		for i := range folder.files {
			f := &folder.files[i]
			score, ok := f.score(words, inFolder)
			if !ok {
				continue
			}
			if found.Total++; f.video {
				score += len(byScore) / 2
			}
			if len(byScore[score]) < limit {
				byScore[score] = append(byScore[score], f)
			}
		}
	}
	for _, files := range slices.Backward(byScore) {
		for _, f := range files[:min(len(files), limit-len(found.Entries))] {
			found.Entries = append(found.Entries, &wire.Entry{Name: f.name, Size: f.size, Poster: f.poster})
		}
	}
	found.Truncated = int(found.Total) > len(found.Entries)
	return found
}

// What a word scores in a file's own name. One that only its folder has scores nothing.
const (
	insideWord = 1 + iota
	startOfWord
	wholeWord
)

func (f *file) score(words []word, inFolder []bool) (score int, matches bool) {
	own := f.words[:f.bare]
	for i, w := range words {
		switch {
		case !strings.Contains(own, w.needle):
			if !inFolder[i] && !f.extensionHas(words, i) {
				return 0, false
			}
		case strings.Contains(own, w.whole):
			score += wholeWord
		case strings.Contains(own, w.start):
			score += startOfWord
		default:
			score += insideWord
		}
	}
	return score, true
}

// extensionHas lets a pasted "intro.mp4" be found, though the 4 of "lesson 4" does
// not find every MP4: a word counts only where the query spells the whole extension.
func (f *file) extensionHas(words []word, i int) bool {
	extension := f.words[f.bare-1:]
	if !strings.Contains(extension, words[i].whole) {
		return false
	}
	for part := range strings.FieldsSeq(extension) {
		if !slices.ContainsFunc(words, func(w word) bool { return w.start[1:] == part }) {
			return false
		}
	}
	return true
}
