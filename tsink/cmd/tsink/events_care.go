package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/tsink/tsink-go/tsink"
	"github.com/tsink/tsink-go/tsink/cmd/tsink/internal/remote"
	"github.com/tsink/tsink-go/tsink/cmd/tsink/internal/render"
	"github.com/tsink/tsink-go/tsink/cmd/tsink/internal/units"
	"github.com/tsink/tsink-go/tsink/events"
	"github.com/tsink/tsink-go/tsink/internal/timetext"
	"github.com/tsink/tsink-go/tsink/server"
)

// This file makes the commands that look after a folder cover its events. A server does
// that by itself.

func eventsIn(dir string) string { return filepath.Join(dir, "events") }

func hasEvents(dir string) bool {
	info, err := os.Stat(eventsIn(dir))
	return dir != "" && err == nil && info.IsDir()
}

// metricsOf forgives a folder that has events for having nothing else.
func metricsOf(dir string, err error) error {
	if errors.Is(err, tsink.ErrNoStore) && hasEvents(dir) {
		return nil
	}
	return err
}

func withEvents(dir string, opts []events.Option, fn func(*events.Tenants) error) error {
	set := events.NewTenants(eventsIn(dir), opts...)
	return errors.Join(fn(set), set.Close())
}

// serveWithEvents serves a single node. A replica has no folder, and so no events.
func serveWithEvents(cmd *cobra.Command, dir string, db *tsink.DB, config server.Config) error {
	if dir == "" {
		return serve(cmd, db, config)
	}
	memory, _ := units.ParseSize(cmd.Flag("query-memory-limit").Value.String()) // it has been checked, or is not given
	return withEvents(dir, []events.Option{events.WithLogger(config.Logger), events.WithQueryMemoryLimit(memory)}, func(set *events.Tenants) error {
		config.Events = set
		return serve(cmd, db, config)
	})
}

var eventsToRead = []events.Option{events.ReadOnly()}

// alsoEvents has the command, once it is defined, go on to the folder's events whatever
// became of the metrics.
func (s *store) alsoEvents(fn func(cmd *cobra.Command, dir string) error) {
	metrics := s.cmd.RunE
	s.cmd.RunE = func(cmd *cobra.Command, args []string) error {
		err := metricsOf(s.dir, metrics(cmd, args))
		if !hasEvents(s.dir) || errors.As(err, new(usageError)) || errors.Is(err, tsink.ErrLocked) {
			return err
		}
		return errors.Join(err, fn(cmd, s.dir))
	}
}

func describeEvents(set *events.Tenants) string {
	all, _ := set.Stats() // its stores have just been opened
	var sum events.Stats
	for _, s := range all {
		sum.Events, sum.Segments, sum.DiskBytes = sum.Events+s.Events, sum.Segments+s.Segments, sum.DiskBytes+s.DiskBytes
	}
	return fmt.Sprintf("%s, %s, %s", units.Plural(sum.Events, "event"), units.Plural(sum.Segments, "segment"), units.Size(sum.DiskBytes))
}

func verifyEach(ctx context.Context, set *events.Tenants) error {
	return set.Each(func(_ string, s *events.Store) error {
		_, err := s.Verify(ctx)
		return err
	})
}

func verifyEvents(cmd *cobra.Command, dir string) error {
	return withEvents(dir, eventsToRead, func(set *events.Tenants) error {
		err := verifyEach(cmd.Context(), set)
		if err == nil {
			_, err = fmt.Fprintf(cmd.OutOrStdout(), "ok: %s checked\n", describeEvents(set))
		}
		return err
	})
}

// compactEvents adds the flag for the retention of events.
func compactEvents(cmd *cobra.Command) func(*cobra.Command, string) error {
	var retention time.Duration
	parsedFlag(cmd, "event-retention", "duration", "drop events older than this (default: keep all)", timetext.ParseDuration, into(&retention))
	return func(cmd *cobra.Command, dir string) error {
		return withEvents(dir, []events.Option{events.WithManualMaintenance(), events.WithRetention(retention)}, func(set *events.Tenants) error {
			err := set.Each(func(_ string, s *events.Store) error { return s.Compact(cmd.Context()) })
			if err == nil {
				_, err = fmt.Fprintf(cmd.OutOrStdout(), "compacted events: %s\n", describeEvents(set))
			}
			return err
		})
	}
}

func repairEvents(cmd *cobra.Command, dir string) error {
	reports, err := events.NewTenants(eventsIn(dir)).Repair(cmd.Context())
	for _, name := range slices.Sorted(maps.Keys(reports)) {
		report := reports[name]
		lines := report.Actions
		for _, loss := range report.Lost {
			lines = append(lines, "lost "+loss.String())
		}
		if err == nil && len(report.Lost) == 0 {
			lines = append(lines, "no loss was found in the events of tenant "+name)
		}
		for _, line := range lines {
			fmt.Fprintln(cmd.OutOrStdout(), render.Printable(line))
		}
	}
	return err
}

// copyWithEvents has copyMetrics make a store of from in dest, and adds the events. Those
// of a snapshot are verified before anything is made.
func copyWithEvents(cmd *cobra.Command, from, dest string, verify bool, copyMetrics func() error) error {
	if hasEvents(dest) && from != "" {
		return fmt.Errorf("%s is not empty: %w", dest, fs.ErrExist)
	} else if !hasEvents(from) {
		return copyMetrics()
	}
	return withEvents(from, eventsToRead, func(set *events.Tenants) error {
		_, err := set.Stats() // opens them all
		if err == nil && verify {
			err = verifyEach(cmd.Context(), set)
		}
		if err != nil {
			return err
		}
		if err = copyMetrics(); errors.Is(err, tsink.ErrNoStore) {
			err = checkDestination(from, dest)
		}
		if err != nil {
			return err
		}
		return set.Snapshot(cmd.Context(), eventsIn(dest))
	})
}

// checkDestination is what the engine would have checked, had there been metrics.
func checkDestination(from, dest string) error {
	inner, err := filepath.Abs(dest)
	outer, outerErr := filepath.Abs(from)
	if rel, _ := filepath.Rel(outer, inner); filepath.IsLocal(rel) {
		return fmt.Errorf("%s is inside the store", dest)
	}
	entries, _ := os.ReadDir(dest) // a missing folder is made
	if slices.ContainsFunc(entries, func(e fs.DirEntry) bool { return !strings.HasPrefix(e.Name(), ".") && e.Name() != "lost+found" }) {
		return fmt.Errorf("%s is not empty: %w", dest, fs.ErrExist)
	}
	return cmp.Or(err, outerErr)
}

// eventStats describes the events of each tenant.
func (s *store) eventStats() (stats map[string]events.Stats, err error) {
	if s.url != nil {
		err = s.call(func(c *remote.Client) error { stats, err = c.EventStats(s.cmd.Context()); return err })
	} else if hasEvents(s.dir) {
		err = withEvents(s.dir, eventsToRead, func(set *events.Tenants) error { stats, err = set.Stats(); return err })
	}
	return stats, err
}

func printEventStats(w io.Writer, all map[string]events.Stats) error {
	var b strings.Builder
	for _, tenant := range slices.Sorted(maps.Keys(all)) {
		s, whose := all[tenant], ""
		if tenant != events.DefaultTenant {
			whose = " of tenant " + render.Printable(tenant)
		}
		fmt.Fprintf(&b, "%-14s %s%s, %s in %s\n", "events", units.Count(s.Events), whose, units.Size(s.DiskBytes), units.Plural(s.Segments, "segment"))
		for _, t := range s.Types {
			if fmt.Fprintf(&b, "  %-12s %s", render.Printable(t.Name), units.Count(t.Events)); t.Events > 0 {
				fmt.Fprintf(&b, ", from %s to %s", t.First.Format(time.RFC3339), t.Last.Format(time.RFC3339))
			}
			b.WriteByte('\n')
		}
		if s.Problem != "" {
			fmt.Fprintf(&b, "  %-12s %s\n", "problem", render.Printable(s.Problem))
		}
	}
	_, err := io.WriteString(w, b.String())
	return err
}
