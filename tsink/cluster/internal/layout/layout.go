// Package layout is what all nodes agree on: who is a member, who owns which shard, which
// stream is its log, and the records of other subsystems. It is one document in a JetStream
// key-value bucket, changed by compare-and-set, of which every node keeps a copy on disk.
package layout

import (
	"fmt"
	"slices"

	"github.com/tsink/tsink-go/binio"
	"github.com/tsink/tsink-go/tsink"
	"github.com/tsink/tsink-go/tsink/cluster/internal/ring"
	"github.com/tsink/tsink-go/tsink/cluster/internal/wire"
)

const (
	// MaxShards keeps a node's report within one message.
	MaxShards = 1024
	maxBytes  = 900 << 10
)

// Layout is one version of the document. Once shared, it never changes.
type Layout struct {
	ID      string `json:"id"`
	Version uint64 `json:"version"`

	// These are fixed at creation.
	Precision      tsink.Precision `json:"precision"`
	Replicas       int             `json:"replicas"`
	StreamReplicas int             `json:"stream_replicas"`
	Founders       int             `json:"founders"`

	Members map[string]Member `json:"members"`
	// Ring is empty until the founders have all come. Next is the ring that is being
	// copied to, and Leaving a member that is on its way out.
	Ring    []string `json:"ring"`
	Next    []string `json:"next,omitempty"`
	Leaving string   `json:"leaving,omitempty"`

	Logs    []Log             `json:"logs"` // one a shard
	Records map[string][]byte `json:"records"`

	owners, holders [][]string
	sealed          []byte // as it was read
}

// Member is a node that has introduced itself.
type Member struct {
	QueryOnly bool `json:"query_only,omitempty"`
	Left      bool `json:"left,omitempty"`
	// Knows is the newest version of the formats that the node's release reads.
	Knows int `json:"knows"`
}

// Stores reports whether the member can hold shards and streams.
func (m Member) Stores() bool { return !m.QueryOnly && !m.Left }

// Log says which stream carries a shard.
type Log struct {
	Epoch uint64 `json:"epoch"`
	// Ready means that the stream exists, and follows on from Base.
	Ready bool          `json:"ready"`
	Base  wire.Position `json:"base"`
}

// Owners returns the nodes that the ring gives a shard.
func (l *Layout) Owners(shard int) []string { return l.owners[shard] }

// Holders returns the owners, and then those that the next ring adds.
func (l *Layout) Holders(shard int) []string { return l.holders[shard] }

// Changing reports whether a change of membership is under way.
func (l *Layout) Changing() bool { return l.Next != nil || l.Leaving != "" }

func (l *Layout) encode() (data []byte, err error) {
	if data = wire.Layout.Marshal(l); len(data) > maxBytes {
		err = fmt.Errorf("%w: the cluster's shared state would be over %d bytes", tsink.ErrInvalid, maxBytes)
	}
	return data, err
}

func parse(name string, data []byte) (*Layout, error) {
	l := &Layout{sealed: data}
	if err := wire.Layout.Unmarshal(name, data, l); err != nil {
		return nil, err
	} else if len(l.Logs) < 1 || len(l.Logs) > MaxShards || l.Replicas < 1 {
		return nil, binio.Corrupt(name, -1, "no shards, or no replicas")
	}
	if l.Members == nil {
		l.Members = map[string]Member{}
	}
	if l.Records == nil {
		l.Records = map[string][]byte{}
	}
	l.owners = ring.Owners(l.Ring, len(l.Logs), l.Replicas)
	next := ring.Owners(l.Next, len(l.Logs), l.Replicas)
	for shard, owners := range l.owners {
		holders := slices.Clone(owners)
		for _, node := range next[shard] {
			if !slices.Contains(holders, node) {
				holders = append(holders, node)
			}
		}
		l.holders = append(l.holders, holders)
	}
	return l, nil
}
