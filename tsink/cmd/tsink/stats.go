package main

import (
	"cmp"
	"encoding/json"

	"github.com/spf13/cobra"

	"github.com/tsink/tsink-go/tsink"
	"github.com/tsink/tsink-go/tsink/cmd/tsink/internal/remote"
	"github.com/tsink/tsink-go/tsink/cmd/tsink/internal/render"
	"github.com/tsink/tsink-go/tsink/events"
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
		if err := metricsOf(store.dir, err); err != nil {
			return err
		}
		byTenant, eventErr := store.eventStats()
		if eventErr != nil {
			return eventErr
		}
		if !*asJSON && err != nil {
			return printEventStats(cmd.OutOrStdout(), byTenant)
		} else if !*asJSON {
			return cmp.Or(render.Stats(cmd.OutOrStdout(), stats), printEventStats(cmd.OutOrStdout(), byTenant))
		}
		out := json.NewEncoder(cmd.OutOrStdout())
		out.SetIndent("", "  ")
		return out.Encode(struct {
			tsink.Stats
			Events map[string]events.Stats `json:"events,omitempty"`
		}{stats, byTenant})
	}
	return cmd
}
