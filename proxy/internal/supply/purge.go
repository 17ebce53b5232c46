package supply

import (
	"github.com/copacc/copacc/internal/datadir"
	"github.com/copacc/copacc/internal/name"
)

// Playlists returns the names with a prefix under which a playlist is kept.
func (s *Supply) Playlists(prefix string) []string {
	names, _ := s.Dir.Keys(playlistBucket, prefix) // a closed database has none
	return names
}

// ForgetPlaylists deletes kept playlists.
func (s *Supply) ForgetPlaylists(names []string) error {
	if len(names) == 0 {
		return nil
	}
	stale := datadir.Changes{}
	for _, text := range names {
		stale[datadir.At(playlistBucket, text)] = nil
	}
	return stale.Save(s.Dir.DB)
}

// deleted passes on the news that an origin no longer has a file. The segments
// of a live stream come and go all the time, and are no news.
func (s *Supply) deleted(n name.Name) {
	if s.OnDeleted != nil && !s.Titles.Parts.Find(n).Live() {
		s.OnDeleted(n)
	}
}
