package main

import (
	"encoding/json"

	"github.com/spf13/cobra"

	"github.com/tsink/tsink-go/tsink"
	"github.com/tsink/tsink-go/tsink/cmd/tsink/internal/remote"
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
		var stats tsink.Stats
		err := store.either(store.read,
			func(db *tsink.DB) error { stats = db.Stats(); return nil },
			func(server *remote.Client) (err error) { stats, err = server.Stats(cmd.Context()); return err })
		if err != nil {
			return err
		}
		if !*asJSON {
			return render.Stats(cmd.OutOrStdout(), stats)
		}
		out := json.NewEncoder(cmd.OutOrStdout())
		out.SetIndent("", "  ")
		return out.Encode(stats)
	}
	return cmd
}
