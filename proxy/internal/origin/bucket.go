package origin

import (
	"context"
	"encoding/xml"
	"net/http"
	"net/url"
	"strings"

	"github.com/copacc/copacc/internal/name"
	"github.com/copacc/copacc/wire"
)

// maxBucketPages bounds the requests for one folder.
const maxBucketPages = 100

// isObjectStore reports whether a response comes from a server that speaks S3.
func isObjectStore(h http.Header) bool {
	return h.Get("X-Amz-Request-Id") != "" || h.Get("X-Guploader-Uploadid") != "" || h.Get("Server") == "AmazonS3"
}

// bucketPage is one answer to S3's ListObjectsV2.
type bucketPage struct {
	XMLName  xml.Name `xml:"ListBucketResult"`
	Contents []struct {
		Key  string
		Size int64
	}
	Folders               []string `xml:"CommonPrefixes>Prefix"`
	EncodingType          string
	IsTruncated           bool
	NextContinuationToken string
	// NextMarker comes from a server that knows only the first ListObjects.
	NextMarker string
}

func (p bucketPage) decode(key string) string {
	if plain, err := url.QueryUnescape(key); err == nil && p.EncodingType == "url" {
		return plain
	}
	return key
}

// readBucket lists a folder of an object store. A URL does not tell whether the
// bucket is named by its first segment or by its host, so both are tried.
func (s *server) readBucket(ctx context.Context, n name.Name) (*entries, error) {
	path := s.url(n).Path
	roots := []string{"/"}
	if bucket, _, _ := strings.Cut(s.base.Path[1:], "/"); bucket != "" {
		roots = []string{"/" + bucket + "/", "/"}
	}
	for _, root := range roots {
		found, err := s.listObjects(ctx, n, root, path[len(root):])
		if cause := wire.CauseOf(err); err == nil && len(found.byName) == 0 && !found.marked && n.Path != "" {
			return nil, notFound(n)
		} else if cause != wire.Cause_CAUSE_NOT_FOUND && cause != wire.Cause_CAUSE_REFUSED {
			return found, err
		}
	}
	return nil, refused("the object store does not let the proxy list %s; check the bucket's name, and allow s3:ListBucket "+
		"or give the library user, password and s3-region", n.Display())
}

func (s *server) listObjects(ctx context.Context, n name.Name, root, prefix string) (*entries, error) {
	found := newEntries(n)
	add := func(key string, size int64) {
		rest, inside := strings.CutPrefix(key, prefix)
		found.marked = found.marked || inside
		if base, _, folder := strings.Cut(rest, "/"); inside && base != "" && !hidden(base) {
			found.add(base, folder, size)
		}
	}
	query := url.Values{"list-type": {"2"}, "delimiter": {"/"}, "prefix": {prefix}, "encoding-type": {"url"}}
	for pages := 1; !found.truncated; pages++ {
		at := &url.URL{Scheme: s.base.Scheme, Host: s.base.Host, Path: root, RawQuery: strings.TrimPrefix(s.secretQuery+"&"+encodeQuery(query), "&")}
		r, err := s.get(ctx, request{name: n, at: at, listing: true})
		if err != nil {
			return nil, err
		}
		text, err := r.readUpTo(ctx, maxListing)
		if r.close(); err != nil {
			return nil, bodyFailure(ctx, n, err)
		}
		var p bucketPage
		if xml.Unmarshal(text, &p) != nil {
			return nil, notFound(n)
		}
		for _, folder := range p.Folders {
			add(p.decode(folder), 0)
		}
		for _, object := range p.Contents {
			add(p.decode(object.Key), object.Size)
		}
		switch {
		case !p.IsTruncated:
			return found, nil
		case p.NextContinuationToken != "" && pages < maxBucketPages:
			query.Set("continuation-token", p.NextContinuationToken)
		case p.NextMarker != "" && pages < maxBucketPages:
			query.Set("marker", p.decode(p.NextMarker))
		default:
			found.truncated = true
		}
	}
	return found, nil
}

// encodeQuery sorts and escapes a query as S3's signatures require.
func encodeQuery(query url.Values) string { return strings.ReplaceAll(query.Encode(), "+", "%20") }
