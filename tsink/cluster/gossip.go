package cluster

import (
	"sync"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/tsink/tsink-go/tsink/cluster/internal/layout"
	"github.com/tsink/tsink-go/tsink/cluster/internal/shard"
	"github.com/tsink/tsink-go/tsink/cluster/internal/wire"
	"github.com/tsink/tsink-go/tsink/internal/sched"
)

const (
	beatInterval = 500 * time.Millisecond
	// A node is passed over once it has been silent for suspectAfter, and taken for dead after
	// deadAfter. Neither decides what is stored: a wrong guess costs only time.
	suspectAfter = 3 * beatInterval
	deadAfter    = 5 * time.Second
)

// report is what a node tells all others with each beat.
type report struct {
	Node        string                `json:"node"`
	Boot        uint64                `json:"boot,string"`
	Version     uint64                `json:"version"` // of its layout
	OutboxBytes int64                 `json:"outbox_bytes,omitempty"`
	Replicas    map[int]replicaReport `json:"replicas"`
	// Rollups means that the node answers verbRollups, which the first release does not.
	Rollups bool `json:"rollups,omitempty"`

	heard time.Time
}

// The states of a replica.
const (
	stateOpening    = "opening"
	stateCatchingUp = "catching up"
	stateFollowing  = "following"
	stateCopying    = "copying"
	stateDamaged    = "damaged"
)

type replicaReport struct {
	State   string        `json:"state"`
	Applied wire.Position `json:"applied"`
	Durable wire.Position `json:"durable"`
	// Stopped is the epoch for whose sake it applies no more of the earlier ones.
	Stopped uint64 `json:"stopped,omitempty"`

	Series int    `json:"series"`
	Points int64  `json:"points"`
	Bytes  int64  `json:"bytes"`
	Copied int64  `json:"copied,omitempty"`
	ToCopy int64  `json:"to_copy,omitempty"`
	Copies int    `json:"copies,omitempty"`
	Error  string `json:"error,omitempty"`
	// HasCorruption means that a segment is quarantined. The rest is served until a copy is made.
	HasCorruption bool `json:"ailing,omitempty"`

	// Log is the state of the shard's stream, from the one replica that trims it.
	Log   string      `json:"log,omitempty"`
	Check checkReport `json:"check,omitzero"`
}

// checkReport is about the last check that a replica met in the log.
type checkReport struct {
	At     wire.Position `json:"at"`
	Done   bool          `json:"done"`
	Failed bool          `json:"failed,omitempty"`
	Digest shard.Digest  `json:"digest"`
	// Replaced means that the replica has been copied anew since.
	Replaced bool `json:"replaced,omitempty"`
}

// healthy reports whether the replica's points can be read and copied.
func (r replicaReport) healthy() bool { return r.State == stateFollowing || r.State == stateCatchingUp }

// peers holds the last report of every node, this one included.
type peers struct {
	started time.Time
	mu      sync.Mutex
	reports map[string]*report
}

func (p *peers) put(r *report) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.reports == nil {
		p.reports = map[string]*report{}
	}
	r.heard, p.reports[r.Node] = time.Now(), r
}

// last returns a node's report, which is empty and as old as this run if there was none.
func (p *peers) last(node string) *report {
	p.mu.Lock()
	defer p.mu.Unlock()
	if r := p.reports[node]; r != nil {
		return r
	}
	return &report{heard: p.started}
}

func (p *peers) silence(node string) time.Duration { return time.Since(p.last(node).heard) }

func (p *peers) alive(node string) bool {
	return p.last(node).Node != "" && p.silence(node) < deadAfter
}

// replica returns what a live node says of a shard.
func (p *peers) replica(node string, shard int) (replicaReport, bool) {
	r, ok := p.last(node).Replicas[shard]
	return r, ok && p.alive(node)
}

// leads reports whether this node is the first of nodes that is not dead and that fits.
func (n *Node) leads(nodes []string, fits func(node string) bool) bool {
	for _, node := range nodes {
		if n.peers.silence(node) < deadAfter && fits(node) {
			return node == n.config.Node
		}
	}
	return false
}

// hasSuspectPeer reports whether some node that may hold a stream has been silent, but for less than limit.
func (n *Node) hasSuspectPeer(l *layout.Layout, limit time.Duration) bool {
	for node, member := range l.Members {
		if silence := n.peers.silence(node); member.Stores() && suspectAfter < silence && silence < limit {
			return true
		}
	}
	return false
}

func (n *Node) report() *report {
	r := &report{
		Node: n.config.Node, Boot: n.boot, Version: n.layout().Version, OutboxBytes: n.outbox.bytes(),
		Replicas: map[int]replicaReport{}, Rollups: true,
	}
	for _, replica := range n.held() {
		r.Replicas[replica.shard] = replica.report()
	}
	return r
}

func (n *Node) beat() {
	r := n.report()
	data := wire.Beat.Marshal(r)
	n.peers.put(r)
	_ = n.bus.Conn.Publish(n.subject("beat"), data) // another follows
	sched.Sleep(n.ctx, beatInterval/10)             // bounds the rate of announcements
}

func (n *Node) listenToPeers() error {
	_, err := n.bus.Conn.Subscribe(n.subject("beat"), func(m *nats.Msg) {
		r := new(report)
		if wire.Beat.Unmarshal("beat", m.Data, r) != nil || r.Boot == n.boot {
			return
		}
		if r.Node == n.config.Node {
			n.log.Error("another running node has this node's name; stop one of them", "node", r.Node)
			return
		}
		if n.peers.last(r.Node).Boot != r.Boot {
			n.beatJob.Trigger()
		}
		if n.peers.put(r); r.Version > n.layout().Version {
			n.refreshJob.Trigger()
		}
	})
	return err
}
