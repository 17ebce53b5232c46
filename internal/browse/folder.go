// Package browse turns listings into what a viewer sees: the kind and the readable
// title of each file, the pictures and subtitles that belong to a video, and a
// search over all of them. It reads nothing but names.
package browse

import (
	"cmp"
	"net/url"
	"path"
	"slices"
	"strings"

	"github.com/copacc/copacc/internal/name"
	"github.com/copacc/copacc/wire"
)

// Kind says what an entry is to a viewer.
type Kind string

// The kinds. Video covers sound and the playlists of HLS and DASH, and Part their segments.
const (
	Subfolder Kind = "folder"
	Video     Kind = "video"
	Subtitle  Kind = "subtitle"
	Picture   Kind = "picture"
	Part      Kind = "part"
	Other     Kind = "file"
)

// A larger picture or subtitle file is not fetched unasked.
const (
	MaxPictureBytes  = 4 << 20
	maxSubtitleBytes = 8 << 20
	maxSubtitles     = 24
)

// Item is an entry of a folder.
type Item struct {
	Entry *wire.Entry
	Kind  Kind
	// Label is the last part of the name, decoded.
	Label string
	// Poster is the name of a video's picture, or empty.
	Poster string
}

// Folder is the entries of one listing, in its order.
type Folder struct {
	Items []Item
	// Streamed is set in and below a folder that has an HLS or DASH playlist.
	Streamed bool
}

// NewFolder sorts entries into kinds, and finds each video's picture. It leaves out
// an entry whose name is not valid.
func NewFolder(entries []*wire.Entry, belowStream bool) Folder {
	f := Folder{Items: make([]Item, 0, len(entries)), Streamed: belowStream}
	for _, entry := range entries {
		if n, err := name.Parse(entry.Name); err == nil {
			f.Items = append(f.Items, Item{Entry: entry, Label: path.Base(n.Display())})
			f.Streamed = f.Streamed || IsPlaylist(n.Path)
		}
	}
	pictures, videos := map[string]string{}, map[string]bool{}
	for i := range f.Items {
		item := &f.Items[i]
		switch item.Kind = kindOf(*item, f.Streamed); {
		case item.Kind == Picture && item.Entry.Size <= MaxPictureBytes:
			pictures[stem(item.Label)] = item.Entry.Name
		case item.Kind == Video && !IsPlaylist(item.Label):
			videos[stem(item.Label)] = true
		}
	}
	for i := range f.Items {
		if item := &f.Items[i]; item.Kind == Video && len(pictures) > 0 {
			item.Poster = posterOf(stem(item.Label), pictures, len(videos) <= 1)
		}
	}
	return f
}

// posterOf follows the names that Kodi, Jellyfin and yt-dlp use. A folder's own
// picture stands for a video only if that is alone in it.
func posterOf(video string, pictures map[string]string, alone bool) string {
	for _, suffix := range []string{"-thumb", "", "-poster", "-cover", ".poster", ".cover", "_poster", "_cover", "_thumb", ".mp4", ".mkv", ".webm"} {
		if found := pictures[video+suffix]; found != "" {
			return found
		}
	}
	if !alone {
		return ""
	}
	return cmp.Or(pictures["thumb"], pictures["thumbnail"], pictures["poster"], pictures["cover"], pictures["folder"])
}

// IsPlaylist reports whether a file is named like an HLS playlist or a DASH manifest.
func IsPlaylist(file string) bool { return extension(file) == ".m3u8" || extension(file) == ".mpd" }

// IsPicture reports whether a file is named like a picture.
func IsPicture(file string) bool {
	return kindOf(Item{Entry: &wire.Entry{}, Label: file}, false) == Picture
}

// IsSidecar reports whether a file is named like a picture or subtitles. Those come
// with a video, and nobody watches them.
func IsSidecar(file string) bool {
	kind := kindOf(Item{Entry: &wire.Entry{}, Label: file}, false)
	return kind == Picture || kind == Subtitle
}

func kindOf(item Item, streamed bool) Kind {
	ext := extension(item.Label)
	media, _, _ := strings.Cut(name.ContentType(name.Name{Path: item.Label}, ""), "/")
	switch {
	case item.Entry.Folder:
		return Subfolder
	case slices.Contains([]string{".srt", ".vtt", ".ass", ".ssa"}, ext):
		return Subtitle
	case media == "image":
		return Picture
	case ext == ".m4s" || streamed && (ext == ".ts" || ext == ".key" || ext == ".mp4" && strings.HasPrefix(item.Label, "init")):
		return Part
	case media == "video" || media == "audio" && ext != ".m3u" || ext == "" || IsPlaylist(item.Label):
		return Video
	}
	return Other
}

// extension returns a file's extension in lower case. What follows the dot in
// "Dr. Who" is none.
func extension(file string) string {
	ext := strings.ToLower(path.Ext(file))
	if len(ext) > len(".webvtt") || strings.Contains(ext, " ") {
		return ""
	}
	return ext
}

func bare(file string) string {
	if extension(file) == "" {
		return file
	}
	return strings.TrimSuffix(file, path.Ext(file))
}

func stem(file string) string { return strings.ToLower(bare(file)) }

// Sidecar is a subtitle file, with what its name adds to its video's.
type Sidecar struct{ Name, Suffix string }

// Subtitles picks film.srt, film.en.vtt and the like for film.mp4, the plain one
// first. Those of film.2.mp4 are not among them.
func (f Folder) Subtitles(label string) (found []Sidecar) {
	video := stem(label)
	belongs := func(file, to string) bool { return strings.HasPrefix(file+".", to+".") }
	var longer []string
	for _, item := range f.Items {
		if other := stem(item.Label); item.Kind == Video && other != video && belongs(other, video) {
			longer = append(longer, other)
		}
	}
	for _, item := range f.Items {
		file := stem(item.Label)
		if item.Kind == Subtitle && item.Entry.Size <= maxSubtitleBytes && belongs(file, video) &&
			!slices.ContainsFunc(longer, func(other string) bool { return belongs(file, other) }) {
			found = append(found, Sidecar{item.Entry.Name, strings.TrimPrefix(file[len(video):], ".")})
		}
	}
	slices.SortStableFunc(found, func(a, b Sidecar) int { return strings.Compare(a.Suffix, b.Suffix) })
	return found[:min(len(found), maxSubtitles)]
}

// Parent returns the folder that a name in wire form lies in, with its slash.
// That of a library is empty.
func Parent(encoded string) string {
	encoded, _, _ = strings.Cut(encoded, "?")
	return encoded[:strings.LastIndex(strings.TrimSuffix(encoded, "/"), "/")+1]
}

func decoded(encoded string) string {
	text, _ := url.PathUnescape(encoded) // it is part of a name that has been parsed
	return strings.ToValidUTF8(text, "\uFFFD")
}
