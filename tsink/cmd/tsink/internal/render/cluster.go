package render

import (
	"fmt"
	"io"
	"strings"
	"text/tabwriter"

	"github.com/tsink/tsink-go/tsink/cluster"
	"github.com/tsink/tsink-go/tsink/cmd/tsink/internal/units"
)

// Cluster prints the nodes, the owners of each shard, and what is wrong.
func Cluster(w io.Writer, s cluster.Status) error {
	out := tabwriter.NewWriter(w, 0, 0, 2, ' ', 0)
	fmt.Fprintf(out, "cluster %s, as %s sees it: %s, %s of each\n\n",
		Printable(s.Cluster), Printable(s.Node), units.Plural(len(s.Shards), "shard"), units.Plural(s.Replicas, "replica"))
	fmt.Fprintln(out, "NODE\tROLE\tSTATE\tSHARDS\tDISK\tOUTBOX")
	for _, n := range s.Nodes {
		state := "down"
		if n.Up {
			state = "up"
		}
		fmt.Fprintf(out, "%s\t%s\t%s\t%d\t%s\t%s\n", Printable(n.Name), Printable(n.Role), state, n.Shards, units.Size(n.DiskBytes), units.Size(n.OutboxBytes))
	}
	fmt.Fprintln(out, "\nSHARD\tLOG\tSERIES\tSIZE\tOWNERS")
	for _, shard := range s.Shards {
		var owners []string
		for _, r := range shard.Replicas {
			owners = append(owners, Printable(describeReplica(r)))
		}
		fmt.Fprintf(out, "%d\t%d:%d\t%s\t%s\t%s\n", shard.Shard, shard.Epoch, shard.Sequence, units.Count(shard.Series), units.Size(shard.Bytes), strings.Join(owners, ", "))
	}
	if fmt.Fprintln(out); s.Change != nil {
		fmt.Fprintln(out, Change(s.Change))
	}
	for _, p := range s.Problems {
		fmt.Fprintln(out, "problem:", Printable(p))
	}
	if len(s.Problems) == 0 {
		fmt.Fprintln(out, "healthy")
	}
	return out.Flush()
}

// Change describes a change of membership in one line.
func Change(c *cluster.Change) string {
	if c.Total == 0 {
		return Printable(c.Description) + ": handing over its logs"
	}
	return fmt.Sprintf("%s: %d of %d new replicas are ready", Printable(c.Description), c.Ready, c.Total)
}

func describeReplica(r cluster.ReplicaStatus) string {
	var notes []string
	if r.State != "following" {
		notes = append(notes, r.State)
	}
	if r.ToCopy > 0 {
		notes = append(notes, units.Size(r.Copied)+" of "+units.Size(r.ToCopy))
	} else if r.Lag > 0 {
		notes = append(notes, fmt.Sprintf("%d behind", r.Lag))
	}
	if r.Error != "" {
		notes = append(notes, r.Error)
	}
	if len(notes) == 0 {
		return r.Node
	}
	return r.Node + " (" + strings.Join(notes, "; ") + ")"
}
