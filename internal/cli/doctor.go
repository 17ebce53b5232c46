package cli

import (
	"errors"
	"fmt"
	"io"
	"slices"

	"github.com/spf13/cobra"

	"github.com/copacc/copacc/internal/api"
	"github.com/copacc/copacc/internal/datadir"
	"github.com/copacc/copacc/internal/doctor"
	"github.com/copacc/copacc/internal/name"
	"github.com/copacc/copacc/internal/settings"
	"github.com/copacc/copacc/internal/units"
)

const (
	doctorName  = "doctor"
	mendSetting = "mend that setting"
)

// Stopped makes a program's own checks while its daemon is not running. sound
// tells whether the data directory holds an identity.
type Stopped func(cmd *cobra.Command, names []string, sound bool) []api.Finding

// DoctorCommand returns the command that checks a daemon's surroundings.
// The daemon's PreRunE checks its flags.
func DoctorCommand(daemon *cobra.Command, long, example string, stopped Stopped) *cobra.Command {
	var asJSON bool
	cmd := &cobra.Command{
		Use: doctorName + " [LIBRARY/PATH...]", Short: "Check the set-up, and say what to do", Example: example, ValidArgsFunction: CompleteName,
		Long: long + "\n\nThe flags count only while no daemon runs. A problem makes the exit status 1; a warning does not.",
		RunE: func(cmd *cobra.Command, names []string) error {
			for _, typed := range names {
				if _, err := name.Argument(typed); err != nil {
					return Usage(err)
				}
			}
			findings, asJSON := examine(cmd, daemon, names, stopped), asJSON // Try overwrites the flags
			diagnosis := doctor.Conclude(withRefusals(findings, Config(cmd).Try(cmd.Root())))
			for i, f := range diagnosis.Findings {
				diagnosis.Findings[i].What = redact(f.What)
			}
			if !asJSON {
				printFindings(cmd.OutOrStdout(), diagnosis.Findings)
			} else if err := PrintJSON(cmd.OutOrStdout(), diagnosis); err != nil {
				return err
			}
			if !diagnosis.OK {
				return errors.New("the doctor found a problem")
			}
			return nil
		},
	}
	cmd.Flags().BoolVar(&asJSON, "json", false, "print one JSON object")
	ShareFlags(cmd, daemon, "cache", "http", "listen", "advertise")
	return cmd
}

func examine(cmd, daemon *cobra.Command, names []string, stopped Stopped) []api.Finding {
	program, dir, file := cmd.Root().Name(), DataDir(cmd), Config(cmd)
	findings := []api.Finding{doctor.Configuration.Fine("there is no file, so flags, variables and defaults apply")}
	wrong := file.Apply(daemon)
	if wrong == nil {
		wrong = daemon.PreRunE(daemon, nil)
	}
	if wrong != nil {
		findings[0] = doctor.Configuration.Failure(settings.Blame(daemon, wrong), mendSetting)
	} else if file.Path != "" {
		findings[0] = doctor.Configuration.Fine("read %s", file.Path)
	} else if file.Closed != "" {
		findings[0] = doctor.Configuration.Warning("this user cannot read "+file.Closed, "use sudo to check the system's service")
	}

	d, err := FindDaemon(cmd)
	data, sound := doctor.Directory(dir, program, err == nil)
	findings = append(findings, data...)
	if err == nil {
		diagnosis, err := Post[api.Diagnosis](cmd, "/api/doctor", api.DoctorRequest{Names: names})
		if err != nil {
			return append(findings, doctor.Daemon.Failure(err, "restart it"))
		}
		return slices.Concat(findings, []api.Finding{doctor.Daemon.Fine("%s runs at %s", program, d.URL)}, diagnosis.Findings)
	}

	if errors.Is(err, datadir.ErrNotRunning) {
		cache := api.Cache{Limit: int64(*daemon.Flag("cache").Value.(*units.Size))}
		findings = append(findings, doctor.Disk(dir, cache), doctor.Daemon.Warning(program+" is not running", fmt.Sprintf("start its service, or run '%s'", daemon.CommandPath())))
	} else if doctor.Conclude(data).OK {
		findings = append(findings, doctor.Daemon.Failure(err, ""))
	}
	if wrong == nil {
		listen, _ := daemon.Flags().GetStringArray("listen") // Register has added it
		advertise, _ := daemon.Flags().GetStringArray("advertise")
		findings = append(append(findings, doctor.Ports(daemon.Flag("http").Value.String(), listen)...), doctor.Listening(listen, advertise))
	}
	return append(findings, stopped(cmd, names, sound)...)
}

// withRefusals adds wrong values to the first finding, which is on the
// configuration, or puts them in its place if that is no problem.
func withRefusals(findings []api.Finding, refusals []error) []api.Finding {
	if len(refusals) == 0 {
		return findings
	}
	var problems []api.Finding
	if findings[0].Level == api.Problem {
		problems = append(problems, findings[0])
	}
	for _, err := range refusals {
		if problem := doctor.Configuration.Failure(err, mendSetting); !slices.Contains(problems, problem) {
			problems = append(problems, problem)
		}
	}
	return append(problems, findings[1:]...)
}

func printFindings(w io.Writer, findings []api.Finding) {
	for _, f := range findings {
		fmt.Fprintf(w, "%-9s%-15s%s\n", f.Level, f.Topic, Printable(f.What))
		if f.Advice != "" {
			fmt.Fprintf(w, "%24sTo do: %s\n", "", Printable(f.Advice))
		}
	}
}
