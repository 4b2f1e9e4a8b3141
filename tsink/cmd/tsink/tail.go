package main

import (
	"cmp"
	"strconv"

	"github.com/spf13/cobra"

	"github.com/tsink/tsink-go/tsink"
	"github.com/tsink/tsink-go/tsink/cmd/tsink/internal/remote"
	"github.com/tsink/tsink-go/tsink/ingest/jsonl"
)

func tailCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "tail -d DIR",
		Short: "Print the writes and deletes that the log holds, in order",
		Long: `Tail prints one JSON line for each write or delete, with its sequence number. The log holds
what is not flushed yet, and more if the store is written with --log-retention.`,
		Example: `  tsink import -d data --log-retention 1d weather.csv
  tsink tail -d data --after 41
  tsink tail --url localhost:9201 --follow`,
		Args: cobra.NoArgs,
	}
	store := storeFlags(cmd)
	var after *uint64
	parsedFlag(cmd, "after", "number", "the last sequence already seen (default: start at the oldest that is left)",
		func(text string) (uint64, error) { return strconv.ParseUint(text, 10, 64) }, func(seq uint64) { after = &seq })
	follow := cmd.Flags().Bool("follow", false, "with --url, wait for more")
	store.withOpenFlags()

	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		if *follow && store.url == nil {
			return misuse("--follow needs --url: nothing can write to a folder while it is being read")
		}
		return store.either(store.read, func(db *tsink.DB) error {
			feed := tsink.Feed{After: db.Stats().Log.FeedStart}
			if after != nil {
				feed.After = *after
			}
			return printChanges(cmd, db, feed)
		}, func(server *remote.Client) error {
			return server.CopyChanges(cmd.Context(), cmd.OutOrStdout(), after, *follow)
		})
	}
	return cmd
}

func printChanges(cmd *cobra.Command, db *tsink.DB, feed tsink.Feed) error {
	out := jsonl.NewWriter(cmd.OutOrStdout(), db.Precision())
	for change, err := range db.Changes(cmd.Context(), feed) {
		if err == nil {
			err = out.WriteChange(change)
		}
		if err != nil {
			return cmp.Or(err, out.Flush())
		}
	}
	return out.Flush()
}
