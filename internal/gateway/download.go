package gateway

import (
	"io"
	"net/http"
)

// Download adds a route that is guarded like a Control, and answers with a file.
func (s *Server) Download(path string, write func(io.Writer) error) {
	s.control(path, http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Content-Type", "application/octet-stream")
		w.Header().Set("Cache-Control", "no-store")
		if err := write(w); err != nil {
			s.Log.Warn("a download broke off", "route", path, "error", err)
			panic(http.ErrAbortHandler) // so that half a file never passes for all of it
		}
	}))
}
