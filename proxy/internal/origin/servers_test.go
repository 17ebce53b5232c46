//go:build unix

package origin

import (
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/copacc/copacc/internal/testenv"
)

// launch starts a real server on a free loopback port, and returns its URL and
// a function that stops it.
func launch(t *testing.T, command func(port int) *exec.Cmd) (location string, stop func()) {
	t.Helper()
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	wantNil(t, err)
	address := listener.Addr().(*net.TCPAddr)
	wantNil(t, listener.Close())
	cmd := command(address.Port)
	wantNil(t, cmd.Start())
	stop = func() {
		_ = cmd.Process.Kill()
		_ = cmd.Wait()
	}
	t.Cleanup(stop)
	testenv.Eventually(t, "the server listens", func() bool {
		conn, err := net.Dial("tcp", address.String())
		return err == nil && conn.Close() == nil
	})
	return "http://" + address.String(), stop
}

func nginx(t *testing.T, dir, locations string) (location string, stop func()) {
	program, home := testenv.Need(t, "nginx", "/usr/sbin/nginx"), t.TempDir()
	return launch(t, func(port int) *exec.Cmd {
		config := write(t, home, "nginx.conf", fmt.Appendf(nil, `daemon off; master_process off; pid pid; error_log errors; events {}
			http { access_log off; client_body_temp_path t; proxy_temp_path t; fastcgi_temp_path t; uwsgi_temp_path t; scgi_temp_path t;
				gzip on; gzip_types *; server { listen 127.0.0.1:%d; root %q; autoindex on; %s } }`, port, dir, locations))
		return exec.Command(program, "-p", home, "-e", filepath.Join(home, "errors"), "-c", config)
	})
}

func TestRealServers(t *testing.T) {
	odd := []string{"100% #1?.mp4", "a+b & c;d.mp4", "it’s “new”.mp4", "re:cut %41.mp4", "видео 映画.mp4"}
	for title, serve := range map[string]func(t *testing.T, dir string) (string, func()){
		"directory": func(t *testing.T, dir string) (string, func()) {
			return dir, func() { wantNil(t, os.RemoveAll(dir)) }
		},
		"nginx":                func(t *testing.T, dir string) (string, func()) { return nginx(t, dir, "") },
		"nginx without ranges": func(t *testing.T, dir string) (string, func()) { return nginx(t, dir, "max_ranges 0;") },
		"python": func(t *testing.T, dir string) (string, func()) {
			program := testenv.Need(t, "python3")
			return launch(t, func(port int) *exec.Cmd {
				return exec.Command(program, "-m", "http.server", "--bind", "127.0.0.1", "--directory", dir, fmt.Sprint(port))
			})
		},
	} {
		t.Run(title, func(t *testing.T) {
			dir := t.TempDir()
			write(t, dir, film.Path, original)
			write(t, dir, "empty.mp4", nil)
			var paths []string
			for _, base := range odd {
				write(t, dir, "odd names/"+base, []byte(base))
				paths = append(paths, "odd names/"+base)
			}
			var read atomic.Int64
			location, stop := serve(t, dir)
			l := library(t, Config{Location: location, OnRead: func(n int) { read.Add(int64(n)) }})

			f, k := start(t, l, film)
			watch(t, f, original, 8)
			wantNil(t, check(t, f))
			if read.Load() != int64(len(original)) {
				t.Errorf("read %d bytes of %d", read.Load(), len(original))
			}
			if got := complaints(l.Diagnose(t.Context(), in(""))); f.Version().NoRanges != strings.Contains(got, "ranges") || strings.Count(got, "\n") > 1 {
				t.Errorf("diagnosis: %s", got)
			}

			wantListing(t, l, "", "odd names/", "a.mp4", "empty.mp4")
			wantListing(t, l, "odd names", paths...)
			for i, path := range paths {
				small, _ := start(t, l, in(path))
				watch(t, small, []byte(odd[i]), 1)
			}
			if listing, _ := l.List(t.Context(), in("")); title != "python" && listing.Entries[1].Size != int64(len(original)) {
				t.Errorf("listed %v", listing.Entries[1])
			}
			if empty, _ := start(t, l, in("empty.mp4")); empty.Version().Size != 0 {
				t.Errorf("an empty file is %+v", empty.Version())
			}
			wantCause(t, errorOf(l.Open(t.Context(), in("missing.mp4"), Want{})), isNotFound)
			wantCause(t, errorOf(l.Open(t.Context(), in("odd names"), Want{})), isNotFound, "is a folder")

			// A copy of the same size that kept its older time.
			wantNil(t, os.Chtimes(write(t, dir, film.Path, remake), longAgo, longAgo.Add(-time.Hour)))
			wantCause(t, errorOf(l.Resume(film, f.Version(), k).Chunk(t.Context(), 5, readAhead)), isChanged)
			wantCause(t, check(t, f), isChanged)
			k.wantOnly(t, original)
			f, _ = start(t, l, film)
			watch(t, f, remake, 8)

			stop()
			wantCause(t, check(t, f), isUnavailable)
		})
	}
}

func TestNginxAsItIsOftenSetUp(t *testing.T) {
	dir := t.TempDir()
	write(t, dir, film.Path, original)
	write(t, dir, "packed/a.mp4.gz", gzipped(original))
	users := write(t, t.TempDir(), "users", []byte("ann:{PLAIN}p@ss word\n"))
	location, _ := nginx(t, dir, fmt.Sprintf(`
		location /moved/ { return 302 /a.mp4; }
		location /private/ { alias %[1]q; auth_basic x; auth_basic_user_file %[2]q; }
		location /filtered/ { alias %[1]q; sub_filter_types *; sub_filter never-in-the-file x; }
		location /packed/ { gzip_static always; }`, dir+"/", users))
	for _, folder := range []string{"moved", "private", "filtered", "packed"} {
		t.Run(folder, func(t *testing.T) {
			l := library(t, Config{Location: strings.Replace(location, "//", "//ann:p%40ss%20word@", 1) + "/" + folder})
			f, _ := passAll(t, l, original)
			watch(t, f, original, 8)
			wantNil(t, check(t, f))
		})
	}
}
