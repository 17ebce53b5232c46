package api

// PurgeRequest is the body of POST /api/purge on a proxy.
type PurgeRequest struct {
	// Names are LIBRARY/PATH as a person types it, or origins' own URLs.
	Names []string `json:"names"`
}

// PurgeReply says what was purged, and by whom.
type PurgeReply struct {
	Names     []Purged      `json:"names"`
	Confirmed []PurgeMember `json:"confirmed"`
	Pending   []PurgeMember `json:"pending"`
}

// Purged says how many files the proxy knew under a name.
type Purged struct {
	Name  string `json:"name"`
	Files int    `json:"files"`
}

// PurgeMember is a member that was to carry out a purge.
type PurgeMember struct {
	ID   string `json:"id"`
	Name string `json:"name"`
	// Role is "proxy" or "peer".
	Role string `json:"role"`
	// Why is set if it has not confirmed.
	Why string `json:"why,omitempty"`
}
