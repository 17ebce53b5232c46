package browse_test

import (
	"fmt"
	"net/url"
	"slices"
	"strings"
	"testing"

	"github.com/copacc/copacc/internal/browse"
	"github.com/copacc/copacc/internal/name"
	"github.com/copacc/copacc/wire"
)

func encode(t testing.TB, files ...string) (names []string) {
	for _, file := range files {
		n, err := name.Typed("lib/" + file)
		if err != nil {
			t.Fatal(err)
		}
		names = append(names, n.String())
	}
	return names
}

func folder(t testing.TB, files ...string) browse.Folder {
	var entries []*wire.Entry
	for _, name := range encode(t, files...) {
		entries = append(entries, &wire.Entry{Name: name})
	}
	return browse.NewFolder(entries, false)
}

func everywhere(string) bool { return true }

func TestSearchFindsWhatPeopleType(t *testing.T) {
	files := []string{
		0: "Physics/Year 8/Lesson 3 - Électricité.mp4", 1: "Physics/Year 8/Lesson 04 - Forces.mp4", 2: "Physics/Year 8/Lesson13.mp4",
		3: "History/ELECTRICITE in 1900.mkv", 4: "Łódź/Straße og ØL.webm", 5: "Cafe\u0301 de l’été.mp4", 6: "物理/電気の授業.mp4",
		7: "ΟΔΌΣ Ёлка İstanbul.mp4", 8: "Forces/Reading.pdf", 9: "Forces/Magnets.mp4", 10: "Tides/index.m3u8", 11: "100% <b>.mp4",
		"Tides/720/segment1.ts", "Tides/720/index.key", "Tides/init.mp4", "History/ELECTRICITE in 1900.srt", "History/ELECTRICITE in 1900.jpg",
	}
	names := encode(t, files...)
	index := browse.NewIndex(names[:12]...)
	for _, folder := range []string{"lib/History/", "lib/Tides/", "lib/Tides/720/"} {
		index.Put(folder, name.Listing(folder, names).Entries)
	}
	for query, want := range map[string][]int{
		"electricite": {3, 0}, "ÉLECTRICITÉ physics": {0}, "3 lesson": {0}, "lesson 4": {1}, "lesson 013": {2}, "190": {3}, "lectri 8": {0},
		"lodz strasse ol": {4}, "café l'ete": {5}, "電気": {6}, "οδος елка istanbul": {7}, "forces": {1, 9, 8}, "tides": {10},
		"Magnets.mp4": {9}, "mkv": {3}, "100% <b>": {11}, "": nil, " .* ": nil, "electricite biology": nil,
	} {
		var got []int
		for _, entry := range index.Search(&wire.Search{Words: query}, everywhere).Entries {
			got = append(got, slices.Index(names, entry.Name))
		}
		if !slices.Equal(got, want) {
			t.Errorf("%q finds %v, want %v", query, got, want)
		}
	}
	if found := index.Search(&wire.Search{Words: "lesson", Limit: 2}, everywhere); len(found.Entries) != 2 || found.Total != 3 || !found.Truncated {
		t.Errorf("two of three lessons are %v", found)
	}
	if found := index.Search(&wire.Search{Words: "1900"}, everywhere); found.Entries[0].Poster != names[len(names)-1] {
		t.Errorf("the result lacks its poster: %v", found)
	}
	index.Remove("lib/Physics/")
	if found := index.Search(&wire.Search{Words: "electricite"}, func(folder string) bool { return folder != "lib/History/" }); found.Total != 0 {
		t.Errorf("folders that are gone or closed give %v", found)
	}
}

func TestTitlesAreReadable(t *testing.T) {
	for file, want := range map[string]string{
		"the_water_cycle.720p.mp4": "The water cycle", "Big.Buck.Bunny.2008.1080p.BluRay.x264.mkv": "Big Buck Bunny 2008",
		"intro-to-cells.webm": "Intro to cells", "Lesson 2.1 - X-rays.mp4": "Lesson 2.1 - X-rays", "assembly-2024-03-01.mp4": "Assembly 2024-03-01",
		"Week 3/index.m3u8": "Week 3", "Dr. Who": "Dr. Who", "iPad basics.MP4": "iPad basics", "720p.m3u8": "720p", "_.mp4": "_.mp4", "notes_1.pdf": "notes_1.pdf",
	} {
		if got := folder(t, file).Items[0].Title(); got != want {
			t.Errorf("%q is shown as %q, want %q", file, got, want)
		}
	}
}

func TestAPosterBelongsToItsVideo(t *testing.T) {
	for want, files := range map[string][]string{
		"lib/A.JPG": {"a.mp4", "A.JPG", "poster.jpg"}, "lib/a-poster.png": {"a.mp4", "b.mp4", "a-poster.png"},
		"lib/folder.jpg": {"a.mp4", "a.mkv", "folder.jpg"}, "": {"a.mp4", "b.mp4", "b.jpg", "poster.jpg"},
	} {
		if got := folder(t, files...).Items[0].Poster; got != want {
			t.Errorf("among %v the poster is %q, want %q", files, got, want)
		}
	}
}

func TestSubtitlesBelongToTheirVideo(t *testing.T) {
	f := folder(t, "Cells.mp4", "cells.de.forced.ass", "Cells.SRT", "Cells.en.vtt", "Cells.2.mp4", "Cells.2.srt", "Cells2.srt", "Cells.txt")
	want := []browse.Sidecar{{Name: "lib/Cells.SRT"}, {Name: "lib/cells.de.forced.ass", Suffix: "de.forced"}, {Name: "lib/Cells.en.vtt", Suffix: "en"}}
	if got := f.Subtitles("Cells.mp4"); !slices.Equal(got, want) {
		t.Errorf("the subtitles are %v, want %v", got, want)
	}
}

// BenchmarkSearch searches 100,000 titles in 1,000 folders.
func BenchmarkSearch(b *testing.B) {
	subjects := strings.Fields("Électricité Forces Cells Tides Volcanoes Orbits Fractions Grammar Empires Algebra Climate")
	var names []string
	for i := range 100_000 {
		title := fmt.Sprintf("Lesson %d - %s and %s.mp4", i%100, subjects[i%11], subjects[i/11%11])
		names = append(names, fmt.Sprintf("school/Course%%20%d/%s", i/100, url.PathEscape(title)))
	}
	index := browse.NewIndex(names...)
	for _, query := range []string{"electricite", "e", "tides 7 course lesson and", "nothing"} {
		b.Run(query, func(b *testing.B) {
			for b.Loop() {
				index.Search(&wire.Search{Words: query}, everywhere)
			}
		})
	}
}
