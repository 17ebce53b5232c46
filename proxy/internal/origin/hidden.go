package origin

import (
	"regexp"
	"slices"
	"strings"
)

// systemName matches what operating systems and NAS boxes keep in a share: deleted
// files, snapshots, previews and settings. Other odd names are people's own.
var systemName = regexp.MustCompile(`(?i)^(` + strings.Join([]string{
	`\$RECYCLE\.BIN|(?-i:RECYCLE[RD])|System Volume Information|FOUND\.\d{3}|DfsrPrivate|(eh)?thumbs\.db|desktop\.ini|~\$.*`, // Windows
	`__MACOSX|Network Trash Folder|Temporary Items|TheVolumeSettingsFolder|TheFindByContentFolder`,                           // macOS
	`#recycle|#snapshot|@eaDir|@tmp|@sharebin|@sharesnap|.*@Syno(EAStream|Resource)`,                                         // Synology
	`@Recycle|@Recently-Snapshot|@__thumb|@Transcode|Network Recycle Bin( \d+)?`,                                             // QNAP
	`lost\+found|~snapshot|@GMT-[-.\d]+|trashbox`,                                                                            // Linux, NetApp, Samba, Buffalo
}, "|") + `)$`)

// hidden reports whether a path is no part of a library. A name that starts with a
// dot is hidden, unless that is the start of an ellipsis.
func hidden(path string) bool {
	return slices.ContainsFunc(strings.Split(path, "/"), func(base string) bool {
		return strings.HasPrefix(base, ".") && !strings.HasPrefix(base, "...") || systemName.MatchString(base)
	})
}
