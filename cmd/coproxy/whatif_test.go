package main

import (
	"strings"
	"testing"
)

func TestReportNeedsNoFileName(t *testing.T) {
	for typed, want := range map[string]string{
		"simulate a.log --report":        "simulate a.log --report copacc-report.html",
		"simulate --report --json a.log": "simulate --report copacc-report.html --json a.log",
		"simulate a.log --report b.html": "simulate a.log --report b.html",
		"__complete simulate --report":   "__complete simulate --report",
	} {
		if got := strings.Join(withReportFile(strings.Fields(typed)), " "); got != want {
			t.Errorf("%q became %q", typed, got)
		}
	}
}
