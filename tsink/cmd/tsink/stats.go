package main

import (
	"encoding/json"

	"github.com/spf13/cobra"

	"github.com/tsink/tsink-go/tsink"
	"github.com/tsink/tsink-go/tsink/cmd/tsink/internal/render"
)

func statsCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "stats -d DIR",
		Short: "Show how much a store holds",
		Example: `  tsink stats -d data
  tsink stats -d data --json | jq .points`,
		Args: cobra.NoArgs,
	}
	store := storeFlags(cmd)
	asJSON := cmd.Flags().Bool("json", false, "every counter, as JSON")
	store.withOpenFlags()

	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		return store.read(func(db *tsink.DB) error {
			if !*asJSON {
				return render.Stats(cmd.OutOrStdout(), db.Stats())
			}
			out := json.NewEncoder(cmd.OutOrStdout())
			out.SetIndent("", "  ")
			return out.Encode(db.Stats())
		})
	}
	return cmd
}
