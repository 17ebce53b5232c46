// Package api holds the JSON that the daemons exchange with their pages and
// their commands. Sizes are bytes, rates are bytes per second, and a reader
// treats a null list as an empty one.
package api

// Cache is the state of a node's disk, in bytes.
type Cache struct {
	Used  int64 `json:"used"`
	Limit int64 `json:"limit"`
	// Pinned is the part of Used that is kept because of the plan.
	Pinned int64 `json:"pinned"`
}

// Received counts video bytes since start, by who sent them to this node.
type Received struct {
	Peers   int64 `json:"peers"`
	Proxies int64 `json:"proxies"`
	Origin  int64 `json:"origin"`
}

// Member is a libp2p peer ID, with the name that its owner chose, if any.
type Member struct {
	ID   string `json:"id"`
	Name string `json:"name"`
}

// PeerStatus answers GET /api/status on a peer.
type PeerStatus struct {
	ID       string   `json:"id"`
	Name     string   `json:"name"`
	Version  string   `json:"version"`
	Cache    Cache    `json:"cache"`
	Received Received `json:"received"`
	// Sources maps a sender's peer ID to video bytes since start.
	Sources map[string]int64 `json:"sources"`
	// Home is the home proxy, or "" when no proxy answers.
	Home string `json:"home"`
	// Problem tells the user what is wrong and what to do, or is "".
	Problem string `json:"problem"`
	// Paused means that the peer serves no one for now.
	Paused bool `json:"paused"`
	// Private means that the peer talks to its proxy only, not to other peers.
	Private bool `json:"private"`
	// UploadRate is the upload cap, or -1 for none.
	UploadRate int64 `json:"upload_rate"`
	// Gave counts the video bytes sent to others since start.
	Gave    int64   `json:"gave"`
	Credits float64 `json:"credits"`
	// Rewards tells whether the operator has turned credits on.
	Rewards bool `json:"rewards"`
}

// ProxyStatus answers GET /api/status on a proxy.
type ProxyStatus struct {
	ID       string   `json:"id"`
	Name     string   `json:"name"`
	Version  string   `json:"version"`
	Cache    Cache    `json:"cache"`
	Received Received `json:"received"`
	// Sources maps a sender's peer ID to video bytes since start.
	Sources map[string]int64 `json:"sources"`
	// Coordinator is the peer ID of the proxy that makes the plan.
	Coordinator string `json:"coordinator"`
	// Proxies lists the live proxies, this one too.
	Proxies []ProxyInfo `json:"proxies"`
	// Peers lists this proxy's own live peers.
	Peers     []PeerInfo `json:"peers"`
	Libraries []string   `json:"libraries"`
	Plan      PlanInfo   `json:"plan"`
	Uplink    Uplink     `json:"uplink"`
	// Sent counts the video bytes sent to other nodes since start. Bandwidth is
	// their cap in bytes per second, or 0.
	Sent      int64 `json:"sent"`
	Bandwidth int64 `json:"bandwidth"`
}

// Uplink is this proxy's use of the link to its origins, in the last two seconds.
type Uplink struct {
	Rate int64 `json:"rate"`
	// Cap is the one for this hour, or 0 for none.
	Cap int64 `json:"cap"`
	// Users has the busiest first.
	Users []UplinkUser `json:"users"`
}

// UplinkUser is one file's part of that rate.
type UplinkUser struct {
	// Purpose is viewing, readahead, index, prefetch, filling, passing or lookup.
	Purpose string `json:"purpose"`
	File    string `json:"file"`
	// Member is whom the file is read for. Its ID is "" for the proxy's own work.
	Member Member `json:"member"`
	Rate   int64  `json:"rate"`
}

// ProxyInfo is one live proxy of the swarm.
type ProxyInfo struct {
	ID    string `json:"id"`
	Name  string `json:"name"`
	Cache Cache  `json:"cache"`
	// Peers is the number of live peers in its neighborhood.
	Peers int `json:"peers"`
}

// PeerInfo is one live peer as its home proxy sees it.
type PeerInfo struct {
	ID         string `json:"id"`
	Name       string `json:"name"`
	CacheLimit int64  `json:"cache_limit"`
	// Held is the bytes that the index lists for it.
	Held int64 `json:"held"`
	// UploadRate is its upload cap, or -1 for none.
	UploadRate int64 `json:"upload_rate"`
	Gave       int64 `json:"gave"`
	// Availability is the share of time that it is online, from 0 to 1.
	Availability float64 `json:"availability"`
	// Blocked means that it served bad chunks and is no longer a source.
	Blocked bool `json:"blocked"`
	// Viewings is the number of viewings that it has under way.
	Viewings int `json:"viewings"`
}

// PlanInfo describes the plan in force. Version is 0 before the first plan.
type PlanInfo struct {
	Term    uint64 `json:"term"`
	Version uint64 `json:"version"`
	Scheme  string `json:"scheme"`
	// Cost is the expected transmission cost under the plan, and UncachedCost
	// the same with no cache.
	Cost         float64 `json:"cost"`
	UncachedCost float64 `json:"uncached_cost"`
}
