package api

// Listing answers GET /api/library?name=NAME: the content of a folder, or the
// libraries when NAME is empty.
type Listing struct {
	Entries []Entry `json:"entries"`
	// Truncated means that the folder has more entries than are listed.
	Truncated bool `json:"truncated"`
	// Stale means that the origin has not answered, so the entries are those that were known before.
	Stale bool `json:"stale,omitempty"`
}

// Found answers GET /api/search?q=WORDS&limit=N, with the best matches first.
type Found struct {
	Results []Entry `json:"results"`
	// Total counts all matches, also those beyond the limit.
	Total int `json:"total"`
	// Incomplete means that some folders have not been searched.
	Incomplete bool `json:"incomplete"`
}

// Entry is a library, a folder or a file.
type Entry struct {
	// Name is LIBRARY/PATH, percent-encoded. A file plays at "/v/" + Name.
	Name string `json:"name"`
	// Label is the last part of the name, as people read it.
	Label  string `json:"label"`
	Folder bool   `json:"folder"`
	// Size is 0 or less when it is not known.
	Size int64 `json:"size"`
	// Kind is "folder", "video", "subtitle", "picture", "part" (of a stream) or "file".
	Kind string `json:"kind,omitempty"`
	// Title is the label without its extension and other marks of a file name.
	Title string `json:"title,omitempty"`
	// DurationMs is known once somebody has opened the video.
	DurationMs int64 `json:"duration_ms,omitempty"`
	// Ready means that it plays while the uplink is down.
	Ready bool `json:"ready,omitempty"`
	// Poster is the name of the picture that lies beside it, for GET /api/picture.
	Poster string `json:"poster,omitempty"`
	// PreviewMs is a moment that GET /api/preview can supply from the caches alone.
	PreviewMs int64 `json:"preview_ms,omitempty"`
}

// Subtitles answers GET /api/subtitles?name=NAME with the files that lie beside a video.
type Subtitles struct {
	Files []Subtitle `json:"files"`
}

// Subtitle is one of them.
type Subtitle struct {
	Name string `json:"name"`
	// Suffix is what its name adds to the video's, such as "de" or "en.forced".
	Suffix string `json:"suffix"`
}

// Names returns the files' names.
func (s Subtitles) Names() (names []string) {
	for _, file := range s.Files {
		names = append(names, file.Name)
	}
	return names
}
