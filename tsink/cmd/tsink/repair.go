package main

import (
	"cmp"

	"github.com/spf13/cobra"

	"github.com/tsink/tsink-go/tsink"
	"github.com/tsink/tsink-go/tsink/cmd/tsink/internal/render"
)

func repairCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "repair -d DIR",
		Short: "Save what is intact in a damaged store, and list what is lost",
		Long: `Repair rewrites damaged files from their intact parts and keeps the damaged bytes
aside. It succeeds when the store is healthy again, whether or not data was lost.`,
		Example: "  tsink verify -d data || tsink repair -d data",
		Args:    cobra.NoArgs,
	}
	store := offlineFlags(cmd)

	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		options, err := store.settings(tsink.MustExist())
		if err != nil {
			return err
		}
		report, err := tsink.Repair(cmd.Context(), store.dir, options...)
		if err != nil && len(report.Actions)+len(report.Lost) == 0 {
			return err
		}
		// The losses are timestamps, and only the store knows their unit.
		var precision *tsink.Precision
		if err == nil {
			err = store.read(func(db *tsink.DB) error { precision = new(db.Precision()); return nil })
		}
		return cmp.Or(render.Repair(cmd.OutOrStdout(), report, precision), err)
	}
	store.alsoEvents(repairEvents)
	return cmd
}
