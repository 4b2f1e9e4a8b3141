// Package cluster shards and replicates a store over several nodes.
//
// Open returns a Node, which is a tsink.Store: any node takes any write or query. The hash
// of a series picks its shard. Each shard has a log, a replicated NATS JetStream stream,
// which puts its writes and deletes in one order; the shard's owners each apply that log
// to an engine of their own. NATS runs inside the process unless Config names another.
//
// A write returns once the log has synced it on a quorum and an owner has applied it, and
// a query sees every such write. WithRequest changes that for one call. A write is atomic
// within each shard, and a query sees each shard at one instant, but neither spans shards.
// A write that fails with tsink.ErrUnavailable may still take effect; retry it with the
// same Request.Key to have it count once.
//
// A Node is safe for concurrent use, and retains no argument. Unlike an engine it needs
// the real file system.
//
// A write goes from write.go, by way of outbox.go if it is hinted, to producer.go and
// relay.go, and comes back to each owner in follow.go. A read goes from read.go and
// route.go to serve.go; aggregate.go and inexact.go join the aggregates of shards.
// The background work is in gossip.go, coordinate.go, maintenance.go, trim.go, check.go and copy.go.
package cluster
