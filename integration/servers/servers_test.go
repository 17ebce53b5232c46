//go:build linux

// Package servers plays a folder of awkwardly named videos from real web servers
// and a real object store, and compares each with what curl gets.
package servers

import (
	"bytes"
	"crypto/md5"
	"fmt"
	"maps"
	"net"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"golang.org/x/text/unicode/norm"

	"github.com/copacc/copacc/integration/rig"
	"github.com/copacc/copacc/internal/testenv"
)

const user, password = "teacher", "p@ss w0rd/é"

var videos = func() map[string][]byte {
	all := map[string][]byte{"long.mp4": testenv.Bytes(0, 3<<20+1), "one chunk.mp4": testenv.Bytes(1, 256<<10), "empty.mp4": {}}
	for i, path := range []string{
		"100% #1?.mp4", "a+b & c;d=e.mp4", "it’s “new” 'n' \"old\".mp4", "re:cut %41.mp4", "видео 映画 🎬.mp4", norm.NFD.String("Übung 강의.mp4"),
		" two  spaces .mp4", "<b>[x]{y}|^`~*!$,@(z).mp4", "UPPER.MP4", strings.Repeat("long name ", 20) + ".mp4",
		"#1 hits/song.mp4", "Season 1.5/50% & more+/épisode 2.mkv",
	} {
		all[path] = testenv.Bytes(byte(2+i), 1000+i)
	}
	return all
}()

// clutter is in the folder, and no part of the library.
var clutter = []string{"@eaDir/long.mp4/preview.mp4", "#recycle/old.mp4", "._long.mp4"}

func escape(path string) string {
	return strings.NewReplacer("+", "%20", "%2F", "/").Replace(url.QueryEscape(path))
}

// server is a real one on loopback. Its home holds the folder www/films.
type server struct {
	t          *testing.T
	home, port string
}

func newServer(t *testing.T) server {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	defer listener.Close()
	s := server{t, t.TempDir(), fmt.Sprint(listener.Addr().(*net.TCPAddr).Port)}
	// Apache gives up root.
	if err := os.Chmod(filepath.Dir(s.home), 0o755); err != nil {
		t.Fatal(err)
	}
	for path, data := range videos {
		s.write("www/films/"+path, string(data))
	}
	for _, path := range clutter {
		s.write("www/films/"+path, "clutter")
	}
	return s
}

func (s server) write(path, text string) string {
	path = filepath.Join(s.home, path)
	if os.MkdirAll(filepath.Dir(path), 0o755) != nil || os.WriteFile(path, []byte(text), 0o644) != nil {
		s.t.Fatal("cannot write ", path)
	}
	return path
}

// config writes a configuration in which HOME and PORT stand for the server's.
func (s server) config(text string) string {
	return s.write("config", strings.NewReplacer("HOME", s.home, "PORT", s.port).Replace(text)+"\n")
}

// start returns the folder's URL.
func (s server) start(program string, args ...string) string {
	command := exec.Command(testenv.Need(s.t, program, "/usr/sbin/"+program), args...)
	var output bytes.Buffer
	command.Dir, command.Stdout, command.Stderr = s.home, &output, &output
	command.Env = []string{
		"HOME=" + s.home, "MINIO_ROOT_USER=" + user, "MINIO_ROOT_PASSWORD=" + password, "MINIO_BROWSER=off", "MINIO_UPDATE=off",
	}
	if err := command.Start(); err != nil {
		s.t.Fatal(err)
	}
	s.t.Cleanup(func() {
		_ = command.Process.Kill() // it may have ended
		if _ = command.Wait(); s.t.Failed() {
			s.t.Logf("%s said: %.2000s", program, &output)
		}
	})
	testenv.Eventually(s.t, program+" answers", func() bool {
		response, err := rig.Try("GET", "http://127.0.0.1:"+s.port+"/")
		return err == nil && response.Status != 503
	})
	return "http://127.0.0.1:" + s.port + "/films/"
}

func curl(t *testing.T, args ...string) []byte {
	t.Helper()
	var said bytes.Buffer
	command := exec.Command(testenv.Need(t, "curl"), append([]string{"-q", "-sS", "--fail-with-body", "--noproxy", "*"}, args...)...)
	command.Stderr = &said
	output, err := command.Output()
	if err != nil {
		t.Fatalf("curl %q: %s %.500s", args, &said, output)
	}
	return output
}

func (s server) apache(directory string) string {
	var modules string
	for module := range strings.FieldsSeq("mpm_event authz_core authz_user authn_core authn_file auth_digest dir autoindex") {
		modules += fmt.Sprintf("LoadModule %[1]s_module /usr/lib/apache2/modules/mod_%[1]s.so\n", module)
	}
	s.write("users", fmt.Sprintf("%s:films:%x\n", user, md5.Sum([]byte(user+":films:"+password))))
	return s.start("apache2", "-X", "-d", s.home, "-f", s.config(modules+`
		ServerName localhost
		Listen 127.0.0.1:PORT
		User nobody
		Group nogroup
		PidFile HOME/pid
		ErrorLog HOME/errors
		DocumentRoot HOME/www
		IndexOptions FancyIndexing HTMLTable
		<Directory HOME/www>
			Options Indexes
			`+directory+`
		</Directory>`))
}

// minio returns a folder in a bucket that anyone may read, and a function that makes it private.
func (s server) minio() (location string, lock func()) {
	bucket := s.start("minio", "server", "--quiet", "--address", "127.0.0.1:"+s.port, "objects")
	signed := func(args ...string) {
		curl(s.t, append(args, "--aws-sigv4", "aws:amz:us-east-1:s3", "--user", user+":"+password, "-H", "x-amz-content-sha256: UNSIGNED-PAYLOAD", "--retry", "5")...)
	}
	signed("-X", "PUT", bucket)
	signed("-X", "PUT", bucket+"?policy=", "--data", `{"Version":"2012-10-17","Statement":[{"Effect":"Allow","Principal":"*",
		"Action":["s3:GetObject","s3:PutObject","s3:ListBucket"],"Resource":["arn:aws:s3:::films","arn:aws:s3:::films/*"]}]}`)
	location = bucket + "term%201/"
	for _, path := range slices.Concat(slices.Collect(maps.Keys(videos)), clutter) {
		curl(s.t, "--globoff", "--upload-file", filepath.Join(s.home, "www/films", path), location+escape(path))
	}
	return location, func() { signed("-X", "DELETE", bucket+"?policy=") }
}

// byCurl returns the videos as curl gets them.
func byCurl(t *testing.T, location string, flags ...string) map[string][]byte {
	got := map[string][]byte{}
	for path, data := range videos {
		if got[path] = curl(t, append(flags, location+escape(path))...); !bytes.Equal(got[path], data) {
			t.Fatalf("the server does not give curl %q", path)
		}
	}
	return got
}

// compare has a proxy list and play a library with these further keys.
func (s server) compare(location, keys string, want map[string][]byte) {
	t := s.t
	hub := rig.StartProxy(t, "--config", s.write("coproxy.toml", fmt.Sprintf("[library.films]\nlocation = %q\n%s", location, keys)))
	var listed []string
	for line := range strings.Lines(string(rig.Read(t, hub.URL+"/playlist.m3u"))) {
		if _, escaped, ok := strings.Cut(strings.TrimSpace(line), "/v/films/"); ok {
			path, _ := url.PathUnescape(escaped) // a bad one is missed below
			listed = append(listed, path)
			rig.Expect(t, rig.Video(hub.URL, escaped), want[path])
		}
	}
	if slices.Sort(listed); !slices.Equal(listed, slices.Sorted(maps.Keys(want))) {
		t.Errorf("%d of %d are listed: %q", len(listed), len(want), listed)
	}
	if said := hub.Must("doctor"); !strings.Contains(said, "can be read") {
		t.Errorf("the doctor says %s", said)
	}
}

func TestEveryFileIsListedAndEqualsCurls(t *testing.T) {
	account := fmt.Sprintf("user = %q\npassword = %q\n", user, password)
	open := func(s server, location string) { s.compare(location, "", byCurl(s.t, location)) }
	for title, story := range map[string]func(s server){
		"nginx": func(s server) {
			open(s, s.start("nginx", "-p", s.home, "-e", "stderr", "-c", s.config(`daemon off; master_process off; pid pid; events {}
				http { access_log off; client_body_temp_path t; proxy_temp_path t; fastcgi_temp_path t; uwsgi_temp_path t; scgi_temp_path t;
					server { listen 127.0.0.1:PORT; root HOME/www; autoindex on; } }`)))
		},
		"Apache": func(s server) { open(s, s.apache("")) },
		"Apache with Digest": func(s server) {
			location := s.apache("AuthType Digest\nAuthName films\nAuthUserFile HOME/users\nRequire valid-user")
			s.compare(location, account, byCurl(s.t, location, "--digest", "--user", user+":"+password))
		},
		"Caddy": func(s server) {
			open(s, s.start("caddy", "run", "--adapter", "caddyfile", "--config",
				s.config("{\nadmin off\nauto_https off\n}\n:PORT {\nbind 127.0.0.1\nroot * HOME/www\nencode gzip\nfile_server browse\n}")))
		},
		"lighttpd": func(s server) { open(s, s.lighttpd("")) },
		"lighttpd with Digest and SHA-256": func(s server) {
			s.write("users", user+":"+password+"\n")
			location := s.lighttpd(`server.modules = ("mod_auth", "mod_authn_file")
				auth.backend = "plain"
				auth.backend.plain.userfile = "HOME/users"
				auth.require = ("/" => ("method" => "digest", "algorithm" => "SHA-256", "realm" => "films", "require" => "valid-user"))`)
			s.compare(location, account, byCurl(s.t, location, "--digest", "--user", user+":"+password))
		},
		"MinIO": func(s server) {
			location, lock := s.minio()
			want := byCurl(s.t, location)
			s.compare(location, "", want)
			lock()
			s.compare(location, account+`s3-region = "us-east-1"`, want)
			if said := rig.Run(s.t, "coproxy", "doctor", "--data", s.t.TempDir(), "--origin", "films="+location, "--http", "127.0.0.1:0", "--listen", "/ip4/127.0.0.1/tcp/0"); !strings.Contains(said.Stdout, "s3-region") {
				s.t.Errorf("of a private bucket the doctor says %s", said.Stdout)
			}
		},
	} {
		t.Run(title, func(t *testing.T) { story(newServer(t)) })
	}
}

func (s server) lighttpd(more string) string {
	return s.start("lighttpd", "-D", "-f", s.config(`server.bind = "127.0.0.1"
		server.port = PORT
		server.document-root = "HOME/www"
		dir-listing.activate = "enable"
		`+more))
}
