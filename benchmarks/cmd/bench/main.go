// Command bench runs tsink and its peers side by side, each in a process of its own,
// and prints a Markdown table of medians, ratios and targets. It finds the runners
// beside its own binary.
package main

import (
	"cmp"
	"context"
	"errors"
	"flag"
	"fmt"
	"os"
	"os/signal"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"time"

	"github.com/tsink/tsink-go/benchmarks/report"
)

type options struct {
	rows, engines          string
	rounds                 int
	scale                  float64
	patience               time.Duration
	check, list, verbose   bool
	data, dir, keep        string
	cpuProfile, memProfile string
}

func main() {
	var o options
	flag.StringVar(&o.rows, "rows", "*", "rows or suites to run, separated by commas; * matches anything")
	flag.StringVar(&o.engines, "engines", "*", "engines to run, in the same form")
	flag.IntVar(&o.rounds, "rounds", 3, "rounds to take the median of")
	flag.Float64Var(&o.scale, "scale", 1, "size of the generated workloads; targets are set for 1")
	flag.DurationVar(&o.patience, "patience", 20*time.Second, "a peer starts no further round of a suite after this much time in it; 0 is no limit")
	flag.BoolVar(&o.check, "check", true, "read each store back even if no row times a read")
	flag.BoolVar(&o.list, "list", false, "list the suites and their rows")
	flag.BoolVar(&o.verbose, "v", false, "print every figure of every job")
	flag.StringVar(&o.data, "data", os.Getenv("TSINK_DATA"), "`folder` of the recorded data; defaults to TSINK_DATA")
	flag.StringVar(&o.dir, "dir", "", "`folder` on the disk to measure; defaults to the temporary folder")
	flag.StringVar(&o.keep, "keep", "", "move the stores to this `folder`, on the same disk, instead of removing them")
	flag.StringVar(&o.cpuProfile, "cpuprofile", "", "write a CPU profile of each timed part of tsink to `prefix`.STEP.PART.prof")
	flag.StringVar(&o.memProfile, "memprofile", "", "write heap profiles likewise to `prefix`.STEP.PART.prof")
	flag.Parse()

	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt)
	err := run(ctx, o)
	stop()
	if err != nil {
		fmt.Fprintln(os.Stderr, "bench:", err)
		os.Exit(1)
	}
}

func run(ctx context.Context, o options) error {
	slices.SortStableFunc(suites, func(a, b suite) int { return cmp.Compare(a.order, b.order) })
	chosen, err := choose(suites, o.rows, o.engines)
	switch {
	case err != nil:
		return err
	case flag.NArg() > 0:
		return fmt.Errorf("unexpected argument %q; choose rows with -rows", flag.Arg(0))
	case o.rounds < 1 || !(o.scale > 0):
		return errors.New("-rounds and -scale must be positive")
	case o.cpuProfile != "" && o.cpuProfile == o.memProfile:
		return errors.New("-cpuprofile and -memprofile must differ")
	case o.list:
		list(chosen)
		return nil
	case o.data == "":
		return errors.New("no recorded data: set TSINK_DATA or -data")
	}

	self, err := os.Executable()
	if err != nil {
		return err
	}
	work, err := os.MkdirTemp(o.dir, "tsink-bench-")
	if err != nil {
		return err
	}
	defer os.RemoveAll(work)
	b := &bench{options: o, ctx: ctx, runners: filepath.Dir(self), work: work, table: report.Table{Figures: report.Figures{}}}
	start := time.Now()
	// A failure costs only its own figures, as a run is long.
	for _, s := range chosen {
		err = errors.Join(err, b.runSuite(s))
	}
	fmt.Printf("%s, %d cores, %s/%s, %s. Scale %g, median of %d, %s in all.\n\n%s",
		processor(), runtime.NumCPU(), runtime.GOOS, runtime.GOARCH, runtime.Version(),
		o.scale, o.rounds, time.Since(start).Round(time.Second), b.table.Markdown())
	return err
}

func list(chosen []suite) {
	for _, s := range chosen {
		fmt.Printf("%s (%s)\n", s.name, strings.Join(s.engines, ", "))
		for _, r := range s.rows {
			fmt.Printf("  %-28s %s\n", r.ID, r.Title)
		}
	}
}

func processor() string {
	info, _ := os.ReadFile("/proc/cpuinfo")
	for line := range strings.Lines(string(info)) {
		if name, value, _ := strings.Cut(line, ":"); strings.TrimSpace(name) == "model name" {
			return strings.TrimSpace(value)
		}
	}
	return "Unknown processor"
}
