package main

import (
	"time"

	"github.com/spf13/cobra"

	"github.com/tsink/tsink-go/tsink/cmd/tsink/internal/demo"
	"github.com/tsink/tsink-go/tsink/internal/timetext"
)

func demoCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "demo",
		Short: "Record this process and machine for a few seconds, then query and plot",
		Long: `Demo measures its own process, and on Linux the machine, into a store in a
temporary folder. It reopens the store, checks every point, plots a few series,
prints the bytes a point, and removes the folder.`,
		Example: `  tsink demo
  tsink demo --duration 1m`,
		Args: cobra.NoArgs,
	}
	var duration time.Duration
	parsedFlag(cmd, "duration", "duration", "how long to record", timetext.ParseDuration, into(&duration))
	preset(cmd, "duration", "8s")

	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		return demo.Run(cmd.Context(), cmd.OutOrStdout(), duration)
	}
	return cmd
}
