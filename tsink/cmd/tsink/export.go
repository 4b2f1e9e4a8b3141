package main

import (
	"cmp"
	"context"
	"slices"

	"github.com/spf13/cobra"

	"github.com/tsink/tsink-go/tsink"
	"github.com/tsink/tsink-go/tsink/internal/rolledup"
)

func exportCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "export -d DIR",
		Short: "Write stored series to standard output",
		Long: `Export writes series in a form that import reads back. JSON Lines and CSV
lose nothing. Line protocol cannot hold NaN, infinities, bytes or histograms.`,
		Example: `  tsink export -d data | zstd > backup.jsonl.zst
  tsink export -d data --match 'cpu{host="a"}' --from -2h --format csv`,
		Args: cobra.NoArgs,
	}
	store := storeFlags(cmd)
	points := rangeFlags(cmd).withMatchFlag()
	var as format
	choiceFlag(cmd, "format", "output", map[string]format{"jsonl": asJSONL, "csv": asCSV, "lp": asLP}, into(&as))
	preset(cmd, "format", "jsonl")
	rollups := cmd.Flags().Bool("rollups", false, "also the history that only rollups still hold, as series named METRIC:ROLLUP:FUNC")
	store.withOpenFlags()

	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		if err := points.check(); err != nil {
			return err
		}
		return store.reach(store.read, func(db backend) error {
			q := points.query(db.Precision())
			if *rollups {
				return show(cmd, withRollups(cmd.Context(), db, q), as)
			}
			warnOfRollups(cmd, db, q, "--rollups exports it too")
			return show(cmd, selected(cmd.Context(), db, q), as)
		})
	}
	return cmd
}

// withRollups is the answer to q of the rollups, and then that of the raw points.
func withRollups(ctx context.Context, db tsink.Store, q tsink.Query) answer {
	raw, buckets := selected(ctx, db, q), rolledup.Select(ctx, db, q)
	series := func(yield func(*tsink.Series, error) bool) {
		for s, err := range buckets {
			if !yield(s, err) || err != nil {
				return
			}
		}
		raw.series(yield)
	}
	return answer{precision: raw.precision, series: series, labelNames: func() ([]string, error) {
		names, err := raw.labelNames()
		more, moreErr := labelNamesOf(buckets)
		return slices.Compact(slices.Sorted(slices.Values(append(names, more...)))), cmp.Or(err, moreErr)
	}}
}
