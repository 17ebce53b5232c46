package player

import (
	"context"
	"os"
	"os/exec"
	"slices"
	"strings"
	"time"
)

// DisplayVariables tell a program which desktop to open its window on.
var DisplayVariables = []string{"DISPLAY", "WAYLAND_DISPLAY", "XAUTHORITY", "XDG_SESSION_TYPE", "XDG_CURRENT_DESKTOP"}

// environment returns the variables for a player. A systemd unit starts before the
// desktop and outlasts it, so it asks systemd for the present display.
func environment() []string {
	variables := os.Environ()
	if os.Getenv("INVOCATION_ID") == "" {
		return variables
	}
	ctx, cancel := context.WithTimeout(context.Background(), 5*time.Second)
	defer cancel()
	shown, _ := exec.CommandContext(ctx, "systemctl", "--user", "show-environment").Output() // the unit's own are the next best
	for line := range strings.Lines(string(shown)) {
		name, value, _ := strings.Cut(strings.TrimSpace(line), "=")
		if quoted, special := strings.CutPrefix(value, "$'"); special {
			value = strings.NewReplacer(`\'`, `'`, `\\`, `\`).Replace(strings.TrimSuffix(quoted, "'"))
		}
		if slices.Contains(DisplayVariables, name) {
			variables = append(variables, name+"="+value)
		}
	}
	return variables
}
