// Package clip generates a short film, H.264 in MP4, with nothing but Go. The
// demo shows it, and tests use it where they need a real video of a known rate.
package clip

import (
	"bufio"
	"encoding/binary"
	"fmt"
	"io"
	"math/rand/v2"
	"time"

	"github.com/copacc/copacc/internal/units"
)

const (
	framesPerSecond = 25
	frameTime       = time.Second / framesPerSecond
	maxKeyInterval  = 2 * framesPerSecond

	defaultDuration = 20 * time.Second
	maxDuration     = time.Hour // the time code has no digit for hours
	maxBitrate      = 1000 * units.Mbit
)

// Options describe a film. The zero value gives 20 seconds of 640x360.
type Options struct {
	// Duration is rounded up to whole frames of 40 ms, and is at most an hour.
	Duration time.Duration
	// Bitrate, unless zero, is the film's constant rate: frames are padded so
	// that it holds from each key frame to the next. The picture shrinks if it
	// needs more, as it does below about 4 Mbit/s.
	Bitrate units.Rate
	// Peak, unless it is zero, makes the rate vary.
	Peak Peak
	// IndexLast puts the index after the frames, as cameras do.
	IndexLast bool
	// Seed varies the film. Films of different seeds have no frame in common,
	// and the same options always give the same bytes.
	Seed int
}

// Peak is a scene whose frames are padded to a higher rate than the film's.
type Peak struct {
	From, To time.Duration
	Bitrate  units.Rate
}

// sample is the index's entry for one frame.
type sample struct {
	size int64
	key  bool
}

// Write writes the film as an MP4 file. If the options cannot be met, it
// writes nothing.
func Write(w io.Writer, o Options) error {
	if o.Duration < 0 || o.Duration > maxDuration {
		return fmt.Errorf("a clip cannot last %v: choose a duration up to %v", o.Duration, maxDuration)
	}
	if o.Bitrate < 0 || o.Bitrate > maxBitrate {
		return fmt.Errorf("a clip cannot have the rate %v: choose one up to %v", o.Bitrate, maxBitrate)
	}
	if o.Duration == 0 {
		o.Duration = defaultDuration
	}
	// The index may come first, so the film is coded once for its sizes and
	// again for its bytes. That keeps a long one out of memory.
	frames := int((o.Duration + frameTime - 1) / frameTime)
	for _, width := range []int{640, 320, 160, 64} {
		s := newScene(width, frames, o.Seed)
		if samples, fits := measure(s, o.Bitrate); fits {
			for i := max(o.Peak.From, 0) / frameTime; i < min(o.Peak.To/frameTime, time.Duration(frames)); i++ {
				samples[i].size = max(samples[i].size, int64(min(o.Peak.Bitrate, maxBitrate))/framesPerSecond)
			}
			return writeFile(w, s, samples, o)
		}
	}
	return fmt.Errorf("%v is too low a rate for a clip of %v: choose a higher one", o.Bitrate, o.Duration)
}

// measure returns the padded size of each frame, and whether the pictures stay
// within the rate.
func measure(s *scene, rate units.Rate) (samples []sample, fits bool) {
	samples = make([]sample, s.frames)
	groups := (s.frames + maxKeyInterval - 1) / maxKeyInterval
	for g := range groups {
		samples[g*s.frames/groups].key = true
	}
	e := newEncoder(s.canvas)
	var total int64
	for i := range samples {
		s.draw(i)
		allowed := int64(rate) * int64(i+1) / framesPerSecond
		samples[i].size = max(int64(len(e.encode(samples[i].key))+minPadding), allowed-total)
		total += samples[i].size
		if endsGroup := i+1 == len(samples) || samples[i+1].key; endsGroup && rate > 0 && total > allowed {
			return nil, false
		}
	}
	return samples, true
}

func writeFile(w io.Writer, s *scene, samples []sample, o Options) error {
	head, tail, err := container(s.canvas.width, s.canvas.height, samples, o.IndexLast)
	if err != nil {
		return fmt.Errorf("building the clip's index: %w", err)
	}
	var seed [32]byte
	binary.LittleEndian.PutUint64(seed[:], uint64(o.Seed))
	noise := rand.NewChaCha8(seed)

	// The writer keeps its first error, so not every write needs a check.
	out := bufio.NewWriterSize(w, 256<<10)
	_, _ = out.Write(head)
	e := newEncoder(s.canvas)
	var padding []byte
	for i, frame := range samples {
		s.draw(i)
		picture := e.encode(frame.key)
		padding = appendPadding(padding[:0], int(frame.size)-len(picture), noise)
		_, _ = out.Write(padding)
		if _, err := out.Write(picture); err != nil {
			break
		}
	}
	_, _ = out.Write(tail)
	if err := out.Flush(); err != nil {
		return fmt.Errorf("writing the clip: %w", err)
	}
	return nil
}
