package runner

import (
	"encoding/json"
	"errors"
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"runtime"
	"runtime/pprof"
	"slices"
	"time"

	"github.com/tsink/tsink-go/benchmarks/workload"
)

// Job is the work of one process. The driver sends it as JSON on standard input.
type Job struct {
	// Kind is ingest, compact, read, codec, generate, or a name given to Register.
	Kind     string
	Workload workload.Spec
	Config   Config
	Ingest   Ingest
	// Reads lists what a read job times: scan, parallel, narrow, regexp.
	Reads []string

	// Dir holds the store, Data the recordings, and Cache their parsed form.
	Dir, Data, Cache string
	// Scale is the size of the run, 1 being full.
	Scale float64
	// CPUProfile and MemProfile, if set, begin the names of profiles.
	CPUProfile, MemProfile string
}

// Result is what a job found. The runner prints it as JSON.
type Result struct {
	Metrics map[string]float64
	Notes   []string
}

// Run is a job under way.
type Run struct {
	Job
	Result
	Engine Engine
	// Set is nil if the job names no workload.
	Set *workload.Set
}

var kinds = map[string]func(*Run) error{"ingest": ingest, "compact": compact, "read": read, "codec": codec, "generate": generate}

// Register adds a kind of job. Call it before Main.
func Register(kind string, do func(*Run) error) { kinds[kind] = do }

// Main does the job on standard input, and exits if that fails.
func Main(e Engine) {
	flag.Parse() // VictoriaMetrics insists on it
	var job Job
	if err := json.NewDecoder(os.Stdin).Decode(&job); err != nil {
		fail(fmt.Errorf("reading the job from standard input: %w", err))
	}
	result, err := Do(e, job)
	if err == nil {
		err = json.NewEncoder(os.Stdout).Encode(result)
	}
	if err != nil {
		fail(err)
	}
	if job.Ingest.Kill {
		self, err := os.FindProcess(os.Getpid())
		if err == nil {
			err = self.Kill()
		}
		if err != nil {
			fail(err)
		}
	}
}

func fail(err error) {
	fmt.Fprintln(os.Stderr, err)
	os.Exit(1)
}

// Do does a job in this process.
func Do(e Engine, job Job) (result Result, err error) {
	do, ok := kinds[job.Kind]
	if !ok {
		return result, fmt.Errorf("no job of kind %q", job.Kind)
	}
	r := &Run{Job: job, Engine: e, Result: Result{Metrics: map[string]float64{}}}
	if job.Workload.Name != "" {
		if r.Set, err = workload.Load(job.Workload, job.Data, job.Cache); err != nil {
			return result, err
		}
	}
	err = do(r)
	return r.Result, err
}

// Profile runs f after a collection, and writes the profiles that the job asks for
// under that name.
func (r *Run) Profile(name string, f func() error) error {
	runtime.GC()
	if r.CPUProfile != "" {
		file, err := os.Create(r.CPUProfile + "." + name + ".prof")
		if err != nil {
			return err
		}
		defer file.Close()
		if err := pprof.StartCPUProfile(file); err != nil {
			return err
		}
		defer pprof.StopCPUProfile()
	}
	if err := f(); err != nil {
		return err
	}
	return r.profileHeap(name)
}

func (r *Run) profileHeap(name string) error {
	if r.MemProfile == "" {
		return nil
	}
	file, err := os.Create(r.MemProfile + "." + name + ".prof")
	if err != nil {
		return err
	}
	return errors.Join(pprof.WriteHeapProfile(file), file.Close())
}

// Time returns the median seconds of f, which it calls until a third of a second has
// passed, and so at least once.
func (r *Run) Time(name string, f func() error) (seconds float64, err error) {
	var took []float64
	err = r.Profile(name, func() error {
		for begin := time.Now(); len(took) == 0 || time.Since(begin).Seconds() < min(r.Scale, 1)/3; {
			start := time.Now()
			if err := f(); err != nil {
				return err
			}
			took = append(took, time.Since(start).Seconds())
		}
		return nil
	})
	return quantile(took, 0.5), err
}

func quantile(samples []float64, q float64) float64 {
	if len(samples) == 0 {
		return 0
	}
	slices.Sort(samples)
	return samples[int(q*float64(len(samples)))]
}

// judge notes how an answer differs from the data.
func (r *Run) judge(what string, v workload.Verdict) error {
	switch {
	case v.Exact():
	case r.Engine.Exact:
		return fmt.Errorf("%s: the engine %s", what, v)
	default:
		r.Notes = append(r.Notes, fmt.Sprintf("%s on %s", v, what))
	}
	return nil
}

func (r *Run) open() (Store, error) { return r.Engine.Open(r.Dir, r.Set, r.Config) }

func (r *Run) dispose() (err error) {
	for _, name := range r.Engine.Disposable {
		err = errors.Join(err, os.RemoveAll(filepath.Join(r.Dir, name)))
	}
	return err
}
