package main

import (
	"fmt"

	"github.com/spf13/cobra"

	"github.com/tsink/tsink-go/tsink"
	"github.com/tsink/tsink-go/tsink/cmd/tsink/internal/remote"
	"github.com/tsink/tsink-go/tsink/server"
)

func snapshotCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "snapshot -d DIR DEST",
		Short: "Make a consistent copy of a store",
		Long: `Snapshot makes DEST a store with the same content. On the same file system it
uses hard links, which take no space but are no protection against a bad disk.
With --url, DEST is a name in the server's --snapshot-dir.`,
		Example:           "  tsink snapshot -d data /backups/monday",
		Args:              cobra.ExactArgs(1),
		ValidArgsFunction: completeFolder,
	}
	store := storeFlags(cmd).withOpenFlags()

	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		dest := args[0]
		err := copyWithEvents(cmd, store.dir, dest, false, func() error {
			return store.either(store.read,
				func(db *tsink.DB) error { return db.Snapshot(cmd.Context(), dest) },
				func(client *remote.Client) (err error) { dest, err = client.Snapshot(cmd.Context(), dest); return err })
		})
		if err == nil && store.url == nil {
			err = server.CopyState(cmd.Context(), stateIn(dest), stateIn(store.dir))
		}
		if err == nil {
			_, err = fmt.Fprintf(cmd.OutOrStdout(), "snapshot of %s is in %s\n", store.name(), dest)
		}
		return err
	}
	return cmd
}

var completeFolder = cobra.FixedCompletions(nil, cobra.ShellCompDirectiveFilterDirs)
