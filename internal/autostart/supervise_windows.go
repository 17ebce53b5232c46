package autostart

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"time"
	"unsafe"

	"github.com/gofrs/flock"
	"golang.org/x/sys/windows"
	"golang.org/x/sys/windows/registry"

	"github.com/copacc/copacc/internal/logfile"
)

const (
	// machineKey is written by the MSI. Each value is a setting for all users, such as join.
	machineKey   = `Software\COPACC\copeer`
	restartAfter = 10 * time.Second
)

// installed returns the user's own service, or else the computer's with its settings as variables.
func installed() (r record, variables []string, err error) {
	if r, _ = load(); len(r.Args) > 0 { // a damaged record is none
		return r, nil, nil
	}
	key, err := registry.OpenKey(registry.LOCAL_MACHINE, machineKey, registry.QUERY_VALUE)
	if err != nil {
		return r, nil, errors.New("the service is not installed; run 'copeer service install'")
	}
	defer key.Close()
	names, err := key.ReadValueNames(0)
	for _, setting := range names {
		if value, _, err := key.GetStringValue(setting); err == nil && value != "" {
			variables = append(variables, strings.ToUpper(name+"_"+strings.ReplaceAll(setting, "-", "_"))+"="+value)
		}
	}
	program, errProgram := os.Executable()
	return record{Service: Service{Program: program}}, variables, cmp.Or(err, errProgram)
}

func hidden(program string, args ...string) *exec.Cmd {
	command := exec.Command(program, args...)
	command.Dir = filepath.Dir(program)
	command.SysProcAttr = &syscall.SysProcAttr{CreationFlags: windows.CREATE_NO_WINDOW | windows.CREATE_NEW_PROCESS_GROUP}
	return command
}

// Supervise runs the peer, keeps its log, and starts it again when it fails. It
// returns at once if the user has a supervisor already.
func Supervise(ctx context.Context) (err error) {
	log := &logfile.Writer{Path: file("service.log")}
	defer func() {
		if err != nil {
			fmt.Fprintln(log, name+":", err)
		}
	}()
	if err := os.MkdirAll(file(""), 0o700); err != nil {
		return err
	}
	lock := flock.New(file("service.lock"))
	if locked, err := lock.TryLock(); !locked {
		return err
	}
	defer lock.Close()
	r, variables, err := installed()
	if err != nil {
		return err
	}
	r.PID = windows.GetCurrentProcessId()
	var ended, kernel, user windows.Filetime
	if err := cmp.Or(windows.GetProcessTimes(windows.CurrentProcess(), &r.Created, &ended, &kernel, &user), endChildrenWithThis()); err != nil {
		return err
	}
	if err := r.save(); err != nil {
		fmt.Fprintln(log, name+":", err) // the peer can run on a full disk
	}
	if len(r.Args) == 0 {
		r.Args = []string{"run"}
	}
	for {
		peer := hidden(r.Program, r.Args...)
		peer.Env, peer.Stdout, peer.Stderr = append(variables, os.Environ()...), log, log
		err := peer.Run()
		if err == nil {
			return nil
		}
		fmt.Fprintf(log, "%s: the peer has ended (%v), and starts again in %v\n", time.Now().Format(time.RFC3339), err, restartAfter)
		select {
		case <-time.After(restartAfter):
		case <-ctx.Done():
			return nil
		}
	}
}

// endChildrenWithThis puts the process in a job that ends with it.
func endChildrenWithThis() error {
	job, err := windows.CreateJobObject(nil, nil)
	if err != nil {
		return err
	}
	var limits windows.JOBOBJECT_EXTENDED_LIMIT_INFORMATION
	limits.BasicLimitInformation.LimitFlags = windows.JOB_OBJECT_LIMIT_KILL_ON_JOB_CLOSE
	if _, err := windows.SetInformationJobObject(job, windows.JobObjectExtendedLimitInformation, uintptr(unsafe.Pointer(&limits)), uint32(unsafe.Sizeof(limits))); err != nil {
		return err
	}
	return windows.AssignProcessToJobObject(job, windows.CurrentProcess())
}
