package network

import (
	"io"
	"slices"
	"testing"

	"github.com/copacc/copacc/integration/netns"
)

// What arrives between a question and its answer was queued ahead of the answer.
func TestOnAThinLinkAnAnswerOvertakesTheVideo(t *testing.T) {
	t.Parallel()
	lan := netns.NewBridge(t, "10.1.0.0/24")
	s := newSchool(t, lan.Add())
	viewer := s.peer(lan.Add(), 4660).attached()
	s.host.Shape("4mbit")
	response, err := viewer.host.Client().Get(viewer.url + "/v/films/film.bin")
	if err != nil {
		t.Fatal(err)
	}
	defer response.Body.Close()
	var ahead []int
	for range 5 {
		if _, err := io.CopyN(io.Discard, response.Body, 128<<10); err != nil {
			t.Fatal(err)
		}
		before := viewer.host.Received()
		if _, err := viewer.get("/api/library?name=films/"); err != nil {
			t.Fatal(err)
		}
		ahead = append(ahead, viewer.host.Received()-before)
	}
	if median := slices.Sorted(slices.Values(ahead))[2]; median > 256<<10 {
		t.Errorf("the answers waited behind %d bytes", ahead)
	}
	t.Log(ahead)
}
