package api

// Every control is a POST of JSON with "Authorization: Bearer TOKEN". One that
// has no reply type here answers with any 2xx status, and its body is ignored.

// Settings is the body of POST /api/settings on a peer. A nil field stays as it is.
type Settings struct {
	// CacheLimit is a size as typed, such as "20GB".
	CacheLimit *string `json:"cache_limit,omitempty"`
	// Upload is a rate as typed, such as "8Mbit", "0" or "unlimited".
	Upload *string `json:"upload,omitempty"`
	Paused *bool   `json:"paused,omitempty"`
}

// OpenRequest is the body of POST /api/open on a peer, which starts mpv or VLC.
type OpenRequest struct {
	// Name is LIBRARY/PATH, percent-encoded.
	Name string `json:"name"`
}

// InviteRequest is the body of POST /api/invite on a proxy.
type InviteRequest struct {
	// Proxy asks for an invite that admits proxies, not peers.
	Proxy bool `json:"proxy"`
	// TTL is how long the invite lasts, such as "168h", or "" for the default.
	TTL string `json:"ttl"`
}

// InviteReply answers an InviteRequest.
type InviteReply struct {
	Invite string `json:"invite"`
}

// RevokeRequest is the body of POST /api/revoke on a proxy.
type RevokeRequest struct {
	ID string `json:"id"`
}

// PrefetchRequest is the body of POST /api/prefetch on a proxy, which answers
// when the caches are filled.
type PrefetchRequest struct {
	// Names are as the operator typed them, not percent-encoded.
	Names []string `json:"names"`
}

// Ticket answers POST /api/ticket. It is also the body of POST /api/redeem, which
// takes it once, in place of the token.
type Ticket struct {
	Ticket string `json:"ticket"`
}

// Token answers POST /api/redeem.
type Token struct {
	Token string `json:"token"`
}

// Error is the body of every refusal or failure under /api/.
type Error struct {
	// Error says what failed, why, and what to do next.
	Error string `json:"error"`
}

// Reloaded says what a reload has done.
type Reloaded struct {
	// File is the configuration file, or "" if the proxy has none.
	File      string   `json:"file"`
	Libraries []string `json:"libraries"`
	// NeedRestart lists the changed settings that are not in force yet.
	NeedRestart []string `json:"need_restart"`
}
