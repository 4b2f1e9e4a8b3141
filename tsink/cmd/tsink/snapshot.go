package main

import (
	"fmt"

	"github.com/spf13/cobra"

	"github.com/tsink/tsink-go/tsink"
)

func snapshotCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "snapshot -d DIR DEST",
		Short: "Make a consistent copy of a store",
		Long: `Snapshot makes DEST a store with the same content. On the same file system it
uses hard links, which take no space but are no protection against a bad disk.`,
		Example:           "  tsink snapshot -d data /backups/monday",
		Args:              cobra.ExactArgs(1),
		ValidArgsFunction: completeFolder,
	}
	store := storeFlags(cmd).withOpenFlags()

	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		err := store.change(func(db *tsink.DB) error { return db.Snapshot(cmd.Context(), args[0]) })
		if err == nil {
			_, err = fmt.Fprintf(cmd.OutOrStdout(), "snapshot of %s is in %s\n", store.dir, args[0])
		}
		return err
	}
	return cmd
}

var completeFolder = cobra.FixedCompletions(nil, cobra.ShellCompDirectiveFilterDirs)
