package main

import (
	"errors"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/tsink/tsink-go/tsink"
	"github.com/tsink/tsink-go/tsink/cmd/tsink/internal/render"
	"github.com/tsink/tsink-go/tsink/cmd/tsink/internal/units"
)

func verifyCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "verify -d DIR",
		Short:   "Check every checksum and invariant, changing nothing",
		Example: "  tsink verify -d data",
		Args:    cobra.NoArgs,
	}
	store := storeFlags(cmd).withOpenFlags()

	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		return store.reach(store.read, func(db backend) error {
			report, err := db.Verify(cmd.Context())
			if local, ok := db.(*tsink.DB); ok { // a server counts them itself
				report.Points += local.Stats().Memory.BufferPoints
			}
			for _, problem := range report.Problems {
				fmt.Fprintln(cmd.ErrOrStderr(), render.PrintableLines(problem.Error()))
			}
			if len(report.Problems) > 0 {
				return summarizeProblems(report.Problems, store.name())
			}
			if err == nil {
				_, err = fmt.Fprintf(cmd.OutOrStdout(), "ok: %s, %s series, %s, %s, %s checked\n",
					units.Plural(report.Segments, "segment"), units.Count(report.Series),
					units.Plural(report.Chunks, "chunk"), units.Plural(report.Points, "point"), units.Size(report.Bytes))
			}
			return err
		})
	}
	store.alsoEvents(verifyEvents)
	return cmd
}

// summarizeProblems calls only damage corrupt: a bucket that does not answer may hold all its data.
func summarizeProblems(problems []error, store string) error {
	unavailable := 0
	for _, problem := range problems {
		if errors.Is(problem, tsink.ErrUnavailable) {
			unavailable++
		}
	}
	switch damaged := len(problems) - unavailable; {
	case damaged == 0:
		return fmt.Errorf("no damage was found in %s, but %s could not be checked: %w", store, units.Plural(unavailable, "part"), tsink.ErrUnavailable)
	case unavailable > 0:
		return fmt.Errorf("%s in %s, and %s could not be reached: %w", units.Plural(damaged, "problem"), store, units.Plural(unavailable, "part"), tsink.ErrCorrupt)
	default:
		return fmt.Errorf("%s in %s: %w", units.Plural(damaged, "problem"), store, tsink.ErrCorrupt)
	}
}
