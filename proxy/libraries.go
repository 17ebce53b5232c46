package proxy

import (
	"fmt"
	"reflect"
	"slices"

	"github.com/copacc/copacc/proxy/internal/origin"
)

// Library is a named origin.
type Library struct {
	Name string
	// Location is a base URL or a directory.
	Location string
	// MayBeAway accepts a directory that does not exist now. It is down until it does.
	MayBeAway bool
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
	// Access is "members" or empty if any member may watch. With "origin" the origin is
	// asked about each viewer, and caches hold the library's chunks encrypted.
	Access string
}

func (l Library) config() origin.Config {
	return origin.Config{
		Name: l.Name, Location: l.Location, MayBeAway: l.MayBeAway, Headers: l.Headers, CAFile: l.CAFile, Validators: l.Validators,
		IgnoreQuery: l.IgnoreQuery, IgnorePath: l.IgnorePath, CacheControl: l.CacheControl, Front: l.Front, Access: l.Access,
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

// setLibraries puts all the libraries in force, or none. One whose settings are as
// before stays open, unless it has a CA file, which may have changed.
func (p *Proxy) setLibraries(before, configured []Library) (err error) {
	opened, fronted := map[string]*origin.Library{}, map[string]string{}
	defer func() {
		for name, library := range opened {
			if library != p.libraries.Get(name) {
				library.Close()
			}
		}
	}()
	for _, l := range configured {
		if opened[l.Name] != nil {
			return fmt.Errorf("two libraries are named %q; give each its own name", l.Name)
		}
		library := p.libraries.Get(l.Name)
		if l.CAFile != "" || !slices.ContainsFunc(before, func(old Library) bool { return reflect.DeepEqual(old, l) }) {
			config := l.config()
			config.Uplink, config.OnRead, config.Log = p.uplink, p.core.Received.FromOrigin, p.core.Log
			if library, err = origin.New(config); err != nil {
				return err
			}
		}
		opened[l.Name] = library
		for _, host := range library.Front() {
			if other, taken := fronted[host]; taken && other != l.Name {
				return fmt.Errorf("two libraries have %s in front; make them one, whose location is the site's root", host)
			}
			fronted[host] = l.Name
		}
	}
	p.libraries.Set(opened)
	return nil
}
