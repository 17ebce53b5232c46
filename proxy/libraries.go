package proxy

import (
	"fmt"
	"slices"

	"github.com/copacc/copacc/internal/daemon"
	"github.com/copacc/copacc/proxy/internal/origin"
	"github.com/copacc/copacc/proxy/internal/titles"
	"github.com/copacc/copacc/proxy/internal/uplink"
)

// Library is a named origin.
type Library struct {
	Name string
	// Location is a base URL or a directory.
	Location string
	// Headers go with each request to the origin, and nowhere else.
	Headers map[string]string
	// CAFile holds PEM certificates to trust besides the system's.
	CAFile string
	// CertFile and KeyFile hold a TLS client certificate and its key, in PEM. One file may hold both.
	CertFile, KeyFile string
	// LegacyTLS accepts TLS 1.0 and 1.1, 3DES, a certificate that has only a common
	// name, and any certificate that is itself in CAFile.
	LegacyTLS bool
	// CredentialHosts are further hosts, as HOST or HOST:PORT, to which Headers follow a redirect.
	CredentialHosts []string
	// S3Region makes the user and password an object store's access key and secret.
	S3Region string
	// Validators says how a new version is recognised: "auto" or empty,
	// "strict", "etag", "modified" or "size".
	Validators string
	// IgnoreQuery names the query parameters that are no part of a file's identity.
	IgnoreQuery []string
	// IgnorePath has regular expressions for the parts of a path that are none either.
	IgnorePath []string
	// CacheControl is "obey" or empty, or "ignore" to disregard what the origin's
	// headers say about storing and reuse.
	CacheControl string
	// Front has the host names under which the proxy answers as the origin itself.
	Front []string
}

func (l Library) config() origin.Config {
	return origin.Config{
		Name: l.Name, Location: l.Location, Headers: l.Headers, CAFile: l.CAFile, Validators: l.Validators,
		IgnoreQuery: l.IgnoreQuery, IgnorePath: l.IgnorePath, CacheControl: l.CacheControl, Front: l.Front,
		CertFile: l.CertFile, KeyFile: l.KeyFile, LegacyTLS: l.LegacyTLS, CredentialHosts: l.CredentialHosts, S3Region: l.S3Region,
	}
}

// Check refuses settings that Start would. It does not contact the origin.
func (l Library) Check() error {
	library, err := origin.New(l.config())
	if err == nil {
		library.Close()
	}
	return err
}

func openLibraries(configured []Library, core *daemon.Core, link *uplink.Link) (titles.Libraries, error) {
	opened := titles.Libraries{}
	for _, l := range configured {
		if opened[l.Name] != nil {
			return opened, fmt.Errorf("two libraries are named %q; give each its own name", l.Name)
		}
		config := l.config()
		config.Uplink, config.OnRead, config.Log = link, core.Received.FromOrigin, core.Log
		library, err := origin.New(config)
		if err != nil {
			return opened, err
		}
		taken := slices.IndexFunc(library.Front(), func(host string) bool { return opened.Fronting(host) != nil })
		if opened[l.Name] = library; taken >= 0 {
			return opened, fmt.Errorf("two libraries have %s in front; make them one, whose location is the site's root", library.Front()[taken])
		}
	}
	return opened, nil
}
