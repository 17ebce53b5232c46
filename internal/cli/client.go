package cli

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/copacc/copacc/internal/api"
	"github.com/copacc/copacc/internal/datadir"
	"github.com/copacc/copacc/internal/settings"
)

// startPatience is how long a command waits for a daemon to appear.
const startPatience = 3 * time.Second

// Daemon is the running daemon that a command asks.
type Daemon struct {
	datadir.Endpoint
	program string
}

// direct never goes through an HTTP proxy named in the environment.
var direct = &http.Client{Transport: &http.Transport{DisableCompression: true}}

// FindDaemon finds the daemon of the command's data directory.
func FindDaemon(cmd *cobra.Command) (Daemon, error) {
	program := cmd.Root().Name()
	endpoint, err := datadir.Find(DataDir(cmd), program)
	if file, ok := cmd.Context().Value(configKey{}).(*settings.File); ok && file.Closed != "" && errors.Is(err, datadir.ErrNotRunning) {
		err = fmt.Errorf("%w; to reach the system's service, use sudo", err)
	}
	return Daemon{endpoint, program}, err
}

// AwaitDaemon is FindDaemon for a command that cannot do without one. It waits a
// moment, since the line before it may have started the daemon in the background.
func AwaitDaemon(cmd *cobra.Command) (Daemon, error) {
	for giveUp := time.Now().Add(startPatience); ; time.Sleep(startPatience / 100) {
		d, err := FindDaemon(cmd)
		if !errors.Is(err, datadir.ErrNotRunning) || time.Now().After(giveUp) || cmd.Context().Err() != nil {
			return d, err
		}
	}
}

// Do sends a request, and turns any answer but success into an error.
func (d Daemon) Do(ctx context.Context, method, path string, body io.Reader) (*http.Response, error) {
	request, err := http.NewRequestWithContext(ctx, method, d.URL+path, body)
	if err != nil {
		return nil, err
	}
	request.Header.Set("Authorization", "Bearer "+d.Token)
	response, err := direct.Do(request)
	if failure, ok := errors.AsType[*url.Error](err); ok && ctx.Err() == nil {
		return nil, fmt.Errorf("%s does not answer at %s (%w); see its log", d.program, d.URL, failure.Err)
	} else if err != nil {
		return nil, errors.New("interrupted")
	}
	if response.StatusCode == http.StatusOK {
		return response, nil
	}
	defer response.Body.Close()
	text, _ := io.ReadAll(io.LimitReader(response.Body, 8<<10)) // the status is reason enough
	refusal := api.Error{Error: strings.TrimSpace(string(text))}
	if _ = json.Unmarshal(text, &refusal); refusal.Error == "" {
		refusal.Error = response.Status
	}
	return nil, errors.New(Printable(refusal.Error))
}

func decode[T any](response *http.Response, err error) (value T, _ error) {
	if err != nil {
		return value, err
	}
	defer response.Body.Close()
	err = json.NewDecoder(response.Body).Decode(&value)
	return value, err
}

// Get asks the daemon for a JSON value.
func Get[T any](cmd *cobra.Command, path string) (value T, err error) {
	d, err := AwaitDaemon(cmd)
	if err != nil {
		return value, err
	}
	return decode[T](d.Do(cmd.Context(), http.MethodGet, path, nil)) //nolint:bodyclose // decode closes it
}

// Post works one of the daemon's controls.
func Post[Out, In any](cmd *cobra.Command, path string, in In) (out Out, err error) {
	d, err := AwaitDaemon(cmd)
	if err != nil {
		return out, err
	}
	body, err := json.Marshal(in)
	if err != nil {
		return out, err
	}
	return decode[Out](d.Do(cmd.Context(), http.MethodPost, path, bytes.NewReader(body))) //nolint:bodyclose // decode closes it
}
