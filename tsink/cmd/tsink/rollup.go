package main

import (
	"context"
	"fmt"
	"strings"
	"text/tabwriter"

	"github.com/spf13/cobra"

	"github.com/tsink/tsink-go/tsink"
	"github.com/tsink/tsink-go/tsink/cmd/tsink/internal/remote"
	"github.com/tsink/tsink-go/tsink/cmd/tsink/internal/render"
	"github.com/tsink/tsink-go/tsink/cmd/tsink/internal/units"
	"github.com/tsink/tsink-go/tsink/internal/timetext"
)

func rollupCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "rollup",
		Short: "Keep aggregates that make long queries quick, and may outlast the points",
		Long: `A rollup stores aggregates of some series, one a bucket of time, and keeps them up to date.
'query --agg' uses it by itself when --step is a multiple of its resolution.`,
		Example: `  tsink rollup add -d data hourly --match '{env="prod"}' --resolution 1h --keep 2y
  tsink rollup list -d data
  tsink rollup drop -d data hourly`,
		Args: cobra.NoArgs,
		RunE: func(*cobra.Command, []string) error { return misuse("say add, list or drop") },
	}
	cmd.AddCommand(rollupAddCommand(), rollupListCommand(), rollupDropCommand())
	return cmd
}

func rollupAddCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "add -d DIR NAME --resolution D",
		Short:   "Add a rollup, and make its buckets",
		Example: "  tsink rollup add -d data daily --resolution 1d --agg avg,max,increase",
		Args:    cobra.ExactArgs(1),
	}
	store, policy := storeFlags(cmd), tsink.Rollup{}
	parsedFlag(cmd, "match", "selector", "which series", func(text string) (string, error) {
		_, err := tsink.ParseSelector(text)
		return text, err
	}, into(&policy.Selector))
	preset(cmd, "match", "{}")
	parsedFlag(cmd, "resolution", "duration", "length of a bucket", timetext.ParseDuration, into(&policy.Resolution))
	parsedFlag(cmd, "agg", "names", "functions to serve (default sum,min,max,avg,count)", parseFuncs, into(&policy.Funcs))
	parsedFlag(cmd, "keep", "duration", "how long to keep the buckets (default: for ever)", timetext.ParseDuration, into(&policy.Retention))
	store.withMaintenanceFlags()

	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		if policy.Name = args[0]; policy.Resolution == 0 {
			return misuse("give the length of a bucket with --resolution")
		}
		return store.either(store.change, func(db *tsink.DB) error {
			for _, step := range []func(context.Context) error{
				func(ctx context.Context) error { return db.AddRollup(ctx, policy) }, db.Flush, db.Maintain,
			} {
				if err := step(cmd.Context()); err != nil {
					return err
				}
			}
			_, err := fmt.Fprintf(cmd.OutOrStdout(), "added rollup %s; wrote %s\n", render.Printable(policy.Name), units.Plural(db.Stats().Rollup.BucketsWritten, "bucket"))
			return err
		}, func(server *remote.Client) error {
			err := server.AddRollup(cmd.Context(), policy)
			if err == nil {
				_, err = fmt.Fprintf(cmd.OutOrStdout(), "added rollup %s; the server makes its buckets\n", render.Printable(policy.Name))
			}
			return err
		})
	}
	return cmd
}

func parseFuncs(text string) (funcs []tsink.Func, err error) {
	for name := range strings.SplitSeq(text, ",") {
		f, err := tsink.ParseFunc(strings.TrimSpace(name))
		if err != nil {
			return nil, err
		}
		funcs = append(funcs, f)
	}
	return funcs, nil
}

func rollupListCommand() *cobra.Command {
	cmd := &cobra.Command{Use: "list -d DIR", Short: "List the rollups", Example: "  tsink rollup list -d data", Args: cobra.NoArgs}
	store := storeFlags(cmd).withOpenFlags()
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		return store.either(store.read, func(db *tsink.DB) error { return listRollups(cmd, db.Rollups()) }, func(server *remote.Client) error {
			policies, err := server.Rollups(cmd.Context())
			if err != nil {
				return err
			}
			return listRollups(cmd, policies)
		})
	}
	return cmd
}

func listRollups(cmd *cobra.Command, policies []tsink.Rollup) error {
	out := tabwriter.NewWriter(cmd.OutOrStdout(), 0, 0, 2, ' ', 0)
	fmt.Fprintln(out, "NAME\tMATCH\tRESOLUTION\tKEEP\tFUNCTIONS")
	for _, p := range policies {
		keep := "for ever"
		if p.Retention > 0 {
			keep = p.Retention.String()
		}
		var funcs []string
		for _, f := range p.Funcs {
			funcs = append(funcs, f.String())
		}
		fmt.Fprintf(out, "%s\t%s\t%s\t%s\t%s\n", render.Printable(p.Name), render.Printable(p.Selector), p.Resolution, keep, strings.Join(funcs, ","))
	}
	return out.Flush()
}

func rollupDropCommand() *cobra.Command {
	cmd := &cobra.Command{Use: "drop -d DIR NAME", Short: "Remove a rollup and its buckets", Example: "  tsink rollup drop -d data hourly", Args: cobra.ExactArgs(1)}
	store := storeFlags(cmd).withMaintenanceFlags()
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		return store.reach(store.change, func(db backend) error { return db.DropRollup(cmd.Context(), args[0]) })
	}
	return cmd
}
