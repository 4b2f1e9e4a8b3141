// Package cluster shards and replicates a store.
package cluster
