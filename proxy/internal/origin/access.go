package origin

import (
	"bytes"
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"maps"
	"net/http"
	"net/http/cookiejar"
	"regexp"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/copacc/copacc/internal/name"
	"github.com/copacc/copacc/internal/seal"
	"github.com/copacc/copacc/wire"
)

const (
	// sampleSize is how much of a file's start the origin must give each viewer. With
	// its head, that answer takes a packet or two.
	sampleSize = 1 << 10
	// headRetry is how often it is tried whether an origin guards HEAD as it does GET.
	headRetry = 10 * time.Minute
	// concealedQuery starts a digest that stands in the place of a query, which may hold a credential.
	concealedQuery = "sha256="
)

// impersonalField matches the fields that a player may change between its requests,
// and that name nobody.
var impersonalField = regexp.MustCompile(`^(Accept.*|Cache-Control|Pragma|Priority|Sec-Fetch-.*|Sec-Ch-.*|Upgrade-Insecure-Requests|X-Playback-Session-Id)$`)

// Admit's failures for an origin that answers with a body, but not with the version's.
var (
	// ErrOtherFile says that this viewer gets another file of the same kind, which may be a new version.
	ErrOtherFile = errors.New("the origin gives this viewer another file")
	// ErrNotGiven says that it gets something else, such as a page to sign in on.
	ErrNotGiven = errors.New("the origin does not give this viewer the file")
)

// ErrBrandNew is Unshareable's reason for a file that was either written this second, or
// is dated anew in each response.
var ErrBrandNew = errors.New("its Last-Modified is the present; unless it is brand new, set the library's validators to etag or size")

func (l *Library) configureAccess(access string) error {
	l.stride = chunkSize
	switch strings.ToLower(strings.TrimSpace(access)) {
	case "", "members":
		return nil
	case "origin":
	default:
		return fmt.Errorf("%q is no choice for access; choose members or origin", access)
	}
	switch {
	case l.server == nil:
		return errors.New("a directory cannot say who may watch; give the library a URL, or leave access out")
	case l.server.signsIn:
		return errors.New("with access = origin each viewer signs in, and the library's own token, user or credentials would admit them all; leave those out")
	}
	l.guarded, l.stride = true, seal.PlainChunk
	return nil
}

// Guarded reports whether the origin is asked about each viewer. The library's
// titles are then sealed. A nil library is not guarded.
func (l *Library) Guarded() bool { return l != nil && l.guarded }

// concealed returns an identity whose query cannot be read.
func concealed(n name.Name) name.Name {
	if digest, is := strings.CutPrefix(n.Query, concealedQuery); n.Query != "" && (!is || len(digest) != 2*sha256.Size) {
		n.Query = fmt.Sprintf("%s%x", concealedQuery, sha256.Sum256([]byte(n.Query)))
	}
	return n
}

// Digest stands for the address and for every field that might name the viewer,
// where Credentials has only the usual ones.
func (v *Viewer) Digest() string {
	hash := sha256.New()
	fmt.Fprintln(hash, v.Name.Address())
	for _, field := range slices.Sorted(maps.Keys(v.Header)) {
		if !impersonalField.MatchString(field) {
			fmt.Fprintf(hash, "%s %q\n", field, v.Header[field])
		}
	}
	return fmt.Sprintf("%x", hash.Sum(nil))
}

// Anew returns the viewer as it came, without the cookies that it has been given since.
func (v *Viewer) Anew() *Viewer {
	other := *v
	other.jar, _ = cookiejar.New(nil) // it never fails
	return &other
}

// AtSite reports whether the viewer has asked under a fronted name.
func (v *Viewer) AtSite() bool { return v.site() != "" }

// Sample returns the digest by which a file's start is recognised.
func Sample(head []byte) []byte {
	sum := sha256.Sum256(head[:min(len(head), sampleSize)])
	return sum[:]
}

// Unshareable says why an answer cannot show that two viewers get the same file,
// and what would mend that. It returns nil if it can.
func (l *Library) Unshareable(v Version, a Answer) error {
	var got validator
	if len(v.Validators) > 0 {
		got = l.policy.narrow(parseValidator(v.Validators[0]))
	}
	switch {
	case v.Size <= 0 || seal.Size(v.Size) > maxSize:
		return errors.New("the origin states no size that can be cached; have it send Content-Length")
	case !l.Rules(0).Sealable(a.Response):
		return errors.New("the origin forbids storing it; set the library's cache-control to ignore")
	case l.policy == policySize:
		return nil
	case got == validator{}:
		return errors.New("the origin sends no validator that counts; have it send ETag, or set validators to size if all viewers get the same bytes")
	case got.modified == v.Seen.Unix() || got.modified == v.Seen.Unix()+1:
		return ErrBrandNew
	case l.needsTag(a.Header) && !strings.HasPrefix(got.tag, `"`):
		return errors.New("it varies with the viewer and has no strong ETag; set validators to modified if all viewers get the same bytes")
	}
	return nil
}

// needsTag reports whether only a strong ETag shows two viewers' files to be the same.
func (l *Library) needsTag(h http.Header) bool {
	varies := false
	for field := range strings.SplitSeq(strings.Join(h["Vary"], ","), ",") {
		varies = varies || credentialField.MatchString(strings.TrimSpace(field))
	}
	return varies && l.policy != policyModified && l.policy != policySize
}

// Evidence is what shows an answer to bring one version.
type Evidence struct {
	Version Version
	Sample  []byte
	// Redirected is set if the origin sent the version's first viewer elsewhere for it.
	Redirected bool
	// Again is set for a viewer who has been given the version before. Another ETag
	// then says nothing against it.
	Again bool
}

// Admit asks the origin, as a viewer, for the start of a file. Only the version's own
// size, validator and first bytes are a yes, so no page or status can pass for one. The
// request has no condition, since some sites answer those before they look who is asking.
func (l *Library) Admit(ctx context.Context, viewer *Viewer, e Evidence) (Answer, error) {
	leave, err := l.beginLookup(ctx, viewer.Name)
	if err != nil {
		return Answer{}, err
	}
	defer leave()
	if l.usesHead(viewer, e.Version) {
		if a, given := l.head(ctx, viewer, e.Version); given {
			return a, nil
		}
	}
	r, err := l.source.get(ctx, request{viewer: viewer, to: sampleSize, awaited: true})
	if _, unusable := errors.AsType[Unusable](err); unusable {
		return Answer{}, ErrNotGiven
	} else if err != nil {
		return Answer{}, err
	}
	defer r.close()
	placed := r.at == 0
	head, err := r.readUpTo(ctx, sampleSize)
	switch {
	case err != nil:
		return Answer{}, bodyFailure(ctx, l.Identity(viewer.Name), err)
	case placed && l.shows(e, r) && bytes.Equal(Sample(head), e.Sample):
		return r.answer, nil
	case r.contentType != e.Version.ContentType || LooksLikeHTML(head) || r.answer.MovedTo != nil && !e.Redirected || r.size < 0:
		return Answer{}, ErrNotGiven
	}
	return Answer{}, ErrOtherFile
}

// shows reports whether a reply's head is that of a version.
func (l *Library) shows(e Evidence, r *reply) bool {
	switch verdict := l.policy.judge(e.Version, r); {
	case r.size != e.Version.Size || verdict == replaced:
		return false
	case e.Again || l.policy == policySize:
		return true
	default:
		return verdict == same && (!l.needsTag(r.answer.Header) || slices.Contains(e.Version.tags(), r.validator.tag))
	}
}

// headTrial is what is known of an origin's HEAD.
type headTrial struct {
	mu      sync.Mutex
	tried   time.Time
	guarded bool
}

func (l *Library) head(ctx context.Context, viewer *Viewer, v Version) (_ Answer, given bool) {
	r, err := l.source.get(ctx, request{viewer: viewer, head: true})
	if err != nil {
		return Answer{}, false
	}
	r.close()
	return r.answer, l.shows(Evidence{Version: v}, r)
}

// usesHead reports whether HEAD is the way to ask about a file. It is where any GET
// would set the whole body moving, once the origin has been seen to answer a viewer's
// HEAD and to refuse a stranger's. That is tried in the background.
func (l *Library) usesHead(viewer *Viewer, v Version) bool {
	if !l.guarded || !v.NoRanges || v.Size <= chunkSize || l.policy == policySize {
		return false
	}
	trial := &l.headTrial
	trial.mu.Lock()
	defer trial.mu.Unlock()
	if !trial.guarded && time.Since(trial.tried) > headRetry {
		trial.tried = time.Now()
		l.spawn(func() {
			_, given := l.head(l.ctx, viewer, v)
			guarded := given && l.refusesHead(viewer, v)
			trial.mu.Lock()
			defer trial.mu.Unlock()
			trial.guarded = guarded
		})
	}
	return trial.guarded
}

// refusesHead reports whether the origin answers a viewer's HEAD with something
// else once its credentials are left out. An outage is no refusal.
func (l *Library) refusesHead(viewer *Viewer, v Version) bool {
	stranger := l.Viewer(l.withoutTokens(viewer.Name), http.Header{"Host": viewer.Header["Host"], "X-Forwarded-Proto": viewer.Header["X-Forwarded-Proto"]})
	r, err := l.source.get(l.ctx, request{viewer: stranger, head: true})
	if err != nil {
		failure, _ := errors.AsType[*wire.Failure](err)
		return failure.GetStatus()/100 == 4
	}
	r.close()
	return r.size != v.Size
}
