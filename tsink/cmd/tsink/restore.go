package main

import (
	"fmt"

	"github.com/spf13/cobra"

	"github.com/tsink/tsink-go/tsink"
	"github.com/tsink/tsink-go/tsink/server"
)

func restoreCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:               "restore SNAPSHOT -d DIR",
		Short:             "Make a new store from a snapshot",
		Long:              "Restore fills DIR, which must be new or empty, and leaves the snapshot as it is.",
		Example:           "  tsink restore /backups/monday -d data",
		Args:              cobra.ExactArgs(1),
		ValidArgsFunction: completeFolder,
	}
	store := offlineFlags(cmd)

	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		options, err := store.settings()
		if err == nil {
			err = copyWithEvents(cmd, args[0], store.dir, true, func() error { return tsink.Restore(cmd.Context(), args[0], store.dir, options...) })
		}
		if err == nil {
			err = server.CopyState(cmd.Context(), stateIn(store.dir), stateIn(args[0]))
		}
		if err == nil {
			_, err = fmt.Fprintf(cmd.OutOrStdout(), "restored %s into %s\n", args[0], store.dir)
		}
		return err
	}
	return cmd
}
