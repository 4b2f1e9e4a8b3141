package cluster

import (
	"errors"
	"time"

	"github.com/tsink/tsink-go/tsink"
	"github.com/tsink/tsink-go/tsink/cluster/internal/shard"
)

const (
	maintenanceInterval = time.Second
	// resyncRetry is how often a replica with a quarantined segment tries for a copy.
	resyncRetry = 30 * time.Second
)

// maintenance is the state of the job that maintains a replica.
type maintenance struct {
	lastTrim, lastResync time.Time
	lagging              map[string]laggingPeer
	width                time.Duration // of the next window to check
}

func (r *replica) runMaintenance() {
	engine, state := r.engineState()
	if engine == nil || !state.healthy() {
		return
	}
	for _, node := range r.node.layout().Holders(r.shard) {
		if peer, ok := r.node.peers.replica(node, r.shard); ok && peer.healthy() {
			r.want(peer.Applied)
		}
	}
	err := errors.Join(r.makeDurable(engine, state), setRollups(r.ctx, engine.DB, r.node.Rollups()))
	if err != nil && r.ctx.Err() == nil && !errors.Is(err, tsink.ErrClosed) {
		r.node.log.Warn("maintenance of a replica", "shard", r.shard, "err", err)
	}
	r.compareDigest(state.Check)
	if r.node.leads(r.node.layout().Holders(r.shard), r.isHealthyOn) {
		r.trimStream(state.Log == logHealthy)
		r.proposeCheck(engine)
	} else {
		r.change(func(s *replicaReport) { s.Log, r.maintenance.lagging = "", nil })
	}
}

func (r *replica) isHealthyOn(node string) bool {
	peer, _ := r.node.peers.replica(node, r.shard)
	return peer.healthy()
}

// makeDurable syncs the engine, and reports its size and health.
func (r *replica) makeDurable(engine *shard.Shard, state replicaReport) (err error) {
	if state.Applied != state.Durable {
		err = engine.DB.Sync(r.ctx)
	}
	stats := engine.Stats(r.ctx)
	hasCorruption := stats.Health.Quarantined > 0
	r.change(func(s *replicaReport) {
		if r.engine != engine || !s.healthy() {
			return
		}
		if s.Series, s.Points, s.Bytes, s.HasCorruption = max(stats.Series, 0), stats.Points, stats.DiskBytes, hasCorruption; err == nil {
			s.Durable = state.Applied
		}
	})
	if current, _ := r.engineState(); hasCorruption && current == engine && time.Since(r.maintenance.lastResync) > resyncRetry {
		r.maintenance.lastResync = time.Now()
		r.requestResync(resyncRequest{reason: "a segment is damaged"})
	}
	return err
}
