package main

import (
	"encoding/json"
	"fmt"
	"slices"
	"time"

	"github.com/spf13/cobra"

	"github.com/tsink/tsink-go/tsink/cluster"
	"github.com/tsink/tsink-go/tsink/cmd/tsink/internal/remote"
	"github.com/tsink/tsink-go/tsink/cmd/tsink/internal/render"
	"github.com/tsink/tsink-go/tsink/cmd/tsink/internal/units"
)

func clusterCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "cluster",
		Short: "See and change a cluster, through any of its nodes",
		Long:  "A node is 'tsink serve' with --cluster-node. All commands but status need its --enable-admin-api.",
		Example: `  tsink cluster status --url 127.0.0.1:9201
  tsink cluster join --url 127.0.0.1:9201 n4`,
		Args: cobra.NoArgs,
		RunE: func(*cobra.Command, []string) error { return misuse("say status, join, leave, repair or snapshot") },
	}
	cmd.AddCommand(clusterStatusCommand(), joinCommand(), leaveCommand(), clusterRepairCommand(), clusterSnapshotCommand())
	return cmd
}

func clusterStatusCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "status --url URL",
		Short:   "Show the nodes, the owners of each shard, their lag and any change under way",
		Example: "  tsink cluster status --url 127.0.0.1:9201",
		Args:    cobra.NoArgs,
	}
	asJSON := cmd.Flags().Bool("json", false, "print JSON")
	return onServer(cmd, func(c *remote.Client, _ []string) error {
		status, err := c.ClusterStatus(cmd.Context())
		if err != nil {
			return err
		} else if !*asJSON {
			return render.Cluster(cmd.OutOrStdout(), status)
		}
		out := json.NewEncoder(cmd.OutOrStdout())
		out.SetIndent("", "  ")
		return out.Encode(status)
	})
}

func joinCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "join --url URL NODE",
		Short: "Give a running node its share of the shards",
		Long:  "Start the node with the cluster's --cluster-peers first. The change goes on if this command is interrupted.",
		Example: `  tsink cluster join --url 127.0.0.1:9201 n4
  tsink cluster join --url 127.0.0.1:9201 n5 --replace n2`,
		Args: cobra.ExactArgs(1),
	}
	replaces := cmd.Flags().String("replace", "", "a `node`, dead or alive, that leaves in the same change")
	return changeCommand(cmd, "has joined", func(c *remote.Client, node string) error { return c.Join(cmd.Context(), node, *replaces) })
}

func leaveCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "leave --url URL NODE",
		Short:   "Hand a node's shards to the others, and take it out for good",
		Long:    "The node may be dead. If it is not, stop it afterwards. The change goes on if this command is interrupted.",
		Example: "  tsink cluster leave --url 127.0.0.1:9201 n4",
		Args:    cobra.ExactArgs(1),
	}
	return changeCommand(cmd, "has left", func(c *remote.Client, node string) error { return c.Leave(cmd.Context(), node) })
}

// changeCommand begins a change of membership, and follows it to its end.
func changeCommand(cmd *cobra.Command, done string, begin func(c *remote.Client, node string) error) *cobra.Command {
	wait := cmd.Flags().Bool("wait", true, "show progress until the change is complete")
	return onServer(cmd, func(c *remote.Client, args []string) error {
		if err := begin(c, args[0]); err != nil || !*wait {
			return err
		}
		for last := ""; ; {
			status, err := c.ClusterStatus(cmd.Context())
			if err != nil {
				return err
			}
			// A node that has left hears no more of it.
			if status.Change == nil || slices.ContainsFunc(status.Nodes, func(n cluster.NodeStatus) bool { return n.Name == status.Node && n.Role == "left" }) {
				_, err := fmt.Fprintln(cmd.OutOrStdout(), args[0], done)
				return err
			}
			if line := render.Change(status.Change); line != last {
				fmt.Fprintln(cmd.ErrOrStderr(), line)
				last = line
			}
			select {
			case <-cmd.Context().Done():
				return cmd.Context().Err()
			case <-time.After(250 * time.Millisecond):
			}
		}
	})
}

func clusterRepairCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "repair --url URL",
		Short:   "Compare all replicas now, and replace those that differ from the majority",
		Example: "  tsink cluster repair --url 127.0.0.1:9201",
		Args:    cobra.NoArgs,
	}
	var options cluster.RepairOptions
	cmd.Flags().StringVar(&options.Trust, "trust", "", "the `node` that is right where there is no majority")
	cmd.Flags().BoolVar(&options.RenewLogs, "renew-logs", false, "first give every shard a new log")
	return onServer(cmd, func(c *remote.Client, _ []string) error {
		report, err := c.RepairCluster(cmd.Context(), options)
		if err != nil {
			return err
		}
		out := cmd.OutOrStdout()
		for _, replica := range report.Repaired {
			fmt.Fprintln(out, "repaired", render.Printable(replica))
		}
		for _, problem := range report.Problems {
			fmt.Fprintln(out, "problem:", render.Printable(problem))
		}
		if len(report.Problems) > 0 {
			return fmt.Errorf("%s left", units.Plural(len(report.Problems), "problem"))
		}
		_, err = fmt.Fprintf(out, "ok: the replicas of %s agree on %s\n", units.Plural(report.Shards, "shard"), units.Plural(report.Points, "point"))
		return err
	})
}

func clusterSnapshotCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "snapshot --url URL NAME",
		Short:   "Bring one copy of every shard into the --snapshot-dir of that node",
		Long:    "'tsink serve --cluster-import' restores it, into a cluster of any shape.",
		Example: "  tsink cluster snapshot --url 127.0.0.1:9201 monday",
		Args:    cobra.ExactArgs(1),
	}
	return onServer(cmd, func(c *remote.Client, args []string) error {
		status, err := c.ClusterStatus(cmd.Context())
		if err != nil {
			return err
		}
		dest, err := c.Snapshot(cmd.Context(), args[0])
		if err == nil {
			_, err = fmt.Fprintf(cmd.OutOrStdout(), "snapshot of the cluster is in %s on %s\n", dest, render.Printable(status.Node))
		}
		return err
	})
}
