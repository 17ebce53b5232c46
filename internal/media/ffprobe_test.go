package media

import (
	"bytes"
	"cmp"
	"encoding/json"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/copacc/copacc/internal/testenv"
)

func ffmpeg(t testing.TB, name, args string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), name)
	command := exec.Command(testenv.Need(t, "ffmpeg"), append(strings.Fields("-v error "+args), path)...)
	if out, err := command.CombinedOutput(); err != nil {
		t.Fatalf("ffmpeg %s: %v\n%s", args, err, out)
	}
	return path
}

// film makes six seconds of H.264 with B-frames and a key frame each second, with sound.
func film(t testing.TB) string {
	if encoded == nil {
		encoded = load(t, ffmpeg(t, "film.mp4", "-f lavfi -i testsrc2=s=160x120:r=25:d=6 -f lavfi -i sine=d=6 -c:v libx264 -preset veryfast -qp 4 -bf 2 -g 25 -c:a aac"))
	}
	return save(t, encoded)
}

var encoded []byte

func save(t testing.TB, data []byte) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), "saved.mp4")
	if err := os.WriteFile(path, data, 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

type probed struct {
	Packets []struct {
		Type   string  `json:"codec_type"`
		Stream int     `json:"stream_index"`
		PTS    float64 `json:"pts_time,string"`
		DTS    float64 `json:"dts_time,string"`
		Pos    int64   `json:"pos,string"`
		Size   int64   `json:"size,string"`
		Flags  string  `json:"flags"`
	}
	Format struct {
		Duration float64 `json:"duration,string"`
	}
}

func seconds(s float64) time.Duration { return time.Duration(s * 1e9) }

// ffprobe returns a file's packets as frames, in order of offset, and its duration.
func ffprobe(t *testing.T, path, format string) ([]Frame, time.Duration) {
	t.Helper()
	out, err := exec.Command(testenv.Need(t, "ffprobe"), "-v", "error", "-show_packets", "-show_entries",
		"packet=codec_type,stream_index,pts_time,dts_time,pos,size,flags:format=duration", "-of", "json", path).Output()
	if err != nil {
		t.Fatal(err)
	}
	var p probed
	if err := json.Unmarshal(out, &p); err != nil {
		t.Fatal(err)
	}
	var frames []Frame
	start, following := never, map[int]time.Duration{}
	for _, k := range slices.Backward(p.Packets) {
		at := seconds(k.DTS)
		if format == "webm" || format == "matroska" { // these store no decoding times
			if at = seconds(k.PTS); following[k.Stream] != 0 {
				at = min(at, following[k.Stream])
			}
			following[k.Stream] = at
		}
		if k.Pos != 0 { // sound frames that share a PES packet have no position
			frames = append(frames, Frame{Offset: k.Pos, Size: k.Size, Time: at, Key: k.Type == "video" && k.Flags[0] == 'K'})
			start = min(start, at)
		}
	}
	for i := range frames {
		frames[i].Time = max(0, frames[i].Time-max(0, start))
	}
	slices.SortFunc(frames, func(x, y Frame) int { return cmp.Compare(x.Offset, y.Offset) })
	return frames, seconds(p.Format.Duration)
}

func load(t testing.TB, path string) []byte {
	t.Helper()
	data, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	return data
}

func mustRead(t *testing.T, data []byte, walkBelow int64) *Index {
	t.Helper()
	ix, err := read(bytes.NewReader(data), int64(len(data)), walkBelow)
	if err != nil {
		t.Fatal(err)
	}
	checkInvariants(t, ix, int64(len(data)))
	return ix
}

// agreesPacketByPacket wants a frame for each of ffprobe's packets, with the same size, time and key flag.
func agreesPacketByPacket(t *testing.T, path, format string, slack time.Duration) {
	t.Helper()
	ix := mustRead(t, load(t, path), walkBytes)
	want, duration := ffprobe(t, path, format)
	if ix.Format != format || ix.Estimated || len(want) == 0 {
		t.Fatalf("format %q, estimated %v, %d packets; want exact %q", ix.Format, ix.Estimated, len(want), format)
	}
	if last := want[len(want)-1].Time; duration > last+time.Minute {
		duration = last // an excerpt whose header still describes the whole film
	}
	if duration > 0 && (ix.Duration-duration).Abs() > 150*time.Millisecond {
		t.Errorf("duration %v, ffprobe says %v", ix.Duration, duration)
	}
	if format == "mp4" && len(ix.Frames) != len(want) {
		t.Errorf("%d frames, ffprobe says %d", len(ix.Frames), len(want))
	}
	for _, w := range want {
		i, found := slices.BinarySearchFunc(ix.Frames, w.Offset, func(f Frame, offset int64) int { return cmp.Compare(f.Offset, offset) })
		if !found {
			t.Fatalf("no frame for %+v", w)
		}
		got := ix.Frames[i]
		switch format {
		case "webm", "matroska":
			w.Size += 4 // the block's header
		case "mpegts":
			w.Size = got.Size // ffprobe counts the payload only
		}
		if got.Size != w.Size || got.Key != w.Key || (got.Time-w.Time).Abs() > slack {
			t.Fatalf("got %+v, ffprobe says %+v", got, w)
		}
	}
}

func TestPacketsAgreeWithFFprobe(t *testing.T) {
	in := "-i " + film(t) + " "
	const short = "-t 2 -c copy " // fits one chunk, and so is walked even if it has an index
	for _, c := range []struct{ name, format, args string }{
		{"index-last.mp4", "mp4", in + "-c copy"},
		{"index-first.mp4", "mp4", in + "-c copy -movflags faststart"},
		{"no-edit-list.mp4", "mp4", in + "-c copy -use_editlist 0"},
		{"cut-by-edit-list.mp4", "mp4", "-ss 1.6 " + in + "-c copy"},
		{"late-sound.mp4", "mp4", in + "-itsoffset 2 " + in + "-map 0:v -map 1:a -c copy"},
		{"sound.m4a", "mp4", in + "-vn -c copy"},
		{"four-tracks.mp4", "mp4", in + "-map 0 -map 0 -c copy"},
		{"quicktime.mov", "mp4", in + "-c copy"},
		{"all-key-frames.mov", "mp4", in + "-t 1 -an -c:v mjpeg"},
		{"fragments.mp4", "fmp4", in + "-c copy -movflags frag_keyframe+empty_moov+skip_trailer"},
		{"samples-in-moov.mp4", "fmp4", in + "-c copy -movflags frag_keyframe+skip_trailer"},
		{"implied-offsets.mp4", "fmp4", in + short + "-movflags frag_keyframe+empty_moov+omit_tfhd_offset"},
		{"segments.mp4", "fmp4", in + "-an -c copy -movflags dash+frag_keyframe+skip_trailer"},
		{"short.mkv", "matroska", in + short},
		{"no-cues.mkv", "matroska", in + "-c copy -live 1"},
		{"vp8.webm", "webm", in + "-t 2 -c:v libvpx -deadline realtime -g 10 -c:a libopus"},
		{"plain.ts", "mpegts", in + "-c copy"},
		{"sound.ts", "mpegts", in + "-vn -c copy -pes_payload_size 0"},
		{"timecodes.m2ts", "mpegts", in + "-c:v copy -c:a ac3"},
		{"wrapping.ts", "mpegts", in + "-c copy -output_ts_offset 95440"},
	} {
		t.Run(c.name, func(t *testing.T) {
			t.Parallel()
			slack := time.Millisecond
			if c.format == "webm" {
				slack = 8 * time.Millisecond // ffprobe takes off the Opus decoder's delay
			}
			path := ffmpeg(t, c.name, c.args)
			if c.name == "wrapping.ts" { // ffprobe counts up to the wrap from below zero
				plain, wrapped := mustRead(t, load(t, ffmpeg(t, "plain.ts", in+"-c copy")), walkBytes), mustRead(t, load(t, path), walkBytes)
				if (plain.Duration - wrapped.Duration).Abs() > slack {
					t.Fatalf("%v with the wrap, %v without", wrapped.Duration, plain.Duration)
				}
				return
			}
			agreesPacketByPacket(t, path, c.format, slack)
		})
	}
}

func TestALateStartIsNoPartOfTheDuration(t *testing.T) {
	in := "-i " + film(t) + " -c copy "
	for name, args := range map[string]string{"a.mp4": "", "a.mkv": "", "fragments.mp4": "-movflags frag_keyframe+delay_moov"} {
		plain := mustRead(t, load(t, ffmpeg(t, "plain-"+name, in+args)), walkBytes)
		late := mustRead(t, load(t, ffmpeg(t, "late-"+name, in+"-output_ts_offset 600 "+args)), walkBytes)
		if (late.Duration - plain.Duration).Abs() > 500*time.Millisecond {
			t.Errorf("%s lasts %v, and %v if it starts late", name, plain.Duration, late.Duration)
		}
	}
}

func TestPublicSamplesAgreeWithFFprobe(t *testing.T) {
	for name, format := range map[string]string{
		"prog_8s.mp4": "mp4", "bbb_prog_10s.mp4": "mp4", "v300_multiple_segments.mp4": "fmp4", "frames.webm": "webm",
	} {
		t.Run(name, func(t *testing.T) {
			path := filepath.Join("..", "..", "..", "shared", "media", name)
			if _, err := os.Stat(path); err != nil {
				t.Skip("no public samples beside the checkout")
			}
			agreesPacketByPacket(t, path, format, time.Millisecond)
		})
	}
}

func TestSixtyFourBitOffsetsAgreeWithFFprobe(t *testing.T) {
	// FFmpeg writes co64 only past 4 GiB, so widen the tables of a small file. Its moov is last, so no sample moves.
	data := load(t, film(t))
	s := newSource(bytes.NewReader(data), int64(len(data)))
	var widen func(x box) []byte
	widen = func(x box) []byte {
		var body []byte
		switch x.kind {
		case "moov", "trak", "mdia", "minf", "stbl":
			for inner := range s.boxes(x.body, x.end) {
				body = append(body, widen(inner)...)
			}
			return mp4Box(x.kind, body)
		case "stco":
			for offset := range slices.Chunk(data[x.body+8:x.end], 4) {
				body = append(append(body, 0, 0, 0, 0), offset...)
			}
			return mp4Box("co64", data[x.body:x.body+8], body)
		}
		return data[x.start:x.end]
	}
	moov := s.child(box{end: s.size}, "moov")
	agreesPacketByPacket(t, save(t, slices.Concat(data[:moov.start], widen(moov))), "mp4", time.Millisecond)
}

// Where frames are not listed one by one, compare deadlines chunk by chunk, and count the chunks touched.
func TestLargeFilesAreReadSparingly(t *testing.T) {
	in := "-stream_loop 14 -i " + film(t) + " " // 90 s, and too large to walk
	for _, c := range []struct {
		name, args  string
		estimated   bool
		chunks      int
		early, late float64 // seconds
	}{
		{"index-first.mp4", "-c copy -movflags faststart", false, 1, 0.001, 0.001},
		{"index-last.mp4", "-c copy", false, 3, 0.001, 0.001},
		{"pcm.mov", "-c:v copy -c:a pcm_s16le", false, 3, 0.03, 0.03},
		{"sidx.mp4", "-c copy -movflags dash+frag_keyframe+global_sidx+skip_trailer", false, 1, 1.1, 0.1},
		{"sidx-and-mfra.mp4", "-an -c copy -movflags dash+frag_keyframe+global_sidx", false, 2, 0.3, 0.3},
		{"mfra.mp4", "-c copy -movflags frag_keyframe+empty_moov", false, 3, 1.1, 0.1},
		{"sidx-per-segment.mp4", "-c copy -movflags dash+frag_keyframe", false, 3, 1.1, 0.1},
		{"no-index.mp4", "-c copy -movflags frag_keyframe+empty_moov+skip_trailer", true, 3, 1.5, 1.5},
		{"long-fragments.mp4", "-c copy -frag_duration 12000000 -movflags empty_moov+skip_trailer", true, 3, 3, 13},
		{"cues-last.mkv", "-c copy", false, 2, 0.3, 0.3},
		{"cues-first.mkv", "-c copy -reserve_index_space 20000", false, 1, 0.3, 0.3},
		{"no-cues.mkv", "-c copy -live 1", true, 3, 1, 1},
		{"plain.ts", "-c copy", true, 3, 1, 1},
		{"timecodes.m2ts", "-an -c copy", true, 3, 1, 1},
	} {
		t.Run(c.name, func(t *testing.T) {
			t.Parallel()
			path := ffmpeg(t, c.name, in+c.args)
			data := load(t, path)
			size := int64(len(data))
			r := &uplink{ReaderAt: bytes.NewReader(data)}
			ix, err := Read(r, size)
			if err != nil {
				t.Fatal(err)
			}
			checkInvariants(t, ix, size)
			frames, _ := ffprobe(t, path, ix.Format)
			got, want := ix.Timeline(size, chunkBytes), (&Index{Frames: frames, Header: ix.Header}).Timeline(size, chunkBytes)
			var early, late time.Duration
			for i := range want.Due {
				early, late = max(early, want.Due[i]-got.Due[i]), max(late, got.Due[i]-want.Due[i])
			}
			t.Logf("%d of %d chunks read; %v long; at most %v early and %v late", len(r.chunks), len(got.Due), got.Duration, early, late)
			if len(r.chunks) > c.chunks || got.Estimated != c.estimated || early > seconds(c.early) || late > seconds(c.late) {
				t.Errorf("estimated is %v; want %+v", got.Estimated, c)
			}
			if last := frames[len(frames)-1].Time; (got.Duration - last).Abs() > 2*time.Second {
				t.Errorf("the last packet is at %v", last)
			}
			if ix.Format == "mp4" && !slices.Equal(got.KeyBytes, want.KeyBytes) {
				t.Errorf("key bytes %v, want %v", got.KeyBytes, want.KeyBytes)
			}
			if atEnd := slices.Contains(got.Header, len(got.Due)-1); got.Header[0] != 0 || !c.estimated && atEnd != (c.chunks > 1) {
				t.Errorf("header chunks %v", got.Header)
			}
		})
	}
}

func TestJoinedRecordingsPlayOneAfterTheOther(t *testing.T) {
	in := "-i " + film(t) + " -c copy "
	late, early := load(t, ffmpeg(t, "a.ts", in+"-output_ts_offset 5000")), load(t, ffmpeg(t, "b.ts", in))
	for _, data := range [][]byte{slices.Concat(late, early), slices.Concat(early, late), slices.Concat(early, []byte("noise"), early)} {
		if d := mustRead(t, data, walkBytes).Duration; (d - 12*time.Second).Abs() > time.Second {
			t.Errorf("walked: two recordings of 6 s last %v", d)
		}
	}
	for _, data := range [][]byte{slices.Concat(late, early), slices.Concat(early, late)} {
		if d := mustRead(t, data, 0).Duration; (d - 12*time.Second).Abs() > 2*time.Second {
			t.Errorf("sampled: two recordings of 6 s last %v", d)
		}
	}
}
