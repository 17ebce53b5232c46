package origin

import (
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/copacc/copacc/internal/seal"
	"github.com/copacc/copacc/wire"
)

const (
	maxSize int64 = wire.MaxChunks * chunkSize
	// maxValidators bounds a version's list.
	maxValidators = 16
	// maxTags is how many ETags one modification time may have before they
	// count as meaningless.
	maxTags = 8
	// anyTag stands for ETags that differ from one response to the next.
	anyTag = "*"
	// anyTime stands for a modification time that is always the present.
	anyTime = -1
)

// Version is what tells one version of a file from the next. It is meant to be
// stored as JSON.
type Version struct {
	// Size is -1 while unknown.
	Size int64 `json:"size"`
	// ContentType is as the origin stated it, and may be empty.
	ContentType string    `json:"content_type,omitempty"`
	Modified    time.Time `json:"modified,omitzero"`
	// Seen is when the version was first opened, by the origin's clock.
	Seen time.Time `json:"seen"`
	// Validators are those that this version has been served under.
	Validators []string `json:"validators,omitempty"`
	NoRanges   bool     `json:"no_ranges,omitempty"`

	sealed bool
}

// validator is an ETag and a modification time in Unix seconds. Either may be absent.
type validator struct {
	tag      string
	modified int64
}

func (v validator) String() string { return strconv.FormatInt(v.modified, 10) + " " + v.tag }

func parseValidator(text string) validator {
	seconds, tag, _ := strings.Cut(text, " ")
	modified, _ := strconv.ParseInt(seconds, 10, 64) // else 0, which is absent
	return validator{tag, modified}
}

// policy says which validators of a library count.
type policy string

const (
	policyAuto     policy = "auto"
	policyStrict   policy = "strict"
	policyETag     policy = "etag"
	policyModified policy = "modified"
	policySize     policy = "size"
	// policyDisk is what auto means in a directory.
	policyDisk policy = "disk"
)

func parsePolicy(text string) (policy, error) {
	switch p := policy(strings.ToLower(strings.TrimSpace(text))); p {
	case "":
		return policyAuto, nil
	case policyAuto, policyStrict, policyETag, policyModified, policySize:
		return p, nil
	}
	return "", fmt.Errorf("%q is no validator policy; choose auto, strict, etag, modified or size", text)
}

// narrow returns the part of v that counts.
func (p policy) narrow(v validator) validator {
	if p == policyModified || p == policySize {
		v.tag = ""
	}
	if p == policyETag || p == policySize {
		v.modified = 0
	}
	return v
}

// verdict is what a reply's headers say about a version.
type verdict int

const (
	// same means that a validator vouches for it.
	same verdict = iota
	// silent means that nothing speaks against it, and no validator for it.
	silent
	// doubtful means a second server or a new version; only the bytes can tell.
	doubtful
	replaced
)

func (p policy) judge(v Version, r *reply) verdict {
	if r.size >= 0 && v.Size >= 0 && r.size != v.Size {
		return replaced
	}
	got := p.narrow(r.validator)
	knownTime := got.modified == 0 || got.modified == v.Modified.Unix()
	for _, text := range v.Validators {
		known, offered := p.narrow(parseValidator(text)), got
		if known.tag == anyTag && (p == policyAuto || p == policyDisk) {
			known.tag, offered.tag = "", ""
		}
		if known.modified == anyTime && p == policyAuto && isPresent(offered.modified, r.date) {
			known.modified, offered.modified = 0, 0
		}
		if known == offered && known == (validator{}) {
			return silent
		} else if known == offered {
			return same
		}
		knownTime = knownTime || known.modified == got.modified
	}
	switch {
	case len(v.Validators) == 0 && got == validator{}:
		return silent
	case p == policyDisk && slices.ContainsFunc(v.tags(), func(tag string) bool { return mayHaveMoved(tag, got.tag) }):
		return doubtful
	case len(v.Validators) > 0 && p != policyAuto:
		return replaced
	case !knownTime && !v.Seen.IsZero() && got.modified >= v.Seen.Unix():
		return replaced
	}
	return doubtful
}

// diskTag is a file's tag in a directory: its inode and its modification time in nanoseconds.
const diskTag = "%x-%x"

// mayHaveMoved reports whether two tags may be of one file before and after a
// remount or a move. That gives it another inode, and may round its time to what
// the other file system can store.
func mayHaveMoved(tagA, tagB string) bool {
	var inodeA, inodeB uint64
	var a, b time.Duration
	_, errA := fmt.Sscanf(tagA, diskTag, &inodeA, &a)
	_, errB := fmt.Sscanf(tagB, diskTag, &inodeB, &b)
	grains := []time.Duration{1, 100, time.Microsecond, time.Millisecond, 10 * time.Millisecond, time.Second, 2 * time.Second}
	return errA == nil && errB == nil && inodeA != inodeB &&
		slices.ContainsFunc(grains, func(grain time.Duration) bool { return (a%grain == 0 || b%grain == 0) && (a-b).Abs() < grain })
}

// accepting returns v with one more validator. It leaves v's own list alone.
func (v Version) accepting(got validator) Version {
	if slices.Contains(v.Validators, got.String()) {
		return v
	}
	others := slices.DeleteFunc(slices.Clone(v.Validators), func(text string) bool {
		return parseValidator(text).modified == got.modified
	})
	if got.tag == anyTag || len(v.Validators)-len(others) >= maxTags {
		got.tag, v.Validators = anyTag, others
	}
	oldest := max(len(v.Validators)+1-maxValidators, 0)
	v.Validators = append(slices.Clone(v.Validators[oldest:]), got.String())
	return v
}

// tags returns the accepted ETags.
func (v Version) tags() (tags []string) {
	for _, text := range v.Validators {
		if tag := parseValidator(text).tag; tag != "" && tag != anyTag {
			tags = append(tags, tag)
		}
	}
	return tags
}

// stride returns how many of the file's bytes a chunk holds.
func (v Version) stride() int64 {
	if v.sealed {
		return seal.PlainChunk
	}
	return chunkSize
}

// A file is read in chunks only once its size is known.
func (v Version) chunks() int { return int((v.Size + v.stride() - 1) / v.stride()) }

// offset returns where a chunk starts, or the file ends if that is sooner.
func (v Version) offset(index int) int64 { return min(int64(index)*v.stride(), v.Size) }

func (v Version) length(index int) int { return int(v.offset(index+1) - v.offset(index)) }
