package origin

import (
	"bufio"
	"bytes"
	"encoding/pem"
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"
)

// sloppyHeads are formats for the length of a body.
var sloppyHeads = map[string]string{
	"a line without a colon": "HTTP/1.1 200 OK\r\nServer appliance\r\nContent-Length: %d\r\n",
	"odd names and values":   "HTTP/1.1 200 OK\n\tX: 1\nX(a): 1\nX-Name: a\x01b\nContent-Length : %d\n",
	"identity":               "HTTP/1.1 200 OK\r\nTransfer-Encoding: identity\r\nContent-Length: %d\r\n",
	"a doubled length":       "HTTP/1.1 200 OK\r\nContent-Length: %[1]d, %[1]d\r\n",
	"small letters":          "\r\nhttp/1.1 200 ok\r\ncontent-length: %d\r\n",
	"SHOUTcast":              "ICY 200 OK\r\nConnection: keep-alive\r\nContent-Length: %d\r\n",
	"after early hints":      "HTTP/1.1 103 Early Hints\r\n\r\nHTTP/1.1 200 OK\r\njunk\r\nContent-Length: %d\r\n",
}

// sloppy answers every request on a connection with one head and body, and counts connections.
func sloppy(head string, body []byte, connections *atomic.Int64) http.HandlerFunc {
	return func(w http.ResponseWriter, _ *http.Request) {
		conn, buffered, err := http.NewResponseController(w).Hijack()
		if connections.Add(1); err != nil {
			return
		}
		defer conn.Close()
		for err == nil {
			if _, err = conn.Write(append(fmt.Appendf(nil, head+"\r\n", len(body)), body...)); err == nil {
				_, err = http.ReadRequest(buffered.Reader)
			}
		}
	}
}

func TestHeadsThatBrowsersForgive(t *testing.T) {
	body := []byte("HTTP/1.1 200 OK\r\nthis is the film\r\n\r\n and stays as it is")
	for title, head := range sloppyHeads {
		t.Run(title, func(t *testing.T) {
			var connections atomic.Int64
			server := httptest.NewUnstartedServer(sloppy(head, body, &connections))
			defer server.Close()
			config := Config{}
			if title == "identity" {
				server.StartTLS()
				config.CAFile = filepath.Join(t.TempDir(), "ca.pem")
				if err := os.WriteFile(config.CAFile, pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: server.Certificate().Raw}), 0o600); err != nil {
					t.Fatal(err)
				}
			} else {
				server.Start()
			}
			config.Location = server.URL
			l := library(t, config)
			for i := range 3 {
				plays(t, l, in(fmt.Sprint(i, ".mp4")), body)
			}
			wantAtMost(t, "connections", connections.Load(), 2)
		})
	}
}

func TestHeadsThatLeaveTheBodyInDoubtAreRefused(t *testing.T) {
	for head, says := range map[string]string{
		"HTTP/1.1 200 OK\r\nContent-Length: %d, 1\r\n":                       "malformed header",
		"HTTP/1.1 200 OK\r\nTransfer-Encoding: gzip, chunked\r\nX-N: %d\r\n": "malformed header",
		"SSH-2.0-%d\r": "valid HTTP",
	} {
		t.Run(head, func(t *testing.T) {
			story(t, Config{}, sloppy(head, nil, new(atomic.Int64)), func(t *testing.T, l *Library, _ *site) {
				wantCause(t, errorOf(l.Open(t.Context(), film, Want{})), isUnavailable, says)
			})
		})
	}
}

func FuzzSloppyHead(f *testing.F) {
	for _, head := range sloppyHeads {
		f.Add([]byte(fmt.Sprintf(head, 5) + "\r\nvideo"))
	}
	f.Fuzz(func(t *testing.T, sent []byte) {
		head, err := readTidyHead(bufio.NewReader(bytes.NewReader(sent)))
		if end := strings.Index(head, "\r\n\r\n"); err == nil && end >= 0 && end != len(head)-4 {
			t.Errorf("%q has bytes that would be taken for the body", head)
		}
	})
}
