package origin

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/http"
	"strings"
	"time"

	"github.com/copacc/copacc/internal/name"
	"github.com/copacc/copacc/wire"
)

const (
	// maxSkew is the most that two clocks may differ without comment.
	maxSkew = time.Minute
	// maxSearch bounds the folders that are listed to find a file to try.
	maxSearch = 8
	// probes is how many requests are compared for their validators.
	probes = 3
)

// Finding is one thing that Diagnose looked at.
type Finding struct {
	OK bool `json:"ok"`
	// Fatal is set if what was tried cannot be played.
	Fatal  bool   `json:"fatal,omitempty"`
	What   string `json:"what"`
	Advice string `json:"advice,omitempty"`
}

func good(what string) Finding { return Finding{OK: true, What: what} }

// Diagnose tries how the origin serves a file. Given a folder, it picks a file in it.
func (l *Library) Diagnose(ctx context.Context, n name.Name) (findings []Finding) {
	if n.Library == "" {
		n.Library = l.name
	}
	if err := l.checkName(n); err != nil {
		return []Finding{failed(err)}
	}
	if l.server != nil {
		defer func() { findings = append(findings, l.server.diagnoseRoute()...) }()
	}
	top := n
	if n.IsFolder() {
		var finding Finding
		n, finding = l.findFile(ctx, n)
		if findings = append(findings, finding); n.IsFolder() {
			return append(findings, l.diagnoseLinks(ctx, top, true)...)
		}
	}
	if err := l.tryPlaying(ctx, n); err != nil {
		return append(findings, failed(err))
	}
	var replies []*reply
	for range probes {
		r, err := l.source.get(ctx, request{name: n, to: 1024, hangUp: true})
		if err != nil {
			return append(findings, failed(err))
		}
		_, err = r.readUpTo(ctx, 1024)
		r.close()
		if err != nil {
			return append(findings, failed(bodyFailure(ctx, n, err)))
		}
		replies = append(replies, r)
	}
	findings = append(findings, good(n.Display()+" can be read"))
	if l.server == nil {
		return append(findings, l.diagnoseLinks(ctx, top, false)...)
	}
	r := replies[probes-1]
	if r.answer.MovedTo != nil {
		findings = append(findings, good("the origin redirects; credentials go only to its own host"))
	}
	return append(findings, l.server.diagnoseTLS(), diagnoseRanges(r), diagnoseCompression(r), l.diagnoseValidators(replies), diagnoseClock(r))
}

// tryPlaying opens a file as it is opened for a viewer, and reads its last byte if
// that can be asked for.
func (l *Library) tryPlaying(ctx context.Context, n name.Name) error {
	f, err := l.Open(ctx, n, Want{})
	if err != nil {
		return err
	}
	defer f.Close()
	v := f.Version()
	if LooksLikeHTML(f.Head()) && !IsPageName(n) {
		return refused("the origin sends a web page in place of %s; if that is a sign-in page, give the library credentials", n.Display())
	}
	if v.NoRanges || v.Size <= chunkSize {
		return nil
	}
	r, err := l.source.get(ctx, request{name: n, from: v.Size - 1, to: v.Size})
	if err != nil {
		return err
	}
	defer r.close()
	if r.pastEnd || l.policy.judge(v, r) == replaced && r.size != v.Size {
		return unavailable("the origin states one size for %s at its start and another at its end; if it is not still being written, mend the origin", n.Display())
	}
	return nil
}

// diagnoseLinks finds the first symlinks near a folder's top that are broken or lead out
// of the directory. They are fatal where it has nothing else.
func (l *Library) diagnoseLinks(ctx context.Context, top name.Name, fatal bool) (findings []Finding) {
	const maxFolders, maxFindings = 64, 3
	d, ok := l.source.(*directory)
	folders := []name.Name{top}
	for i := 0; ok && top.IsFolder() && i < min(len(folders), maxFolders); i++ {
		listing, _ := d.scan(ctx, folders[i], func(err error) { // findFile has told of a failure
			if errors.As(err, new(strayLink)) && len(findings) < maxFindings {
				finding := failed(err)
				finding.Fatal = fatal
				findings = append(findings, finding)
			}
		})
		for _, entry := range listing.GetEntries() {
			if n, _ := name.Parse(entry.Name); entry.Folder { // scan has parsed it
				folders = append(folders, n)
			}
		}
	}
	return findings
}

// failed splits an error into what happened and the cure, if it names one.
func failed(err error) Finding {
	what, advice, ok := strings.Cut(err.Error(), "; ")
	switch {
	case ok:
	case wire.CauseOf(err) == wire.Cause_CAUSE_NOT_FOUND:
		advice = "check the library's location and the file's path"
	default:
		advice = "check that the origin runs, and that this computer can reach it"
	}
	return Finding{Fatal: true, What: what, Advice: advice}
}

// findFile returns a file under a folder, a video if there is one, or else the folder.
func (l *Library) findFile(ctx context.Context, top name.Name) (name.Name, Finding) {
	const nameOne = "name a file to check how it is served"
	found, folders := top, []name.Name{top}
	for i := 0; i < len(folders) && i < maxSearch; i++ {
		listing, err := l.List(ctx, folders[i])
		// Many servers give files and no listings. One that asks for a sign-in wants it for both.
		if cause := wire.CauseOf(err); i == 0 && l.server != nil && (cause == wire.Cause_CAUSE_NOT_FOUND ||
			cause == wire.Cause_CAUSE_REFUSED && wire.FailureOf(err).Status != http.StatusUnauthorized) {
			return top, Finding{What: top.Display() + " cannot be browsed, since " + failed(err).What, Advice: failed(err).Advice + "; " + nameOne}
		} else if i == 0 && err != nil {
			return top, failed(err)
		}
		for _, entry := range listing.GetEntries() {
			switch n, _ := name.Parse(entry.Name); { // List has parsed it
			case entry.Folder:
				folders = append(folders, n)
			case strings.HasPrefix(name.ContentType(n, ""), "video/"):
				return n, good(top.Display() + " can be browsed")
			default:
				found = n
			}
		}
	}
	if found == top {
		return top, Finding{What: top.Display() + " lists no files", Advice: "check the library's location, or " + nameOne}
	}
	return found, good(top.Display() + " can be browsed")
}

// diagnoseRoute names the forward proxy, whose answers can pass for the origin's.
func (s *server) diagnoseRoute() []Finding {
	if proxy := s.forwardProxy(s.base); proxy != nil {
		return []Finding{good("requests go through the proxy " + proxy.Host + ", which HTTP_PROXY or HTTPS_PROXY names")}
	}
	return nil
}

func (s *server) diagnoseTLS() Finding {
	switch host := s.base.Hostname(); {
	case s.base.Scheme == "https":
		return good("the origin's TLS certificate is trusted")
	case len(s.secrets) == 0 && s.secretQuery == "" || host == "localhost" || net.ParseIP(host).IsLoopback():
		return good("the origin uses plain HTTP, without TLS")
	}
	return Finding{What: "the library's credentials travel without TLS", Advice: "use an https:// URL"}
}

func diagnoseRanges(r *reply) Finding {
	switch {
	case r.size < 0:
		return Finding{What: "the origin does not state sizes, so a file may have to be read whole before it plays",
			Advice: "serve videos as static files, with Content-Length and ranges"}
	case r.whole && r.size > 1024:
		return Finding{What: "the origin ignores ranges, so a seek waits for all that lies before it",
			Advice: "use a server with range requests, such as nginx, or give the proxy the directory itself"}
	case r.whole:
		return good("the file is too small to try ranges on")
	}
	return good("the origin serves ranges")
}

func diagnoseCompression(r *reply) Finding {
	if r.compressed {
		return Finding{What: "the origin compresses though asked not to", Advice: "switch compression off for video files"}
	}
	return good("the origin does not compress")
}

func (l *Library) diagnoseValidators(replies []*reply) Finding {
	first := replies[0].validator
	var tagsDiffer, timesDiffer bool
	for _, r := range replies {
		tagsDiffer = tagsDiffer || r.validator.tag != first.tag
		timesDiffer = timesDiffer || r.validator.modified != first.modified
	}
	usesTime := l.policy != policyETag && l.policy != policySize
	switch {
	case l.policy == policySize:
		return good("versions are told apart by size and known chunks, as configured")
	case l.policy.narrow(first) == validator{}:
		return Finding{What: "the origin sends no validator that counts, so a replaced file of the same size is noticed late",
			Advice: "have it send ETag or Last-Modified, or give new versions new names"}
	case usesTime && first.modified >= replies[0].date.Unix():
		return Finding{What: "the file's Last-Modified is the present or the future",
			Advice: "unless the file is brand new, set the library's validators to etag or size"}
	case l.policy == policyAuto && (tagsDiffer || timesDiffer):
		return good("validators differ between requests; known chunks are compared to tell servers from versions")
	case usesTime && timesDiffer || l.policy != policyModified && tagsDiffer:
		return Finding{What: "validators differ between requests, so the file seems to change all the time",
			Advice: "set the library's validators to auto"}
	}
	return good("the origin's validators are stable")
}

func diagnoseClock(r *reply) Finding {
	if skew := time.Since(r.date).Abs(); skew > maxSkew {
		return Finding{What: fmt.Sprintf("the origin's clock and this computer's differ by %v", skew.Round(time.Second)),
			Advice: "switch on network time on both"}
	}
	return good("the origin's clock agrees with this computer's")
}
