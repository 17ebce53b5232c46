package main

import (
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/copacc/copacc/internal/api"
	"github.com/copacc/copacc/internal/cli"
	"github.com/copacc/copacc/internal/units"
)

const (
	moment = "Monday 2 January 15:04"
	// A job that is waited for is looked at every pollEvery, and shown every showEvery.
	pollEvery = 500 * time.Millisecond
	showEvery = 5 * time.Second
)

func progressOf(job api.Job) string {
	about := map[bool]string{true: "about "}[job.Estimated]
	text := fmt.Sprintf("%s, %v of %s%v cached", job.State, units.Size(job.Held), about, units.Size(job.Size))
	if !job.Expected.IsZero() {
		text += ", expected " + job.Expected.Local().Format(moment)
	}
	return text
}

func printJob(w io.Writer, job api.Job) {
	fmt.Fprintf(w, "Job %d: %s by %s\n  %s\n", job.ID, cli.Printable(strings.Join(job.Names, ", ")), job.By.Local().Format(moment), progressOf(job))
}

func listJobs(cmd *cobra.Command, asJSON bool) error {
	list, err := cli.Get[api.Jobs](cmd, "/api/jobs")
	if err != nil {
		return err
	} else if asJSON {
		return cli.PrintJSON(cmd.OutOrStdout(), list)
	}
	for _, job := range list.Jobs {
		if printJob(cmd.OutOrStdout(), job); job.Problem != "" {
			fmt.Fprintf(cmd.OutOrStdout(), "  problem: %s\n", cli.Printable(job.Problem))
		}
	}
	if len(list.Jobs) == 0 {
		fmt.Fprintln(cmd.ErrOrStderr(), "There are no prefetch jobs. Add one with --by.")
	}
	return nil
}

// addJob fails if the job will not be ready in time, though the proxy goes on with it.
func addJob(cmd *cobra.Command, names []string, by string, wait, asJSON bool) error {
	deadline, err := units.ParseDeadline(by, time.Now())
	if err != nil {
		return cli.Usage(fmt.Errorf("--by: %w", err))
	}
	job, err := cli.Post[api.Job](cmd, "/api/jobs", api.JobRequest{Names: names, By: deadline})
	if err == nil && wait {
		job, err = awaitJob(cmd, job)
	}
	if err != nil {
		return err
	}
	if asJSON {
		err = cli.PrintJSON(cmd.OutOrStdout(), job)
	} else {
		printJob(cmd.OutOrStdout(), job)
	}
	if job.Problem != "" {
		return fmt.Errorf("this will not be ready in time: %s.\nThe proxy fetches what it can; 'coproxy prefetch --cancel %d' stops it", cli.Printable(job.Problem), job.ID)
	} else if job.State != api.JobReady {
		fmt.Fprintln(cmd.ErrOrStderr(), "The proxy goes on by itself, also after a restart. 'coproxy prefetch --list' shows how far it is.")
	}
	return err
}

// awaitJob shows a job's progress until it is ready or has a problem.
func awaitJob(cmd *cobra.Command, job api.Job) (api.Job, error) {
	for shown := (time.Time{}); job.State != api.JobReady && job.Problem == ""; {
		if time.Since(shown) >= showEvery {
			fmt.Fprintln(cmd.ErrOrStderr(), progressOf(job))
			shown = time.Now()
		}
		time.Sleep(pollEvery)
		list, err := cli.Get[api.Jobs](cmd, "/api/jobs")
		if err != nil {
			return job, err
		}
		at := slices.IndexFunc(list.Jobs, func(other api.Job) bool { return other.ID == job.ID })
		if at < 0 {
			return job, errors.New("the job has been cancelled")
		}
		job = list.Jobs[at]
	}
	return job, nil
}
