package origin

import (
	"bufio"
	"context"
	"crypto/tls"
	"fmt"
	"io"
	"net"
	"net/http"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"sync/atomic"

	"golang.org/x/net/http/httpguts"
)

// maxHead is the most that a response's status line and headers may have.
const maxHead = 256 << 10

var statusLine = regexp.MustCompile(`(?i)^(HTTP\S*|ICY) +\d{3}`)

// malformed reports whether net/http has refused a response's head. It has no types for that.
func malformed(err error) bool {
	text := err.Error()
	return strings.Contains(text, "Content-Length") || strings.Contains(text, "transfer encoding") || strings.Contains(text, "malformed")
}

// exchange sends a request. Once the origin has sent a head that net/http refuses,
// plain requests go over connections that mend such heads first.
func (s *server) exchange(req *http.Request) (*http.Response, error) {
	plain := (req.Method == http.MethodGet || req.Method == http.MethodHead) && req.ContentLength == 0 && req.Header.Get("Upgrade") == ""
	if !plain || s.forwardProxy(req.URL) != nil {
		return s.transport.RoundTrip(req)
	}
	if s.tidying.Load() == nil {
		res, err := s.transport.RoundTrip(req)
		if err == nil || !malformed(err) {
			return res, err
		}
		s.tidying.CompareAndSwap(nil, tidyingTransport(s.transport))
	}
	return s.tidying.Load().RoundTrip(req)
}

func tidyingTransport(strict *http.Transport) *http.Transport {
	t := strict.Clone()
	t.DialContext = func(ctx context.Context, network, address string) (net.Conn, error) {
		conn, err := strict.DialContext(ctx, network, address)
		if err != nil {
			return nil, err
		}
		return &tidyingConn{Conn: conn, from: bufio.NewReader(conn)}, nil
	}
	t.DialTLSContext = func(ctx context.Context, network, address string) (net.Conn, error) {
		conn, err := strict.DialContext(ctx, network, address)
		if err != nil {
			return nil, err
		}
		config := strict.TLSClientConfig.Clone()
		config.ServerName, _, _ = net.SplitHostPort(address) // it has just been dialled
		secure := tls.Client(conn, config)
		ctx, cancel := context.WithTimeout(ctx, strict.TLSHandshakeTimeout)
		defer cancel()
		if err := secure.HandshakeContext(ctx); err != nil {
			_ = conn.Close()
			return nil, handshakeError{err}
		}
		return &tidyingConn{Conn: secure, from: bufio.NewReader(secure)}, nil
	}
	return t
}

// tidyingConn mends the head that follows each request. Its requests have no bodies.
type tidyingConn struct {
	net.Conn
	from  *bufio.Reader
	asked atomic.Bool
	head  strings.Reader // mended, and not yet read
}

func (c *tidyingConn) Write(p []byte) (int, error) {
	c.asked.Store(true)
	return c.Conn.Write(p)
}

func (c *tidyingConn) Read(p []byte) (int, error) {
	if c.head.Len() > 0 {
		return c.head.Read(p)
	}
	// net/http begins to read before it writes the request.
	if _, err := c.from.Peek(1); err != nil {
		return 0, err
	}
	if !c.asked.Swap(false) {
		return c.from.Read(p)
	}
	head, err := readTidyHead(c.from)
	if err != nil {
		return 0, err
	}
	if _, status, _ := strings.Cut(head, " "); strings.HasPrefix(strings.TrimSpace(status), "1") {
		c.asked.Store(true) // the final response is still to come
	}
	c.head.Reset(head)
	return c.head.Read(p)
}

// readTidyHead reads a response's head, and forgives what browsers do.
func readTidyHead(from *bufio.Reader) (string, error) {
	var lines []string
	for size, line := 0, []byte(nil); ; {
		part, more, err := from.ReadLine()
		if err != nil {
			return "", io.ErrUnexpectedEOF
		} else if size += len(part) + 1; size > maxHead {
			return "", fmt.Errorf("malformed MIME header: more than %d bytes", maxHead)
		} else if line = append(line, part...); more {
			continue
		}
		switch text := string(line); {
		case text == "" && len(lines) > 0:
			return tidyHead(lines[0], lines[1:]), nil
		case len(lines) > 1 && strings.ContainsAny(text[:1], " \t"):
			lines[len(lines)-1] += text
		case len(lines) == 0 && text != "" && !statusLine.MatchString(text):
			return text + "\r\n", nil // for net/http to refuse
		case text != "":
			lines = append(lines, text)
		}
		line = nil
	}
}

func tidyHead(status string, fields []string) string {
	version, rest, _ := strings.Cut(status, " ")
	if version = strings.ToUpper(version); version == "ICY" || version == "HTTP" {
		version = "HTTP/1.0"
	}
	header := http.Header{}
	for _, field := range fields {
		key, value, ok := strings.Cut(field, ":")
		if key = strings.TrimSpace(key); ok && httpguts.ValidHeaderFieldName(key) && httpguts.ValidHeaderFieldValue(value) {
			header.Add(key, strings.TrimSpace(value))
		}
	}
	mendList(header, "Content-Length", func(item string) bool {
		_, err := strconv.ParseUint(item, 10, 63)
		return err == nil
	})
	// What does change the body stays, and is refused if it is not chunked.
	mendList(header, "Transfer-Encoding", func(item string) bool {
		return slices.Contains([]string{"chunked", "gzip", "x-gzip", "deflate", "compress", "br", "zstd"}, item)
	})
	var head strings.Builder
	head.WriteString(version + " " + rest + "\r\n")
	_ = header.Write(&head) // a Builder never fails
	return head.String() + "\r\n"
}

// mendList keeps each meaningful item of a field once. Items that disagree stay, to be refused.
func mendList(header http.Header, key string, meaningful func(string) bool) {
	items := strings.FieldsFunc(strings.ToLower(strings.Join(header[key], ",")), func(r rune) bool { return r == ',' || r == ' ' || r == '\t' })
	header[key] = slices.Compact(slices.DeleteFunc(items, func(item string) bool { return !meaningful(item) }))
}
