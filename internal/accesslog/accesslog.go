// Package accesslog turns a web server's access log into titles and viewings.
// It reads the common and combined formats of nginx and Apache, and CSV.
package accesslog

import (
	"cmp"
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/copacc/copacc/internal/units"
)

// Log is what was watched, and when.
type Log struct {
	Titles   []Title   // in order of name
	Viewings []Viewing // in order of Start
	Begin    time.Time
	Seconds  float64    // from Begin to the last request for video
	Lines    int        // not counting empty ones and headers
	Requests int        // the lines that delivered video
	Bytes    units.Size // what those delivered
	Skipped  []Skip     // all other lines, commonest cause first
	Notes    []string   // sentences on the guesses that the estimate rests on
}

func (l *Log) note(format string, args ...any) {
	l.Notes = append(l.Notes, fmt.Sprintf(format, args...))
}

// Title is a file, or the segments of one HLS or DASH rendition.
type Title struct {
	Name string
	Size units.Size // as far as the log shows it
	Rate units.Rate
	// Measured is true if Rate comes from the log, and was not assumed.
	Measured bool
}

// Viewing is one player's run through the bytes [From, To) of a title.
type Viewing struct {
	Title    int
	Start    float64 // seconds after Begin, with each long silence as one day
	From, To units.Size
}

// Skip counts the lines that were left out for one cause.
type Skip struct {
	Cause string `json:"cause"`
	Count int    `json:"count"`
	First string `json:"first"` // file:line
	// Unreadable is false of lines that were understood and are not video.
	Unreadable bool `json:"unreadable"`
}

// request is one line, whatever the format.
type request struct {
	time     time.Time
	client   string
	method   string
	target   string
	status   int
	bytes    int64
	offset   int64   // unknownOffset if the line has no range
	size     int64   // of the whole file, or 0
	duration float64 // of the whole title in seconds, or 0
}

const unknownOffset = -1

// unreadable is why one line cannot be used.
type unreadable string

func (u unreadable) Error() string { return string(u) }

// reader gathers the lines of one or more files.
type reader struct {
	log     Log
	history history
	files   []source // the last is being read
	overlap overlap
}

// source is a file, with a digest of its lines as they are after unpacking.
type source struct {
	name   string
	digest [sha256.Size]byte
}

// place is a line of one of a reader's files.
type place struct{ file, line int32 }

// Read reads logs, which may be in any order, gzipped, given twice or overlapping. A title
// whose rate the log does not show plays at the assumed rate, which must be positive.
func Read(ctx context.Context, paths []string, assumed units.Rate) (*Log, error) {
	var r reader
	for _, path := range paths {
		if info, err := os.Stat(path); err == nil && info.IsDir() {
			return nil, fmt.Errorf("%s is a directory; name the logs in it, like %s", path, filepath.Join(path, "access.log*"))
		}
		file, err := os.Open(path)
		if err != nil {
			return nil, err
		}
		err = r.read(ctx, path, file)
		file.Close()
		if err != nil {
			return nil, err
		}
	}
	return r.finish(strings.Join(paths, ", "), assumed)
}

func (r *reader) read(ctx context.Context, name string, file io.Reader) error {
	lines, err := openLines(file)
	if err != nil {
		return fmt.Errorf("%s: %w", name, err)
	}
	counted, skipped, current := r.log.Lines, slices.Clone(r.log.Skipped), len(r.files)
	r.files = append(r.files, source{name: name})
	if err := r.readLines(ctx, name, lines); err != nil {
		return err
	}
	// A pipe can be read only once, so a copy is known only after it was counted.
	digest := [sha256.Size]byte(lines.digest.Sum(nil))
	if i := slices.IndexFunc(r.files, func(s source) bool { return s.digest == digest }); i >= 0 && r.log.Lines > counted {
		r.log.Lines, r.log.Skipped = counted, skipped
		r.history.forget(func(d delivery) bool { return int(d.place.file) == current })
		r.log.note("%s has the same lines as %s, given before it. They were counted once.", name, r.files[i].name)
	}
	r.files[current].digest = digest
	return nil
}

func (r *reader) readLines(ctx context.Context, name string, lines *lines) (err error) {
	var table *csvFormat
	combined := false
	var early []int            // lines before the format is known: a title above a header, or damage
	var undated []numberedLine // they wait for a date that shows whether the day comes first
	for lines.next() {
		if err := ctx.Err(); err != nil {
			return err
		}
		line := strings.TrimSpace(lines.text)
		if !lines.tooLong && strings.Trim(line, ",;|\t \"\x00\x1a") == "" {
			continue
		}
		var entry request
		switch {
		case lines.tooLong:
			err = unreadable("longer than " + units.Size(maxLine).String())
		case table != nil:
			if line == table.header {
				continue
			}
			entry, err = table.parse(lines.text)
		default:
			entry, err = parseCombined(line)
			if combined = combined || err == nil; combined {
				break
			}
			if table, err = parseHeader(lines.text); err != nil {
				return fmt.Errorf("%s:%d: %w", name, lines.number, err)
			}
			if early = append(early, lines.number); table != nil {
				early = nil
			} else if len(early) > maxPreamble {
				return unknownFormat(name)
			}
			continue
		}
		for _, number := range early {
			r.count(request{}, errNotCombined, name, number)
		}
		early = nil
		if errors.Is(err, errDateOrder) {
			undated = append(undated, numberedLine{lines.number, lines.text})
			continue
		}
		r.count(entry, err, name, lines.number)
	}
	if err := lines.err(); err != nil {
		return fmt.Errorf("%s: after line %d: %w", name, lines.number, err)
	}
	if len(early) > 0 {
		return unknownFormat(name)
	}
	for _, line := range undated {
		entry, err := table.parse(line.text)
		if errors.Is(err, errDateOrder) {
			return fmt.Errorf("%s:%d: %w", name, line.number, err)
		}
		r.count(entry, err, name, line.number)
	}
	return nil
}

type numberedLine struct {
	number int
	text   string
}

// count takes a line as a request, or as skipped.
func (r *reader) count(entry request, err error, name string, line int) {
	r.log.Lines++
	if err != nil {
		r.skip(err.Error(), true, name, line)
	} else if r.overlap.repeats(entry, len(r.files)-1) {
		r.skip(overlapCause, false, name, line)
	} else if cause := r.history.add(entry, place{int32(len(r.files) - 1), int32(line)}); cause != "" {
		r.skip(cause, false, name, line)
	}
}

// maxPreamble is how many lines may come before the first that shows the format.
const maxPreamble = 100

func unknownFormat(name string) error {
	return fmt.Errorf("%s is neither an nginx or Apache log in the combined format, nor CSV with a header row; "+
		"convert it to CSV with the columns time, client, path and bytes", name)
}

func (r *reader) skip(cause string, unreadable bool, name string, line int) {
	for i := range r.log.Skipped {
		if r.log.Skipped[i].Cause == cause {
			r.log.Skipped[i].Count++
			return
		}
	}
	r.log.Skipped = append(r.log.Skipped, Skip{cause, 1, fmt.Sprintf("%s:%d", name, line), unreadable})
}

func (r *reader) finish(name string, assumed units.Rate) (*Log, error) {
	log := &r.log
	if strays := r.history.dropStrays(); len(strays) > 0 {
		first := fmt.Sprintf("%s:%d", r.files[strays[0].file].name, strays[0].line)
		log.Skipped = append(log.Skipped, Skip{Cause: strayCause, Count: len(strays), First: first})
	}
	slices.SortStableFunc(log.Skipped, func(a, b Skip) int { return cmp.Compare(b.Count, a.Count) })
	damaged, causes := 0, ""
	for _, skip := range log.Skipped {
		if skip.Unreadable {
			damaged += skip.Count
		}
		causes += fmt.Sprintf("\n  %d skipped: %s (first at %s)", skip.Count, skip.Cause, skip.First)
	}
	// With this much missing, the estimate would be of some other audience.
	if damaged > 1 && damaged*4 > log.Lines {
		return nil, fmt.Errorf("%s: %d of %d lines cannot be read; mend or remove them%s", name, damaged, log.Lines, causes)
	}
	r.history.group(log, assumed)
	log.shortenSilences()
	if len(log.Viewings) == 0 {
		return nil, fmt.Errorf("%s: no video is watched in its %s; use the log of the server that sends the videos%s",
			name, units.Count(log.Lines, "line"), causes)
	}
	return log, nil
}
