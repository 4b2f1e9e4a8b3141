package main

import (
	"github.com/spf13/cobra"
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
	store.withOpenFlags()

	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		if err := points.check(); err != nil {
			return err
		}
		return store.reach(store.read, func(db backend) error {
			return show(cmd, selected(cmd.Context(), db, points.query(db.Precision())), as)
		})
	}
	return cmd
}
