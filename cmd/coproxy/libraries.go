package main

import (
	"cmp"
	"encoding/base64"
	"errors"
	"fmt"
	"log/slog"
	"net/url"
	"os"
	"slices"
	"strconv"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/copacc/copacc/internal/blame"
	"github.com/copacc/copacc/internal/cli"
	"github.com/copacc/copacc/internal/name"
	"github.com/copacc/copacc/internal/settings"
	"github.com/copacc/copacc/internal/textfile"
	"github.com/copacc/copacc/proxy"
)

// libraryTable holds a table for each library in the configuration file.
const libraryTable = "library"

// libraryKeys are the keys of such a table.
var libraryKeys = []string{
	"location", "token", "user", "password", "headers", "ca-file", "validators", "ignore-query", "ignore-path", "cache-control", "front", "access",
	"cert-file", "key-file", "legacy-tls", "credential-hosts", "s3-region",
}

// libraries gathers the libraries of --origin and of the configuration file.
func libraries(cmd *cobra.Command, log *slog.Logger) ([]proxy.Library, error) {
	file := cli.Config(cmd)
	all, err := originLibraries(cmd.Flag("origin"), file, log)
	if err != nil {
		return nil, err
	}
	tables := file.Tree.Get(libraryTable)
	if tables == nil {
		tables = &textfile.Value{}
	}
	for _, table := range tables.Items {
		if tables.Kind != textfile.Table || table.Kind != textfile.Table {
			return nil, table.Errorf(`a library is a table: write [library.NAME], and under it location = "URL or DIR"`)
		}
		if err := name.CheckLibrary(table.Name); err != nil {
			return nil, table.Errorf("%w", err)
		}
		if !slices.ContainsFunc(all, func(l proxy.Library) bool { return l.Name == table.Name }) {
			all = append(all, proxy.Library{Name: table.Name})
		}
	}
	if tables.Kind == textfile.Scalar {
		return nil, tables.Errorf("a library is a table: write [library.NAME]")
	}
	served := servedFolders(cmd)
	for i := range all {
		reader := libraryReader{file: file, table: tables.Get(all[i].Name), library: &all[i], served: served}
		if err := reader.read(); err != nil {
			return nil, err
		}
	}
	return all, nil
}

func originLibraries(flag *pflag.Flag, file *settings.File, log *slog.Logger) (all []proxy.Library, err error) {
	for _, origin := range flag.Value.(pflag.SliceValue).GetSlice() {
		// The value is not quoted in errors, since a URL may hold a password.
		library, location, ok := strings.Cut(origin, "=")
		if !ok || location == "" || strings.ContainsAny(library, ":@?") {
			return nil, errors.New("--origin takes NAME=URL or NAME=DIR, like films=https://media.example/films/")
		}
		if err := name.CheckLibrary(library); err != nil {
			return nil, fmt.Errorf("--origin: %w", err)
		}
		if settings.FromFile(flag) {
			location = locate(file, location)
		}
		if u, err := url.Parse(location); err == nil && name.IsURL(location) && (u.User != nil || u.RawQuery != "") && settings.Source(flag) == "" {
			log.Warn("other users of this computer can read the credentials in --origin; move them to the configuration file, or to COPROXY_ORIGIN", "library", library)
		}
		all = append(all, proxy.Library{Name: library, Location: location})
	}
	return all, nil
}

func locate(file *settings.File, location string) string {
	if strings.Contains(location, "://") {
		return location
	}
	return file.Resolve(location)
}

// libraryReader completes a library from its variables and its table, which may be nil.
type libraryReader struct {
	file    *settings.File
	table   *textfile.Value
	library *proxy.Library
	served  []string
	err     error // the first
}

func (r *libraryReader) fail(err error) {
	if r.err == nil {
		r.err = err
	}
}

func (r *libraryReader) variable(key string) string {
	return strings.TrimSpace(os.Getenv(r.file.Variable(libraryTable, r.library.Name, key)))
}

// text returns a key's variable, or else its value in the table.
func (r *libraryReader) text(key string) string {
	v := r.table.Get(key)
	if text := r.variable(key); text != "" || v == nil {
		return text
	}
	text, err := r.file.Secret(v)
	r.fail(err)
	switch key {
	case "location":
		return locate(r.file, text)
	case "ca-file", "cert-file", "key-file":
		return r.file.Resolve(text)
	}
	return text
}

func (r *libraryReader) list(key string) []string {
	items, v := settings.SplitList(r.variable(key)), r.table.Get(key)
	if items == nil && v != nil {
		var err error
		items, err = v.All()
		r.fail(err)
	}
	return items
}

func (r *libraryReader) boolean(key string) bool {
	on, err := strconv.ParseBool(cmp.Or(r.text(key), "false"))
	if err != nil {
		r.fail(r.place(fmt.Errorf("library %s: %s is true or false", r.library.Name, key)))
	}
	return on
}

func (r *libraryReader) read() error {
	l := r.library
	if r.table != nil {
		r.checkKeys()
	}
	if location := r.text("location"); l.Location == "" {
		l.Location = location
	} else if location != "" && strings.TrimSuffix(location, "/") != strings.TrimSuffix(l.Location, "/") {
		r.table = nil // its credentials are for another origin
	}
	l.MayBeAway = isAway(l.Location, r.served)
	l.CAFile, l.Validators = r.text("ca-file"), r.text("validators")
	l.CertFile, l.KeyFile, l.LegacyTLS, l.S3Region = r.text("cert-file"), r.text("key-file"), r.boolean("legacy-tls"), r.text("s3-region")
	l.IgnoreQuery, l.CredentialHosts = r.list("ignore-query"), r.list("credential-hosts")
	// A regular expression may hold commas and spaces, so a variable is one of them.
	if pattern := r.variable("ignore-path"); pattern != "" {
		l.IgnorePath = []string{pattern}
	} else if v := r.table.Get("ignore-path"); v != nil {
		var err error
		l.IgnorePath, err = v.All()
		r.fail(err)
	}
	l.Front = settings.SplitList(r.variable("front"))
	if v := r.table.Get("front"); v != nil && l.Front == nil {
		var err error
		l.Front, err = v.All()
		r.fail(err)
	}
	l.CacheControl, l.Access = r.text("cache-control"), r.text("access")
	r.readCredentials()
	if r.err != nil {
		return r.err
	}
	return r.check()
}

// check places an error at the key that it is due to.
func (r *libraryReader) check() error {
	err := r.library.Check()
	if key := blame.Setting(err); key != "" {
		if r.variable(key) != "" {
			return fmt.Errorf("%s: %s", r.file.Variable(libraryTable, r.library.Name, key), r.reason(err))
		}
		if v := r.table.Get(key); v != nil {
			return v.Errorf("%s", r.reason(err))
		}
	}
	return r.place(err)
}

func (r *libraryReader) reason(err error) string {
	return strings.TrimPrefix(err.Error(), "library "+r.library.Name+": ")
}

func (r *libraryReader) place(err error) error {
	if err != nil && r.table != nil {
		return r.table.Errorf("%s", r.reason(err))
	}
	return err
}

func (r *libraryReader) checkKeys() {
	for _, v := range r.table.Items {
		switch {
		case slices.Contains(libraryKeys, v.Name):
		case v.Kind == textfile.Table:
			r.fail(v.Errorf(`unknown key; quote a name that has a dot, like [library."a.b"]. A library takes %s`, strings.Join(libraryKeys, ", ")))
		default:
			r.fail(v.Errorf("unknown key; a library takes %s, and other settings go above the file's first table", strings.Join(libraryKeys, ", ")))
		}
	}
}

func (r *libraryReader) readCredentials() {
	headers := map[string]string{}
	if table := r.table.Get("headers"); table != nil && table.Kind != textfile.Table {
		r.fail(table.Errorf(`takes a table, like { X-Api-Key = "VALUE" }`))
	} else if table != nil {
		for _, v := range table.Items {
			value, err := r.file.Secret(v)
			headers[strings.ToLower(v.Name)] = value
			r.fail(err)
		}
	}
	authorize := func(value string) {
		if _, twice := headers["authorization"]; twice {
			r.fail(r.place(fmt.Errorf("library %s: it has more than one of token, user and an Authorization header; keep one", r.library.Name)))
		}
		headers["authorization"] = value
	}
	if token := r.text("token"); token != "" {
		authorize("Bearer " + strings.TrimPrefix(token, "Bearer "))
	}
	if user, password := r.text("user"), r.text("password"); user != "" || password != "" {
		authorize("Basic " + base64.StdEncoding.EncodeToString([]byte(user+":"+password)))
	}
	r.library.Headers = headers
}
