// Package player finds and starts a video player on this computer.
package player

import (
	"errors"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
)

// places lists where a player may be, by its usual name.
var places = map[string][]string{
	"mpv": {"/Applications/mpv.app/Contents/MacOS/mpv"},
	"vlc": {"/Applications/VLC.app/Contents/MacOS/VLC", filepath.Join(os.Getenv("ProgramFiles"), "VideoLAN", "VLC", "vlc.exe")},
}

// Find returns the path of a program, looking also where players are installed
// without being on the PATH.
func Find(program string) (string, error) {
	path, err := exec.LookPath(program)
	for _, place := range places[program] {
		if err != nil && filepath.IsAbs(place) {
			if found, missing := exec.LookPath(place); missing == nil {
				return found, nil
			}
		}
	}
	return path, err
}

var word, quoted = regexp.MustCompile(`(?:"[^"]*"|'[^']*'|\S)+`), regexp.MustCompile(`"([^"]*)"|'([^']*)'`)

// Words cuts a command line at the spaces outside quotes. Nothing is expanded,
// and a backslash is a backslash.
func Words(line string) []string {
	words := word.FindAllString(strings.TrimSpace(line), -1)
	for i := range words {
		words[i] = quoted.ReplaceAllString(words[i], "$1$2")
	}
	return words
}

// Video is the address of a video, and those of its subtitles.
type Video struct {
	Address   string
	Subtitles []string
}

// At returns a video as the gateway at an address serves it.
func At(gateway, name string, subtitles []string) Video {
	video := Video{Address: gateway + "/v/" + name}
	for _, file := range subtitles {
		video.Subtitles = append(video.Subtitles, gateway+"/v/"+file)
	}
	return video
}

// Arguments returns what makes a program play the video. A player that is not
// known gets only the video's address.
func (v Video) Arguments(program string) (arguments []string) {
	base := strings.ToLower(filepath.Base(program))
	switch {
	case len(v.Subtitles) == 0:
	case strings.HasPrefix(base, "mpv"):
		for _, address := range v.Subtitles {
			arguments = append(arguments, "--sub-file="+address)
		}
	case strings.Contains(base, "vlc"):
		// An option with a colon follows its video, and holds for that alone.
		return []string{v.Address, ":input-slave=" + strings.Join(v.Subtitles, "#")}
	}
	return append(arguments, v.Address)
}

// Launch opens a video in mpv or VLC, which then lives on its own.
func Launch(video Video) error {
	for _, program := range []string{"mpv", "vlc"} {
		if path, err := Find(program); err == nil {
			command := exec.Command(path, video.Arguments(path)...)
			command.Env = environment()
			if err := command.Start(); err != nil {
				return err
			}
			go func() { _ = command.Wait() }() // only reaps it
			return nil
		}
	}
	return errors.New("neither mpv nor VLC is installed; install one, or give the video's address to your own player")
}
