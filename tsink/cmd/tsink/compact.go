package main

import (
	"fmt"

	"github.com/spf13/cobra"

	"github.com/tsink/tsink-go/tsink"
	"github.com/tsink/tsink-go/tsink/cmd/tsink/internal/remote"
	"github.com/tsink/tsink-go/tsink/cmd/tsink/internal/units"
)

func compactCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "compact -d DIR",
		Short: "Flush, then merge segments as far as it goes",
		Example: `  tsink compact -d data
  tsink compact -d data --compression best --retention 90d`,
		Args: cobra.NoArgs,
	}
	store := storeFlags(cmd).withMaintenanceFlags()

	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		var before, after tsink.Stats
		err := store.either(store.change, func(db *tsink.DB) error {
			before = db.Stats()
			// Maintain applies retention, so that expired data is not merged first.
			err := db.Maintain(cmd.Context())
			if err == nil {
				err = db.Compact(cmd.Context())
			}
			after = db.Stats()
			return err
		}, func(server *remote.Client) (err error) {
			if before, err = server.Stats(cmd.Context()); err == nil {
				err = server.Compact(cmd.Context())
			}
			if err == nil {
				after, err = server.Stats(cmd.Context())
			}
			return err
		})
		if err == nil {
			_, err = fmt.Fprintf(cmd.OutOrStdout(), "compacted %s of %s into %s of %s\n",
				units.Plural(before.Segments, "segment"), units.Size(before.DiskBytes),
				units.Plural(after.Segments, "segment"), units.Size(after.DiskBytes))
		}
		return err
	}
	store.alsoEvents(compactEvents(cmd))
	return cmd
}
