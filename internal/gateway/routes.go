package gateway

import (
	"context"
	"encoding/json"
	"errors"
	"io"
	"net/http"

	"github.com/copacc/copacc/internal/api"
	"github.com/copacc/copacc/wire"
)

// maxControlBytes bounds the body of a control request.
const maxControlBytes = 1 << 20

// Inspect adds a GET route for this computer, and for others with the token.
func (s *Server) Inspect(path string, handler http.Handler) {
	s.mux.HandleFunc("GET "+path, func(w http.ResponseWriter, r *http.Request) {
		if !local(r) && !s.hasToken(r) {
			replyClosed(w)
			return
		}
		handler.ServeHTTP(w, r)
	})
}

func replyClosed(w http.ResponseWriter) {
	reply(w, http.StatusForbidden, api.Error{Error: "this is shown only on the computer that runs it, or with its token"})
}

// View adds an Inspect route that answers in JSON.
func View[T any](s *Server, path string, view func(*http.Request) (T, error)) {
	s.Inspect(path, replyWith(view))
}

// Control adds a POST route that changes something. It needs the token, and is
// never open to another computer.
func Control[In, Out any](s *Server, path string, control func(context.Context, In) (Out, error)) {
	s.control(path, exchangeJSON(control))
}

func (s *Server) control(path string, answer http.Handler) {
	s.postLocally(path, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if !s.hasToken(r) {
			reply(w, http.StatusUnauthorized, api.Error{Error: "this needs the node's token; its 'open' command opens the page with it"})
			return
		}
		answer.ServeHTTP(w, r)
	}))
}

// postLocally adds a POST route for this computer alone.
func (s *Server) postLocally(path string, handler http.Handler) {
	s.mux.Handle("POST "+path, http.MaxBytesHandler(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if !local(r) {
			reply(w, http.StatusForbidden, api.Error{Error: "the controls work only on the computer that runs this node"})
			return
		}
		handler.ServeHTTP(w, r)
	}), maxControlBytes))
}

// exchangeJSON decodes a request's body for answer, and encodes what that returns.
func exchangeJSON[In, Out any](answer func(context.Context, In) (Out, error)) http.Handler {
	return replyWith(func(r *http.Request) (out Out, err error) {
		var in In
		body, err := io.ReadAll(r.Body)
		if err == nil && len(body) > 0 {
			err = json.Unmarshal(body, &in)
		}
		if err != nil {
			return out, wire.Fail(wire.Cause_CAUSE_REFUSED, "the request is not the JSON that %s takes: %v", r.URL.Path, err)
		}
		return answer(r.Context(), in)
	})
}

// Refuse marks an error as the caller's mistake.
func Refuse(err error) error {
	if _, classified := errors.AsType[*wire.Failure](err); err == nil || classified {
		return err
	}
	return wire.Fail(wire.Cause_CAUSE_REFUSED, "%v", err)
}

func replyWith[T any](answer func(*http.Request) (T, error)) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if value, err := answer(r); err != nil {
			reply(w, statusOf(err), api.Error{Error: err.Error()})
		} else {
			reply(w, http.StatusOK, value)
		}
	})
}

func reply[T any](w http.ResponseWriter, status int, value T) {
	w.Header().Set("Content-Type", "application/json")
	w.Header().Set("Cache-Control", "no-store")
	w.WriteHeader(status)
	_ = json.NewEncoder(w).Encode(value) // the caller has left
}
