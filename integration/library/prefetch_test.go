package library

import (
	"encoding/json"
	"strings"
	"testing"

	"github.com/copacc/copacc/integration/rig"
	"github.com/copacc/copacc/internal/api"
	"github.com/copacc/copacc/internal/testenv"
)

func TestAFolderIsMadeReadyByADeadlineAcrossACrash(t *testing.T) {
	t.Parallel()
	library := rig.NewLibrary(t)
	films := map[string][]byte{}
	for i, file := range []string{"week/a.bin", "week/deeper/b.bin"} {
		films[file] = library.Put(file, testenv.Bytes(byte(i), 2*mib))
	}
	library.Put("term/huge.bin", make([]byte, 9*mib))
	hub := rig.StartProxy(t, "--origin", library.Flag(), "--cache", "8MiB", "--uplink", "4Mbit")
	for problem, args := range map[string][]string{
		"the caches have 8MiB": {"--by", "Monday 08:00", "films/term/"}, "is not a time": {"--by", "soon", "films/week/"}, "films/none": {"--by", "1h", "films/none/"},
	} {
		if result := hub.Run(append([]string{"prefetch"}, args...)...); result.Status == 0 || !strings.Contains(result.Stderr, problem) {
			t.Errorf("%v gives %+v, want %q", args, result, problem)
		}
	}
	hub.Must("prefetch", "--cancel", "1")
	var job api.Job
	if err := json.Unmarshal([]byte(hub.Must("prefetch", "--by", "24h", "--json", "films/week")), &job); err != nil || job.Files != 2 {
		t.Fatalf("the job is %+v: %v", job, err)
	}
	hub.Kill()
	hub.Start()
	testenv.Eventually(t, "the folder is ready", func() bool {
		jobs := rig.GetJSON[api.Jobs](t, hub.URL+"/api/jobs").Jobs
		return len(jobs) == 1 && jobs[0].State == api.JobReady
	})
	if list := hub.Must("prefetch", "--list"); !strings.Contains(list, "ready, 4MiB of 4MiB cached") {
		t.Errorf("the list is %q", list)
	}
	library.Close()
	hub.Stop()
	hub.Start()
	testenv.Eventually(t, "it is still ready after a restart without the origin", func() bool {
		return strings.Contains(hub.Must("prefetch", "--list"), "ready, 4MiB of 4MiB cached")
	})
	for file, film := range films {
		rig.Expect(t, rig.Video(hub.URL, file), film)
	}
}
