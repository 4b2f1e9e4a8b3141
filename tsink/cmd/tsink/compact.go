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
	// Maintain would announce a grace period that Compact then ends.
	store.add(tsink.WithExpiryGrace(-1))
	store.presets = len(store.options)
	must(cmd.Flags().MarkHidden("expiry-grace"))

	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		if cmd.Flags().Changed("expiry-grace") {
			return misuse("compact expires at once, and takes no --expiry-grace")
		}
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
		r, gone := after.Retention, before.Points-after.Points
		if err == nil && (r.Period > 0 || len(after.RetentionRules) > 0 || r.DiskLimit > 0) && gone > before.Points/4 {
			fmt.Fprintf(cmd.ErrOrStderr(), "tsink: warning: %s of %s are gone for good\n", units.Count(gone), units.Plural(before.Points, "point"))
		}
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
