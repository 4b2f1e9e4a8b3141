package cluster

import (
	"context"
	"fmt"
	"slices"

	"github.com/tsink/tsink-go/tsink"
	"github.com/tsink/tsink-go/tsink/cluster/internal/layout"
)

func refuse(format string, args ...any) error {
	return fmt.Errorf("%w: %s", tsink.ErrInvalid, fmt.Sprintf(format, args...))
}

// Join gives a running node its share of the shards. If replaces names another, that one
// leaves in the same change, dead or alive. Join returns once the change is recorded; it
// goes on through restarts, and Status shows how far it is. There is one change at a time.
func (n *Node) Join(ctx context.Context, node, replaces string) error {
	return n.update(ctx, func(l *layout.Layout) error {
		member, known := l.Members[node]
		switch {
		case slices.Contains(l.Next, node) && replaces == l.Leaving, slices.Contains(l.Ring, node) && replaces == "" && node != l.Leaving:
			return nil
		case !known || n.peers.silence(node) > deadAfter:
			return refuse("no node %.70q is running; start it with the cluster's peers first", node)
		case !member.Stores():
			return refuse("%s is query-only or has left, and cannot hold shards", node)
		case slices.Contains(l.Ring, node):
			return refuse("%s owns shards already", node)
		case replaces != "" && !slices.Contains(l.Ring, replaces):
			return refuse("%.70q owns no shards", replaces)
		}
		if err := canChange(l); err != nil {
			return err
		}
		l.Next, l.Leaving = slices.Sorted(slices.Values(append(without(l.Ring, replaces), node))), replaces
		return nil
	})
}

// Leave hands a node's shards to the others and takes it out of the cluster for good, dead
// or alive. For a node that is still joining, it calls that off. One that has left and was
// started again is taken out again. It returns like Join.
func (n *Node) Leave(ctx context.Context, node string) error {
	return n.update(ctx, func(l *layout.Layout) error {
		_, known := l.Members[node]
		owns := slices.Contains(l.Ring, node)
		if !owns && slices.Contains(l.Next, node) {
			l.Next, l.Leaving = nil, ""
		}
		switch {
		case !known:
			return refuse("the cluster has no node %.70q", node)
		case l.Leaving == node:
			return nil
		case owns && len(l.Ring) <= l.Replicas:
			return refuse("%d nodes cannot hold %d replicas; have another join in place of %s", len(l.Ring)-1, l.Replicas, node)
		case n.bus.Embedded() && len(without(storing(l), node)) < l.StreamReplicas:
			return refuse("the logs need %d nodes; start another before %s leaves", l.StreamReplicas, node)
		}
		if err := canChange(l); err != nil {
			return err
		}
		if l.Leaving = node; owns {
			l.Next = without(l.Ring, node)
		}
		return nil
	})
}

func canChange(l *layout.Layout) error {
	if len(l.Ring) == 0 {
		return refuse("the cluster is still waiting for its founders")
	} else if l.Changing() {
		return refuse("one change at a time: %s", describeChange(l))
	}
	return nil
}

func describeChange(l *layout.Layout) string {
	at := slices.IndexFunc(l.Next, func(node string) bool { return !slices.Contains(l.Ring, node) })
	switch {
	case at >= 0 && l.Leaving != "":
		return l.Next[at] + " is replacing " + l.Leaving
	case at >= 0:
		return l.Next[at] + " is joining"
	}
	return l.Leaving + " is leaving"
}

func without(nodes []string, node string) []string {
	return slices.DeleteFunc(slices.Clone(nodes), func(other string) bool { return other == node })
}
