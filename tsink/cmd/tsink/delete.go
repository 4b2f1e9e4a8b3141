package main

import (
	"fmt"

	"github.com/spf13/cobra"

	"github.com/tsink/tsink-go/tsink"
	"github.com/tsink/tsink-go/tsink/cmd/tsink/internal/units"
)

func deleteCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "delete -d DIR --match SELECTOR",
		Short: "Delete series, or a range of their points",
		Long: `Delete hides the points at once and for good; compact frees their space.
Export with the same flags shows what would go.`,
		Example: `  tsink delete -d data --match '{env="dev"}'
  tsink delete -d data --match cpu --to -30d`,
		Args: cobra.NoArgs,
	}
	store := storeFlags(cmd)
	points := rangeFlags(cmd).withMatchFlag()
	must(cmd.MarkFlagRequired("match"))
	inexact := cmd.Flags().Bool("inexact", false, "drop a rollup's bucket whole if the range cuts it and its raw points have expired")
	store.withMaintenanceFlags()

	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		if len(points.matchers) == 0 {
			return misuse(`--match selects nothing in particular; to delete every series, say '{__name__=~".+"}'`)
		}
		if err := points.checkUnits(); err != nil {
			return misuse("%w", err)
		}
		if err := points.check(); err != nil {
			return err
		}
		if *inexact && store.url != nil {
			return misuse("--inexact needs -d; on a server, widen --from and --to to whole buckets")
		} else if *inexact {
			store.add(tsink.WithInexactDeletes())
		}
		var series int
		err := store.reach(store.change, func(db backend) (err error) {
			series, err = db.Delete(cmd.Context(), points.query(db.Precision()))
			return err
		})
		if err == nil {
			_, err = fmt.Fprintf(cmd.OutOrStdout(), "deleted from %s series\n", units.Count(series))
		}
		return err
	}
	return cmd
}
