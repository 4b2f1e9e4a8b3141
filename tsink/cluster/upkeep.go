package cluster

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/tsink/tsink-go/tsink"
	"github.com/tsink/tsink-go/tsink/cluster/internal/layout"
	"github.com/tsink/tsink-go/tsink/cluster/internal/shard"
	"github.com/tsink/tsink-go/tsink/cluster/internal/wire"
)

const (
	upkeepInterval = time.Second
	trimInterval   = 3 * time.Second
	// ailingRetry is how often a replica with a quarantined segment tries for a copy.
	ailingRetry = 30 * time.Second
)

// upkeep is the state of the goroutine that looks after a replica.
type upkeep struct {
	trimmed            wire.Position
	trimmedAt, mending time.Time
	width              time.Duration // of the next window to check
}

func (r *replica) keepUp() {
	for pause(r.ctx, upkeepInterval, nil) {
		engine, state := r.look()
		if engine == nil || !state.sound() {
			continue
		}
		for _, node := range r.node.layout().Holders(r.shard) {
			if peer, ok := r.node.peers.replica(node, r.shard); ok && peer.sound() {
				r.want(peer.Applied)
			}
		}
		err := errors.Join(r.makeDurable(engine, state), setRollups(r.ctx, engine.DB, r.node.Rollups()))
		if err != nil && r.ctx.Err() == nil && !errors.Is(err, tsink.ErrClosed) {
			r.node.log.Warn("upkeep of a replica", "shard", r.shard, "err", err)
		}
		r.judge(state.Check)
		if r.node.leads(r.node.layout().Holders(r.shard), r.isSoundOn) {
			r.trim()
			r.proposeCheck(engine)
		}
	}
}

func (r *replica) isSoundOn(node string) bool {
	peer, _ := r.node.peers.replica(node, r.shard)
	return peer.sound()
}

// makeDurable syncs the engine, and takes stock of it.
func (r *replica) makeDurable(engine *shard.Shard, state replicaReport) (err error) {
	if state.Applied != state.Durable {
		err = engine.DB.Sync()
	}
	stats := engine.Stats(r.ctx)
	ailing := stats.Health.Quarantined > 0
	r.change(func(s *replicaReport) {
		if r.engine != engine || !s.sound() {
			return
		}
		if s.Series, s.Points, s.Bytes, s.Ailing = max(stats.Series, 0), stats.Points, stats.DiskBytes, ailing; err == nil {
			s.Durable = state.Applied
		}
	})
	if current, _ := r.look(); ailing && current == engine && time.Since(r.upkeep.mending) > ailingRetry {
		r.upkeep.mending = time.Now()
		r.condemn(sentence{reason: "a segment is damaged"})
	}
	return err
}

// trim removes from the stream what the owners no longer need.
func (r *replica) trim() {
	n, u, l := r.node, &r.upkeep, r.node.layout()
	epoch := l.Logs[r.shard].Epoch
	all, most := n.trimPoints(l, r.shard)
	if time.Since(u.trimmedAt) < trimInterval || u.trimmed.Compare(wire.Position{Epoch: epoch, Seq: most}) >= 0 {
		return
	}
	u.trimmedAt = time.Now()
	ctx, cancel := context.WithTimeout(r.ctx, time.Second)
	defer cancel()
	stream, err := n.bus.JS.Stream(ctx, n.streamName(r.shard, epoch))
	if err != nil {
		return
	}
	// Rather than have writes refused, a straggler is left to copy afresh.
	info := stream.CachedInfo()
	if int64(info.State.Bytes) > info.Config.MaxBytes/2 {
		all = most
	}
	if all < max(info.State.FirstSeq, 1) || stream.Purge(ctx, jetstream.WithPurgeSequence(all+1)) == nil {
		u.trimmed = wire.Position{Epoch: epoch, Seq: all}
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
		if !peer.sound() {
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
