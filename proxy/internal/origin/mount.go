package origin

import (
	"io/fs"
	"os"
	"path"
	"strings"
	"sync"

	"github.com/copacc/copacc/internal/name"
	"github.com/copacc/copacc/wire"
)

// maxFolders bounds the folders that one library remembers.
const maxFolders = 1 << 14

// mounts tells a disk that is away from files that were deleted. Both leave an empty
// folder, but a mount point is another folder than the one that had the files.
type mounts struct {
	mu sync.Mutex
	// filled has the folders that have held a file, as they were then.
	filled map[string]fs.FileInfo
}

// saw notes the folders above a file that is there.
func (m *mounts) saw(root *os.Root, file string) {
	for folder := path.Dir(file); ; folder = path.Dir(folder) {
		if info, err := root.Stat(folder); err == nil {
			m.mu.Lock()
			if m.filled[folder] != nil || len(m.filled) < maxFolders {
				m.filled[folder] = info
			}
			m.mu.Unlock()
		}
		if folder == "." || folder == "/" {
			return
		}
	}
}

// explain turns the failure to find a name into an outage if its disk is away. known
// says that the file was there once, which after a restart is all that there is to go by.
func (m *mounts) explain(root *os.Root, n name.Name, known bool, err error) error {
	if wire.CauseOf(err) != wire.Cause_CAUSE_NOT_FOUND {
		return err
	}
	folder := path.Dir(n.Path)
	now, missing := root.Stat(folder)
	for ; missing != nil && folder != "." && folder != "/"; now, missing = root.Stat(folder) {
		folder = path.Dir(folder)
	}
	m.mu.Lock()
	before := m.filled[folder]
	m.mu.Unlock()
	replaced := before != nil && missing == nil && !os.SameFile(before, now)
	if (replaced || before == nil && known && folder == ".") && isEmpty(root, folder) {
		return unavailable("the folder of %s is empty; is its disk mounted?", n.Display())
	}
	return err
}

// isEmpty reports whether a folder has nothing but hidden files.
func isEmpty(root *os.Root, folder string) bool {
	file, err := root.OpenFile(folder, openFlags, 0)
	if err != nil {
		return false
	}
	defer file.Close()
	names, _ := file.Readdirnames(64) // what cannot be read is not there
	for _, base := range names {
		if !strings.HasPrefix(base, ".") {
			return false
		}
	}
	return true
}
