package browse

import (
	"cmp"
	"path"
	"regexp"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"
)

// encoding matches the tail that tells how a file was made, as in "Tides 1080p x264".
var encoding = regexp.MustCompile(`(?i)[ -]+[\[(]?(\d{3,4}p|[xh] ?26[45]|hevc|blu-?ray|web-?dl|webrip|dvdrip)[\])]?([ -](\d{3,4}p|[xh] ?26[45]|hevc|blu-?ray|web-?dl|webrip|dvdrip|aac))*$`)

// Title returns a video's name as one would write it: "the_water_cycle.720p.mp4"
// is "The water cycle". A stream's "index.m3u8" takes the name of its folder.
// Other entries keep their labels.
func (item Item) Title() string {
	if item.Kind != Video {
		return item.Label
	}
	title := bare(item.Label)
	if IsPlaylist(item.Label) && slices.Contains([]string{"index", "master", "manifest", "playlist", "main"}, strings.ToLower(title)) {
		title = path.Base(decoded(Parent(item.Entry.Name)))
	}
	if !strings.Contains(title, " ") {
		if !strings.Contains(title, "_") {
			title = spaced(title, '-')
		}
		title = spaced(title, '.')
	}
	title = strings.Join(strings.Fields(strings.ReplaceAll(title, "_", " ")), " ")
	title = encoding.ReplaceAllString(title, "")
	if first, size := utf8.DecodeRuneInString(title); title != "" && title == strings.ToLower(title) {
		title = string(unicode.ToTitle(first)) + title[size:]
	}
	return cmp.Or(title, item.Label)
}

// spaced turns a separator into spaces, except within a date or a number such as 2.1.
func spaced(title string, separator byte) string {
	digit := func(i int) bool { return i >= 0 && i < len(title) && '0' <= title[i] && title[i] <= '9' }
	out := []byte(title)
	for i := range out {
		if out[i] != separator {
			continue
		}
		rest := strings.TrimLeft(title[i+1:], "0123456789")
		if !digit(i-1) || !digit(i+1) || strings.HasPrefix(rest, "p") {
			out[i] = ' '
		}
	}
	return string(out)
}
