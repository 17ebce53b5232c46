package gateway

import (
	"net/http"
	"strings"
)

const (
	// exposedFields are what a script needs to read ranges, and is not shown by default.
	exposedFields = "Accept-Ranges, Age, Cache-Status, Content-Disposition, Content-Length, Content-Range, Date, ETag, Retry-After"
	// preflightLife is the longest that Chromium keeps a preflight's answer, in seconds.
	preflightLife = "7200"
)

// asBrowsersSpell returns sites' addresses as they stand in an Origin field.
func asBrowsersSpell(sites []string) (spelt []string) {
	for _, site := range sites {
		site = strings.ToLower(strings.TrimSuffix(site, "/"))
		if strings.HasPrefix(site, "https://") {
			spelt = append(spelt, strings.TrimSuffix(site, ":443"))
		} else {
			spelt = append(spelt, strings.TrimSuffix(site, ":80"))
		}
	}
	return spelt
}

func isPreflight(r *http.Request) bool {
	return r.Method == http.MethodOptions && r.Header.Get("Origin") != "" && r.Header.Get("Access-Control-Request-Method") != ""
}

// shareWith lets a site's pages read a response (Fetch standard, CORS protocol).
func shareWith(h http.Header, site string) {
	h.Set("Access-Control-Allow-Origin", site)
	h.Set("Access-Control-Allow-Credentials", "true")
	h.Set("Access-Control-Expose-Headers", exposedFields)
}

// servePreflight allows any field, since a player's own are for the origin to judge.
func servePreflight(w http.ResponseWriter, r *http.Request) {
	h := w.Header()
	h.Set("Access-Control-Allow-Methods", "GET, HEAD")
	h.Set("Access-Control-Max-Age", preflightLife)
	h.Add("Vary", "Access-Control-Request-Headers")
	if fields := r.Header["Access-Control-Request-Headers"]; fields != nil {
		h["Access-Control-Allow-Headers"] = fields
	}
	if r.Header.Get("Access-Control-Request-Private-Network") == "true" {
		h.Set("Access-Control-Allow-Private-Network", "true")
	}
	w.WriteHeader(http.StatusNoContent)
}
