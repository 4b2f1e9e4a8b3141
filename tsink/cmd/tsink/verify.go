package main

import (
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
			for _, problem := range report.Problems {
				fmt.Fprintln(cmd.ErrOrStderr(), render.PrintableLines(problem.Error()))
			}
			if n := len(report.Problems); n > 0 {
				return fmt.Errorf("%s in %s: %w", units.Plural(n, "problem"), store.name(), tsink.ErrCorrupt)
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
