package main

import (
	"strings"
	"testing"

	"github.com/tsink/tsink-go/benchmarks/runner"
	"github.com/tsink/tsink-go/benchmarks/workload"
)

func TestJobsReportTheirFiguresAndNoticeLostPoints(t *testing.T) {
	for _, byHandle := range []bool{false, true} {
		job := runner.Job{
			Dir: t.TempDir(), Workload: workload.Spec{Name: "wide", Series: 300, Steps: 20},
			Ingest: runner.Ingest{Writers: 2, Batch: 100, ByHandle: byHandle}, Reads: []string{"scan", "parallel", "narrow", "regexp"},
		}
		for _, step := range []string{"ingest rate p99", "compact bytes", "read open scan parallel narrow regexp", "aggregate aggregate", "codec bits encode decode"} {
			words := strings.Fields(step)
			job.Kind = words[0]
			result, err := runner.Do(engine, job)
			if err != nil {
				t.Fatalf("%s: %v", job.Kind, err)
			}
			for _, metric := range words[1:] {
				if _, ok := result.Metrics[metric]; !ok {
					t.Errorf("%s reports no %s", job.Kind, metric)
				}
			}
		}
		job.Kind, job.Workload.Steps = "read", 21
		if _, err := runner.Do(engine, job); err == nil || !strings.Contains(err.Error(), "6000 for 6300") {
			t.Errorf("reading a store that lacks a step gave %v", err)
		}
	}
}
