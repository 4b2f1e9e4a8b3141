package cluster

import (
	"context"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/tsink/tsink-go/tsink/cluster/internal/layout"
	"github.com/tsink/tsink-go/tsink/internal/sched"
)

const (
	trimInterval = 3 * time.Second
	// stalledAfter is how long a live server may fail to gain on a stream before the log is replaced.
	stalledAfter = 10 * time.Second
	logHealthy   = "whole"
)

// laggingPeer is a replica of a stream that is not current, and has not gained since a time.
type laggingPeer struct {
	lag   uint64
	since time.Time
}

// trimStream reports on the shard's stream and trims it. The first healthy holder does so.
func (r *replica) trimStream(whole bool) {
	n, u, l := r.node, &r.maintenance, r.node.layout()
	if whole && time.Since(u.lastTrim) < trimInterval {
		return
	}
	u.lastTrim = time.Now()
	ctx, cancel := context.WithTimeout(r.ctx, 2*time.Second)
	defer cancel()
	epoch, state := l.Logs[r.shard].Epoch, "has no leader"
	stream, err := n.bus.JS.Stream(ctx, n.streamName(r.shard, epoch))
	if err == nil {
		if n.checkQuorum(suspectAfter) == nil { // see appendToLog
			r.trim(ctx, l, stream)
		}
		behind := laggingPeers(ctx, stream)
		if state = logHealthy; len(behind) > 0 {
			state = "is behind on " + strings.Join(slices.Sorted(maps.Keys(behind)), ", ")
		}
		// After a partition JetStream can take long to start a replica's catch-up. Nothing
		// fails, but the log would not survive the loss of another node.
		if u.stalled(behind, n.peers.alive, time.Now()) && !l.Changing() && !n.hasSuspectPeer(l, electionTime) &&
			!slices.ContainsFunc(l.Owners(r.shard), func(node string) bool { return !r.isHealthyOn(node) }) {
			u.lagging = nil
			n.renewLog(r.shard, epoch, "its stream "+state+", which does not catch up")
		}
	}
	r.change(func(s *replicaReport) { s.Log = state })
}

// laggingPeers returns the lag of the servers that are not current. Any is for a moment while
// writes come in, so it asks a few times.
func laggingPeers(ctx context.Context, stream jetstream.Stream) map[string]uint64 {
	behind := map[string]uint64{}
	for attempt, info := 0, stream.CachedInfo(); info != nil && info.Cluster != nil; attempt++ {
		for _, peer := range info.Cluster.Replicas {
			if _, still := behind[peer.Name]; peer.Current {
				delete(behind, peer.Name)
			} else if still || attempt == 0 {
				behind[peer.Name] = peer.Lag
			}
		}
		if len(behind) == 0 || attempt == 2 || !sched.Sleep(ctx, retryPause) {
			break
		}
		info, _ = stream.Info(ctx) // nil ends the loop
	}
	return behind
}

// stalled reports whether a live server has been behind for long without gaining.
func (u *maintenance) stalled(behind map[string]uint64, alive func(string) bool, now time.Time) (stalled bool) {
	before := u.lagging
	u.lagging = map[string]laggingPeer{}
	for name, lag := range behind {
		last, known := before[name]
		if !known || lag < last.lag || !alive(name) {
			last.since = now
		}
		u.lagging[name] = laggingPeer{lag, last.since}
		stalled = stalled || now.Sub(last.since) > stalledAfter
	}
	return stalled
}

// trim removes from the stream what the owners no longer need.
func (r *replica) trim(ctx context.Context, l *layout.Layout, stream jetstream.Stream) {
	all, most := r.node.trimPoints(l, r.shard)
	// Rather than have writes refused, a straggler is left to copy afresh.
	info := stream.CachedInfo()
	if int64(info.State.Bytes) > info.Config.MaxBytes/2 {
		all = most
	}
	if all >= max(info.State.FirstSeq, 1) && all <= info.State.LastSeq {
		_ = stream.Purge(ctx, jetstream.WithPurgeSequence(all+1)) // or the next time
	}
}

// trimPoints returns the sequence that is durable with all who wait on the log, and the
// one that is durable with most owners. The first is never the greater.
func (n *Node) trimPoints(l *layout.Layout, shard int) (all, most uint64) {
	var owners, waiting []uint64
	for _, node := range l.Holders(shard) {
		peer := n.peers.last(node).Replicas[shard]
		var seq uint64
		if peer.Durable.Epoch == l.Logs[shard].Epoch {
			seq = peer.Durable.Seq
		}
		willCopy := peer.State == stateDamaged || peer.State == stateCopying && peer.ToCopy == 0
		if !willCopy && n.peers.silence(node) < n.config.LogGrace {
			waiting = append(waiting, seq)
		}
		if !peer.healthy() {
			seq = 0
		}
		if slices.Contains(l.Owners(shard), node) {
			owners = append(owners, seq)
		}
	}
	if len(owners) == 0 {
		return 0, 0
	}
	slices.Sort(owners)
	most = owners[len(owners)/2]
	return slices.Min(append(waiting, most)), most
}
