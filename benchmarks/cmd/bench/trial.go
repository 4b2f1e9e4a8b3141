package main

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"math"
	"os"
	"os/exec"
	"path/filepath"
	"slices"

	"github.com/tsink/tsink-go/benchmarks/report"
	"github.com/tsink/tsink-go/benchmarks/runner"
	"github.com/tsink/tsink-go/benchmarks/workload"
)

// trial is one round of a suite on one engine. It remembers its first error, after
// which its steps do nothing.
type trial struct {
	*bench
	suite   suite
	engine  string
	scale   float64
	metrics map[string]float64
	// store is the name of the step that made the present store.
	store string
	err   error
}

// wants reports whether any of these rows was chosen.
func (t *trial) wants(ids ...string) bool {
	return slices.ContainsFunc(t.suite.rows, func(r report.Row) bool { return slices.Contains(ids, r.ID) })
}

// scaled returns n at the scale of the trial, and at least 1.
func (t *trial) scaled(n int) int { return max(1, int(math.Round(float64(n)*t.scale))) }

func (t *trial) note(text string) { t.table.Notes = append(t.table.Notes, t.engine+" "+text+".") }

// shrinkForTstorage spares the minutes and gigabytes that tstorage would need for a
// full workload. It reports whether it did: figures that grow with the data are then void.
func (t *trial) shrinkForTstorage() bool {
	if t.engine != tstorage {
		return false
	}
	t.scale /= 30
	t.note("gets at most ten minutes of a thirtieth of fleet, and a thirtieth of wide, so its memory, opening and size there are left out")
	return true
}

func (t *trial) forget(metrics ...string) {
	for _, name := range metrics {
		delete(t.metrics, name)
	}
}

func (t *trial) storeDir() string { return filepath.Join(t.work, "store") }

// start is step on a new, empty store.
func (t *trial) start(name string, job runner.Job) {
	t.finish()
	t.store, t.err = name, errors.Join(t.err, os.Mkdir(t.storeDir(), 0o755))
	t.step(name, job)
}

// finish puts the store away.
func (t *trial) finish() {
	if t.store != "" && t.keep != "" {
		kept := filepath.Join(t.keep, t.engine+"-"+t.store)
		t.err = errors.Join(t.err, os.MkdirAll(t.keep, 0o755), os.RemoveAll(kept), os.Rename(t.storeDir(), kept))
	}
	t.store, t.err = "", errors.Join(t.err, os.RemoveAll(t.storeDir()))
}

// step does a job in a new process, on the present store, and records each of its
// metrics as name.metric.
func (t *trial) step(name string, job runner.Job) {
	if t.err != nil {
		return
	}
	job.Dir, job.Data, job.Cache, job.Scale = t.storeDir(), t.data, t.work, t.scale
	if t.engine == tsink && t.cpuProfile != "" {
		job.CPUProfile = t.cpuProfile + "." + name
	}
	if t.engine == tsink && t.memProfile != "" {
		job.MemProfile = t.memProfile + "." + name
	}
	result, err := t.execute(job)
	if err != nil {
		t.err = fmt.Errorf("%s, step %s (%s): %w", t.engine, name, job.Kind, err)
		return
	}
	if t.verbose {
		for _, metric := range slices.Sorted(maps.Keys(result.Metrics)) {
			fmt.Fprintf(os.Stderr, "  %s %s.%s %.4g\n", t.engine, name, metric, result.Metrics[metric])
		}
	}
	for metric, v := range result.Metrics {
		t.metrics[name+"."+metric] = v
	}
	for _, note := range result.Notes {
		t.note(note)
	}
}

func (t *trial) execute(job runner.Job) (result runner.Result, err error) {
	input, err := json.Marshal(job)
	if err != nil {
		return result, err
	}
	cmd := exec.CommandContext(t.ctx, filepath.Join(t.runners, "run-"+t.engine))
	cmd.Stdin, cmd.Stderr = bytes.NewReader(input), os.Stderr
	output, err := cmd.Output()
	// A runner that kills itself has printed its result first.
	if err != nil && (!job.Ingest.Kill || len(output) == 0) {
		return result, err
	}
	return result, json.Unmarshal(output, &result)
}

// ingest starts a store with a job of that kind.
func (t *trial) ingest(name string, job runner.Job) {
	job.Kind = "ingest"
	if job.Ingest.Writers == 0 {
		job.Ingest.Writers, job.Ingest.Batch = 2, 1000
	}
	t.start(name, job)
}

// compact merges the store that job made, and records name.size in bytes a point.
func (t *trial) compact(name string, job runner.Job) {
	t.step(name, runner.Job{Kind: "compact", Workload: job.Workload, Config: runner.Config{Goal: job.Config.Goal}})
	t.metrics[name+".size"] = t.metrics[name+".bytes"] / t.metrics[name+".points"]
}

// read opens and checks the store that job made, and times the reads. Every peer gets
// its settings for speed.
func (t *trial) read(name string, job runner.Job, reads ...string) {
	t.step(name, runner.Job{Kind: "read", Workload: job.Workload, Reads: reads})
}

// verify is read for a store that no row times a read on.
func (t *trial) verify(name string, job runner.Job) {
	if t.check {
		t.read(name, job)
	}
}

// ingestChecked is ingest and verify.
func (t *trial) ingestChecked(name string, job runner.Job) {
	t.ingest(name, job)
	t.verify(name, job)
}

func (t *trial) fleet(hosts int) workload.Spec {
	return workload.Spec{Name: "fleet", Hosts: t.scaled(hosts)}
}
