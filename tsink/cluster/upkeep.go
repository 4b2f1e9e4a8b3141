package cluster

import (
	"errors"
	"time"

	"github.com/tsink/tsink-go/tsink"
	"github.com/tsink/tsink-go/tsink/cluster/internal/shard"
)

const (
	upkeepInterval = time.Second
	// ailingRetry is how often a replica with a quarantined segment tries for a copy.
	ailingRetry = 30 * time.Second
)

// upkeep is the state of the goroutine that looks after a replica.
type upkeep struct {
	tended, mending time.Time
	laggards        map[string]laggard
	width           time.Duration // of the next window to check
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
			r.tendLog(state.Log == logWhole)
			r.proposeCheck(engine)
		} else {
			r.change(func(s *replicaReport) { s.Log, r.upkeep.laggards = "", nil })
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
		err = engine.DB.Sync(r.ctx)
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
