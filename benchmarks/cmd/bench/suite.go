package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path"
	"slices"
	"strings"
	"time"

	"github.com/tsink/tsink-go/benchmarks/report"
)

// The engines. Each has a runner called run-NAME.
const (
	tsink           = report.Subject
	prometheus      = "prometheus"
	victoriametrics = "victoriametrics"
	tstorage        = "tstorage"
)

var allEngines = []string{tsink, prometheus, victoriametrics, tstorage}

// suite is rows that share their work.
type suite struct {
	name string
	// order places the suite in the table.
	order   int
	engines []string
	rows    []report.Row
	// once is for figures that do not depend on timing, or are medians already.
	once bool
	// run does one round on one engine.
	run func(*trial)
}

var suites []suite

func register(s suite) { suites = append(suites, s) }

// choose narrows the suites to the rows and engines that the patterns match.
func choose(all []suite, rows, engines string) (chosen []suite, err error) {
	rowPatterns, enginePatterns := newPatterns(rows), newPatterns(engines)
	for _, s := range all {
		s.rows = slices.DeleteFunc(slices.Clone(s.rows), func(r report.Row) bool { return !rowPatterns.match(r.ID, s.name) })
		s.engines = slices.DeleteFunc(slices.Clone(s.engines), func(engine string) bool {
			return !enginePatterns.match(engine) || !slices.ContainsFunc(s.rows, func(r report.Row) bool { return engine == tsink || r.Own == "" })
		})
		if len(s.engines) > 0 {
			chosen = append(chosen, s)
		}
	}
	return chosen, errors.Join(rowPatterns.unused("row or suite"), enginePatterns.unused("engine"))
}

// patterns tells for each pattern whether it has matched.
type patterns map[string]bool

func newPatterns(list string) patterns {
	p := patterns{}
	for pattern := range strings.SplitSeq(list, ",") {
		p[pattern] = false
	}
	return p
}

func (p patterns) match(names ...string) (found bool) {
	for pattern := range p {
		for _, name := range names {
			if ok, _ := path.Match(pattern, name); ok {
				p[pattern], found = true, true
			}
		}
	}
	return found
}

func (p patterns) unused(what string) error {
	for pattern, used := range p {
		if !used {
			return fmt.Errorf("no %s matches %q; see -list", what, pattern)
		}
	}
	return nil
}

// bench is a run under way.
type bench struct {
	options
	ctx           context.Context
	runners, work string
	table         report.Table
}

// runSuite lets the engines take turns, and another go first in each round, so that a
// drift in the machine's speed falls on all alike.
func (b *bench) runSuite(s suite) (err error) {
	b.table.Rows = append(b.table.Rows, s.rows...)
	for _, engine := range s.engines {
		if !slices.Contains(b.table.Engines, engine) {
			b.table.Engines = append(b.table.Engines, engine)
		}
	}
	rounds := b.rounds
	if s.once {
		rounds = 1
	}
	spent, failed := map[string]time.Duration{}, map[string]bool{}
	for round := range rounds {
		for turn := range s.engines {
			engine := s.engines[(round+turn)%len(s.engines)]
			tired := b.patience > 0 && engine != tsink && (spent[engine] >= b.patience || engine == tstorage && round > 0)
			if failed[engine] || tired || b.ctx.Err() != nil {
				continue
			}
			t, start := &trial{bench: b, suite: s, engine: engine, scale: b.scale, metrics: map[string]float64{}}, time.Now()
			s.run(t)
			t.finish()
			spent[engine] += time.Since(start)
			fmt.Fprintf(os.Stderr, "%-12s round %d  %-16s %5.1f s\n", s.name, round+1, engine, time.Since(start).Seconds())
			if t.err != nil {
				failed[engine], err = true, errors.Join(err, t.err)
				t.note("FAILED in suite " + s.name)
				continue
			}
			for metric, v := range t.metrics {
				b.table.Figures.Add(engine, metric, v)
			}
		}
	}
	return err
}
