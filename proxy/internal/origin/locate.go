package origin

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"unicode/utf8"

	"golang.org/x/text/unicode/norm"

	"github.com/copacc/copacc/internal/name"
	"github.com/copacc/copacc/wire"
)

// maxLoopSearch bounds the folders that are searched for a way back to a link.
const maxLoopSearch = 256

// strayLink is the failure of a name that a symlink leads out of the library, or nowhere.
type strayLink struct{ *wire.Failure }

func (s strayLink) Unwrap() error { return s.Failure }

// locate finds the regular file or the folder that n leads to. It resolves
// links itself, because os.Root follows no absolute link and does not mind
// hidden targets. It is os.Root that holds if a link changes meanwhile.
func locate(root *os.Root, n name.Name) (string, fs.FileInfo, error) {
	if hidden(n.Path) || !filepath.IsLocal("./"+n.Path) {
		return "", nil, notFound(n)
	}
	target, err := filepath.EvalSymlinks(filepath.Join(root.Name(), n.Path))
	if errors.Is(err, fs.ErrNotExist) {
		target, err = filepath.EvalSymlinks(asStored(root.Name(), n.Path))
	}
	if err != nil && isDiskTrouble(err) {
		return "", nil, diskFailure(n, err)
	} else if err != nil {
		return "", nil, obstacle(root, n)
	}
	path, err := filepath.Rel(root.Name(), target)
	switch {
	case err != nil || !filepath.IsLocal(path):
		return "", nil, obstacle(root, n)
	case path != "." && hidden(filepath.ToSlash(path)):
		return "", nil, notFound(n)
	}
	info, err := root.Stat(path)
	if err != nil {
		return "", nil, diskFailure(n, err)
	}
	if !info.IsDir() && (!info.Mode().IsRegular() || n.IsFolder()) {
		return "", nil, notFound(n)
	}
	return path, info, nil
}

// obstacle names the first link on the way to n that is broken or leaves the library.
// It never names the target, since viewers read it.
func obstacle(root *os.Root, n name.Name) error {
	link := name.Name{Library: n.Library}
	for segment := range strings.SplitAfterSeq(n.Path, "/") {
		link.Path += segment
		path, trouble := asStored(root.Name(), link.Path), "leads out of the library; make its target a library of its own, or mount it there"
		target, err := filepath.EvalSymlinks(path)
		if err == nil && within(root.Name(), target) {
			continue
		} else if _, errLink := os.Readlink(path); errLink != nil && err != nil {
			break
		} else if err != nil {
			trouble = "leads nowhere; mend it, or mount the disk that it points to"
		}
		return strayLink{wire.Fail(wire.Cause_CAUSE_NOT_FOUND, "%s is a symlink that %s", strings.TrimSuffix(link.Display(), "/"), trouble)}
	}
	return notFound(n)
}

func within(folder, path string) bool {
	rest, err := filepath.Rel(folder, path)
	return err == nil && filepath.IsLocal(rest)
}

// asStored joins a path to a folder, with each name in the Unicode form that the
// disk has. A Mac stores accents apart from their letters, and Windows does not.
func asStored(folder, path string) string {
	for base := range strings.SplitSeq(path, "/") {
		if _, err := os.Lstat(filepath.Join(folder, base)); err != nil && len(base) > utf8.RuneCountInString(base) {
			stored, _ := os.ReadDir(folder) // the caller meets the error again
			typed := norm.NFC.String(base)
			if i := slices.IndexFunc(stored, func(e fs.DirEntry) bool { return norm.NFC.String(e.Name()) == typed }); i >= 0 {
				base = stored[i].Name()
			}
		}
		folder = filepath.Join(folder, base)
	}
	return folder
}

// loops reports whether a link in one folder to another has a way back, so that
// following it would never end. Both paths are real, and relative to root. In
// doubt it says yes, since the target's files are listed under their own names.
func loops(root *os.Root, from, to string) bool {
	folders := []string{to}
	for i := 0; i < len(folders); i++ {
		if within(folders[i], from) || i == maxLoopSearch {
			return true
		}
		children, _ := fs.ReadDir(root.FS(), filepath.ToSlash(folders[i])) // what cannot be read leads nowhere
		for _, child := range children {
			if child.Type().IsRegular() || len(folders) > maxLoopSearch {
				continue
			}
			path, info, err := locate(root, name.Name{Path: filepath.ToSlash(filepath.Join(folders[i], child.Name()))})
			if err == nil && info.IsDir() && !slices.Contains(folders, path) {
				folders = append(folders, path)
			}
		}
	}
	return false
}
