package main

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/copacc/copacc/internal/accesslog"
	"github.com/copacc/copacc/internal/cli"
	"github.com/copacc/copacc/internal/model/cost"
	"github.com/copacc/copacc/internal/report"
	"github.com/copacc/copacc/internal/scenario"
	"github.com/copacc/copacc/internal/settings"
	"github.com/copacc/copacc/internal/sim"
	"github.com/copacc/copacc/internal/units"
)

// whatIf is what plan and simulate do when they are given access logs.
type whatIf struct {
	replay          bool
	page, scheme    string
	bitrate         units.Rate
	disk, workAhead units.Size
	proxyPercent    float64
}

var whatIfFlags = []string{"report", "scheme", "bitrate", "cache", "work-ahead", "proxy-percent"}

const defaultReport = "copacc-report.html"

// withReportFile gives the default file to a --report that has none. The flag
// library cannot leave a value optional and still take it as the next argument.
func withReportFile(args []string) []string {
	completing := slices.Contains(args, cobra.ShellCompRequestCmd) || slices.Contains(args, cobra.ShellCompNoDescRequestCmd)
	if i := slices.Index(args, "--report"); i >= 0 && !completing && (i == len(args)-1 || strings.HasPrefix(args[i+1], "--")) {
		return slices.Insert(slices.Clone(args), i+1, defaultReport)
	}
	return args
}

func (w *whatIf) addFlags(cmd *cobra.Command) {
	w.bitrate, w.workAhead = 4*units.Mbit, 256*units.MiB
	flags := cmd.Flags()
	flags.StringVar(&w.page, "report", defaultReport, "for logs: the HTML `FILE` to write")
	flags.StringVar(&w.scheme, "scheme", cost.UPatch.String(), "for logs: the `SCHEME` by which viewers share streams")
	flags.Var(&w.bitrate, "bitrate", "for logs: the bitrate of titles whose log lines do not show one")
	flags.Var(&w.disk, "cache", "for logs: one more size of disk to try")
	if w.replay {
		flags.Var(&w.workAhead, "work-ahead", "for logs: what each viewer may keep ahead of playback")
		flags.Float64Var(&w.proxyPercent, "proxy-percent", 25, "for logs: the `PERCENT` of the disk that is the proxy's; peers lend the rest")
	}
}

// run deals with the call, unless it is a correct one for a scenario.
func (w *whatIf) run(cmd *cobra.Command, files []string, asJSON bool, scenarioFlags ...string) (done bool, err error) {
	if slices.ContainsFunc(files, scenario.Is) {
		if len(files) > 1 {
			return true, cli.Usage(errors.New("give one scenario, or any number of access logs"))
		}
		err := refuseFlags(cmd, whatIfFlags, "is for access logs; a scenario has its settings in its file")
		return err != nil, err
	}
	if err := refuseFlags(cmd, scenarioFlags, "is for a scenario, not for access logs"); err != nil {
		return true, err
	}
	return true, w.answer(cmd, files, asJSON)
}

// refuseFlags refuses only what was typed. The file and the variables hold
// defaults for both kinds of input.
func refuseFlags(cmd *cobra.Command, names []string, why string) error {
	typed := func(name string) bool { return cmd.Flags().Changed(name) && settings.Source(cmd.Flag(name)) == "" }
	if i := slices.IndexFunc(names, typed); i >= 0 {
		return cli.Usage(fmt.Errorf("--%s %s", names[i], why))
	}
	return nil
}

func (w *whatIf) answer(cmd *cobra.Command, files []string, asJSON bool) error {
	scheme, err := cost.ParseScheme(w.scheme)
	switch {
	case err != nil:
		return cli.Usage(fmt.Errorf("--scheme: %w", err))
	case w.bitrate <= 0:
		return cli.Usage(errors.New("--bitrate must be a rate above zero, such as 4Mbit"))
	case !(w.proxyPercent >= 0 && w.proxyPercent <= 100):
		return cli.Usage(errors.New("--proxy-percent must be a number from 0 to 100"))
	case !strings.HasPrefix(strings.ToLower(filepath.Ext(w.page)), ".htm"):
		// This keeps `--report *.log` from overwriting a log.
		return cli.Usage(fmt.Errorf("--report: %q does not end in .html", w.page))
	}
	log, err := accesslog.Read(cmd.Context(), files, w.bitrate)
	if err != nil {
		return err
	}
	savings := report.Savings{Files: files, Question: sim.Question{
		Log: log, Scheme: scheme, Replay: w.replay, WorkAhead: w.workAhead, Disk: w.disk, ProxyShare: w.proxyPercent / 100,
	}}
	if savings.Answer, err = sim.WhatIf(cmd.Context(), savings.Question); err != nil {
		return err
	}
	if asJSON {
		err = cli.PrintJSON(cmd.OutOrStdout(), savings.Summary())
	} else {
		_, err = fmt.Fprint(cmd.OutOrStdout(), savings.Text())
	}
	if err != nil {
		return err
	}
	page, err := savings.HTML()
	if err != nil {
		return err
	}
	if err := os.WriteFile(w.page, page, 0o644); err != nil {
		return fmt.Errorf("cannot write the report (%w); name another place with --report", err)
	}
	fmt.Fprintln(cmd.ErrOrStderr(), "Wrote", w.page)
	return nil
}
