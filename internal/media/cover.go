package media

import (
	"io"
	"strings"
)

const idAttachments, idFileName, idFileType, idFileData = 0x1941A469, 0x466E, 0x4660, 0x465C

// Cover returns the picture that an MP4 or Matroska file carries as its cover. It
// returns nil if there is none of at most limit bytes, or if it cannot be read.
func Cover(r io.ReaderAt, size int64, limit int) []byte {
	if size <= 0 || size > maxFileSize {
		return nil
	}
	s := newSource(r, size)
	var at Range
	if head := s.window(0, 4096); isMP4(head) {
		at = mp4Cover(s)
	} else if isMatroska(head) {
		at = matroskaCover(s)
	}
	if at.Length <= 0 || at.Length > int64(limit) {
		return nil
	}
	if picture := s.window(at.Offset, int(at.Length)); s.err == nil {
		return picture
	}
	return nil
}

// mp4Cover finds the picture in the tags that iTunes introduced.
func mp4Cover(s *source) Range {
	meta := s.child(box{end: s.size}, "moov", "udta", "meta")
	// It has a version and flags in MP4, and none in QuickTime.
	if string(s.window(meta.body+4, 4)) != "hdlr" {
		meta.body += 4
	}
	data := s.child(meta, "ilst", "covr", "data")
	const typeAndLocale = 8
	return Range{data.body + typeAndLocale, data.end - data.body - typeAndLocale}
}

// matroskaCover finds the attached picture that is named cover, or else the first.
func matroskaCover(s *source) (at Range) {
	m := matroska{builder: &builder{source: s}, parts: map[uint64]element{}}
	m.segment = s.field(element{end: s.size}, idSegment)
	m.readHead()
	text := func(e element) string { return strings.ToLower(string(s.window(e.body, int(min(e.end-e.body, 16))))) }
	for file := range s.elements(m.parts[idAttachments]) {
		if strings.HasPrefix(text(s.field(file, idFileType)), "image/") && (at.Length == 0 || strings.HasPrefix(text(s.field(file, idFileName)), "cover")) {
			data := s.field(file, idFileData)
			at = Range{data.body, data.end - data.body}
		}
	}
	return at
}
