package player_test

import (
	"slices"
	"testing"

	"github.com/copacc/copacc/internal/player"
)

func TestEachPlayerGetsSubtitlesInItsOwnWay(t *testing.T) {
	video := player.At("http://here", "f/a.mp4", []string{"f/a.srt", "f/a.de.srt"})
	for program, want := range map[string][]string{
		"/usr/bin/mpv": {"--sub-file=http://here/v/f/a.srt", "--sub-file=http://here/v/f/a.de.srt", "http://here/v/f/a.mp4"},
		"VLC.exe":      {"http://here/v/f/a.mp4", ":input-slave=http://here/v/f/a.srt#http://here/v/f/a.de.srt"},
		"ffplay":       {"http://here/v/f/a.mp4"},
	} {
		if got := video.Arguments(program); !slices.Equal(got, want) {
			t.Errorf("%s gets %q, want %q", program, got, want)
		}
	}
}
