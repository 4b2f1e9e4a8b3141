package cluster

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"reflect"
	"slices"

	"github.com/tsink/tsink-go/tsink"
	"github.com/tsink/tsink-go/tsink/cluster/internal/layout"
	"github.com/tsink/tsink-go/tsink/cluster/internal/shard"
	"github.com/tsink/tsink-go/tsink/cluster/internal/wire"
)

// Status is the cluster as one node sees it, at most a second or two ago.
type Status struct {
	Cluster  string `json:"cluster"`
	Node     string `json:"node"`
	Replicas int    `json:"replicas"`
	// Problems is empty when every owner is up and following its log, and every log has
	// all its replicas. Only then can the cluster lose another node.
	Problems []string      `json:"problems"`
	Change   *Change       `json:"change,omitempty"`
	Nodes    []NodeStatus  `json:"nodes"`
	Shards   []ShardStatus `json:"shards"`
}

// Change is a join, leave or replace under way.
type Change struct {
	Description string `json:"description"`
	Ready       int    `json:"ready"` // of the replicas to make
	Total       int    `json:"total"`
}

// NodeStatus describes a member.
type NodeStatus struct {
	Name string `json:"name"`
	// Role is owner, joining, leaving, standby, query-only or left.
	Role        string `json:"role"`
	Up          bool   `json:"up"`
	Shards      int    `json:"shards"`
	DiskBytes   int64  `json:"disk_bytes"`
	OutboxBytes int64  `json:"outbox_bytes"`
}

// ShardStatus describes a shard, by its most advanced replica.
type ShardStatus struct {
	Shard    int             `json:"shard"`
	Epoch    uint64          `json:"epoch"` // counts the streams it has had
	Sequence uint64          `json:"sequence"`
	Series   int             `json:"series"`
	Points   int64           `json:"points"`
	Bytes    int64           `json:"bytes"`
	Replicas []ReplicaStatus `json:"replicas"`
}

// ReplicaStatus describes one copy of a shard.
type ReplicaStatus struct {
	Node string `json:"node"`
	// State is following, catching up, copying, opening, damaged or down.
	State string `json:"state"`
	// Lag is in log entries. Under load it includes what came between two nodes' reports.
	Lag    uint64 `json:"lag"`
	Copied int64  `json:"copied_bytes,omitempty"`
	ToCopy int64  `json:"total_bytes,omitempty"`
	Copies int    `json:"copies,omitempty"` // made since the node started
	Error  string `json:"error,omitempty"`
}

// Status does no I/O.
func (n *Node) Status() Status {
	l := n.layout()
	s := Status{Cluster: n.config.Cluster, Node: n.config.Node, Replicas: l.Replicas, Problems: []string{}}
	if err := n.refusal(); err != nil {
		s.Problems = append(s.Problems, err.Error())
	}
	if l.Changing() {
		s.Change = &Change{Description: describeChange(l)}
		s.Change.Ready, s.Change.Total = n.moves(l)
	}
	for _, name := range slices.Sorted(maps.Keys(l.Members)) {
		last := n.peers.last(name)
		if name == n.config.Node {
			last = n.report()
		}
		node := NodeStatus{Name: name, Role: roleOf(l, name), Up: n.peers.alive(name), Shards: len(last.Replicas), OutboxBytes: last.OutboxBytes}
		for _, r := range last.Replicas {
			node.DiskBytes += r.Bytes
		}
		if s.Nodes = append(s.Nodes, node); !node.Up && slices.Contains(l.Ring, name) {
			s.Problems = append(s.Problems, name+" is down")
		}
	}
	for at := range l.Logs {
		shard, problems := n.shardStatus(l, at)
		s.Shards, s.Problems = append(s.Shards, shard), append(s.Problems, problems...)
	}
	return s
}

func roleOf(l *layout.Layout, node string) string {
	switch member := l.Members[node]; {
	case member.Left:
		return "left"
	case node == l.Leaving:
		return "leaving"
	case member.QueryOnly:
		return "query-only"
	case slices.Contains(l.Ring, node):
		return "owner"
	case slices.Contains(l.Next, node):
		return "joining"
	}
	return "standby"
}

func (n *Node) shardStatus(l *layout.Layout, at int) (s ShardStatus, problems []string) {
	s = ShardStatus{Shard: at, Epoch: l.Logs[at].Epoch, Replicas: []ReplicaStatus{}}
	var front, check wire.Position
	for _, node := range l.Holders(at) {
		if r := n.peers.last(node).Replicas[at]; r.healthy() && r.Applied.Compare(front) > 0 {
			front, check, s.Series, s.Points, s.Bytes = r.Applied, r.Check.At, r.Series, r.Points, r.Bytes
		}
	}
	s.Sequence = front.Seq
	log := ""
	for _, node := range l.Holders(at) {
		if r, ok := n.peers.replica(node, at); ok && r.healthy() && r.Log != "" && (log == "" || log == logHealthy) {
			log = r.Log
		}
	}
	if log != logHealthy && len(l.Ring) > 0 {
		problems = append(problems, fmt.Sprintf("the log of shard %d %s", at, cmp.Or(log, "has not been heard from")))
	}
	for _, node := range l.Holders(at) {
		r := n.peers.last(node).Replicas[at]
		replica := ReplicaStatus{Node: node, State: r.State, Lag: front.Seq, Copied: r.Copied, ToCopy: r.ToCopy, Copies: r.Copies, Error: r.Error}
		if r.Applied.Epoch == front.Epoch {
			replica.Lag -= min(r.Applied.Seq, front.Seq)
		}
		if r.HasCorruption {
			replica.State = stateDamaged
		} else if r.State == "" {
			replica.State = stateOpening
		} else if r.healthy() && r.Applied.Epoch != s.Epoch {
			replica.State = stateCatchingUp
		}
		if !n.peers.alive(node) {
			replica.State = "down"
		} else if replica.State != stateFollowing && slices.Contains(l.Owners(at), node) {
			problems = append(problems, fmt.Sprintf("shard %d on %s is %s", at, node, replica.State))
		}
		s.Replicas = append(s.Replicas, replica)
	}
	groups, majority := n.groupByDigest(at, check)
	replaced := func(node string) bool { return n.peers.last(node).Replicas[at].Check.Replaced }
	if len(groups) > 1 && majority == nil && !slices.ContainsFunc(l.Owners(at), replaced) {
		problems = append(problems, fmt.Sprintf("the owners of shard %d differ and have no majority", at))
	}
	return s, problems
}

// refusal says why this node cannot take writes at quorum.
func (n *Node) refusal() error {
	if err := n.usable(); err != nil {
		return err
	}
	if l := n.layout(); len(l.Ring) == 0 {
		return unavailable("the cluster is waiting for its founders: %d of %d have come", len(storing(l)), l.Founders)
	}
	return n.inMajority()
}

// Health returns nil if this node has a quorum and its engines are well.
func (n *Node) Health() error {
	err := n.refusal()
	for _, r := range n.held() {
		if engine, state := r.engineState(); engine != nil {
			err = errors.Join(err, engine.DB.Health())
		} else if state.State == stateDamaged {
			err = errors.Join(err, fmt.Errorf("%w: %s", tsink.ErrUnhealthy, state.Error))
		}
	}
	return err
}

// Stats adds up this node's engines, except that Series, Points and DiskBytes are those of
// the whole cluster, counting one replica of each shard.
func (n *Node) Stats() (total tsink.Stats) {
	for _, r := range n.held() {
		if engine, _ := r.engineState(); engine != nil {
			stats := engine.DB.Stats()
			addUp(&total, &stats)
			addRetention(&total.Retention, stats.Retention)
			total.RetentionRules = shard.WithoutLedgerRule(stats.RetentionRules)
		}
	}
	l := n.layout()
	total.Precision, total.Rollup.Policies = l.Precision.String(), len(n.Rollups())
	total.Series, total.Points, total.DiskBytes = 0, 0, 0
	for at := range l.Logs {
		s, _ := n.shardStatus(l, at)
		total.Series, total.Points, total.DiskBytes = total.Series+s.Series, total.Points+s.Points, total.DiskBytes+s.Bytes
	}
	err := n.Health()
	if total.Health.Healthy, total.Health.RefusingWrites = err == nil, n.refusal() != nil; err != nil {
		total.Health.Error = err.Error()
	}
	return total
}

// addRetention takes over what is no sum: the settings, which all engines share, and the earliest expiry.
func addRetention(total *tsink.RetentionStats, more tsink.RetentionStats) {
	total.Period, total.Grace = more.Period, more.Grace
	if until := more.PendingUntil; !until.IsZero() && (total.PendingUntil.IsZero() || until.Before(total.PendingUntil)) {
		total.PendingUntil = until
	}
}

// addUp adds every integer in more to its place in total, so that it keeps up with the engine's fields.
func addUp[T any](total, more *T) {
	addValues(reflect.ValueOf(total).Elem(), reflect.ValueOf(more).Elem())
}

func addValues(total, more reflect.Value) {
	switch {
	case total.Kind() == reflect.Struct:
		for i := range total.NumField() {
			addValues(total.Field(i), more.Field(i))
		}
	case total.Kind() == reflect.Array:
		for i := range total.Len() {
			addValues(total.Index(i), more.Index(i))
		}
	case total.CanSet() && total.CanInt():
		total.SetInt(total.Int() + more.Int())
	case total.CanSet() && total.CanUint():
		total.SetUint(total.Uint() + more.Uint())
	}
}
