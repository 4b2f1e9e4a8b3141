package cluster

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/tsink/tsink-go/binio/vfs"
	"github.com/tsink/tsink-go/tsink"
	"github.com/tsink/tsink-go/tsink/cluster/internal/shard"
	"github.com/tsink/tsink-go/tsink/cluster/internal/wire"
	"github.com/tsink/tsink-go/tsink/internal/sched"
)

// lagTimeout is how long a read waits for a replica before it tries another.
const lagTimeout = 3 * time.Second

// replica is this node's copy of one shard.
type replica struct {
	node       *Node
	shard      int
	ctx        context.Context
	cancel     context.CancelFunc
	workers    sync.WaitGroup
	wake       signal // for the follower
	confirmJob *sched.Job

	follower    follower
	maintenance maintenance

	mu        sync.Mutex
	engine    *shard.Shard // only the follower changes it; nil if there is none to read
	state     replicaReport
	moved     chan struct{}  // closed when Applied next changes; nil while nobody waits
	wanted    wire.Position  // the log is known to reach this far
	current   *wire.Position // a barrier from after the engine was opened
	unchecked int64
	checked   time.Time
	resync    *resyncRequest
}

// resyncRequest says why a replica is to be copied anew.
type resyncRequest struct {
	reason  string
	sources []string // nil: any healthy one
	wrong   bool     // its answers cannot be trusted meanwhile
}

func shardName(shard int) string { return fmt.Sprintf("shard-%04d", shard) }

func (r *replica) dir() string { return r.node.path(shardsName, shardName(r.shard)) }

func (n *Node) held() []*replica {
	n.mu.Lock()
	defer n.mu.Unlock()
	return slices.Collect(maps.Values(n.replicas))
}

func (n *Node) replica(shard int) *replica {
	n.mu.Lock()
	defer n.mu.Unlock()
	return n.replicas[shard]
}

// reconcile starts the replicas that the layout gives this node, and removes the others.
func (n *Node) reconcile() {
	l := n.layout()
	n.recordRing(l)
	stored, _ := n.fs.List(n.path(shardsName)) // missing at first
	for at := range l.Logs {
		r, holds := n.replica(at), slices.Contains(l.Holders(at), n.config.Node)
		switch {
		case holds && r == nil:
			n.startReplica(at)
		case holds:
			r.wake.raise()
		case r != nil || slices.Contains(stored, shardName(at)):
			if err := n.dropReplica(at, r); err != nil {
				n.log.Warn("removing a shard that has moved away", "shard", at, "err", err)
			}
		}
	}
}

func (n *Node) startReplica(at int) {
	r := &replica{node: n, shard: at, wake: newSignal(), state: replicaReport{State: stateOpening}}
	r.checked = time.Now()
	r.ctx, r.cancel = context.WithCancel(n.ctx)
	jobs := sched.New(r.ctx, n.log)
	r.confirmJob = n.addJob(jobs, "confirming "+shardName(at), time.Second, r.confirm)
	n.addJob(jobs, "maintenance of "+shardName(at), maintenanceInterval, r.runMaintenance)
	n.mu.Lock()
	n.replicas[at] = r
	n.mu.Unlock()
	r.workers.Go(r.follow)
	jobs.Start()
	r.workers.Go(jobs.Wait)
	n.workers.Go(r.workers.Wait)
}

func (n *Node) dropReplica(at int, r *replica) (err error) {
	if r != nil {
		n.mu.Lock()
		delete(n.replicas, at)
		n.mu.Unlock()
		r.cancel()
		r.workers.Wait()
		err = r.closeEngine()
	}
	return errors.Join(err, n.discard(n.path(shardsName, shardName(at))), vfs.RemoveAll(n.fs, n.path(incomingName, shardName(at))))
}

// discard removes a store in one step, so that a crash never leaves a part of it.
func (n *Node) discard(dir string) error {
	if _, err := n.fs.Stat(dir); err != nil {
		return nil
	}
	aside := n.path(outgoingName, fmt.Sprintf("discarded-%x", newID()))
	if err := vfs.MkdirAll(n.fs, n.path(outgoingName)); err != nil {
		return err
	}
	if err := n.fs.Rename(dir, aside); err != nil {
		return err
	}
	return errors.Join(n.fs.SyncDir(n.path(shardsName)), vfs.RemoveAll(n.fs, aside))
}

func (n *Node) openShard(ctx context.Context, dir string) (*shard.Shard, error) {
	l := n.layout()
	held := 0
	for at := range l.Logs {
		if slices.Contains(l.Holders(at), n.config.Node) {
			held++
		}
	}
	share := max(n.config.MemoryBudget/int64(max(held, 1)), 4<<20)
	return shard.Open(ctx, dir, n.config.KeyWindow, share, slices.Concat([]tsink.Option{tsink.WithCacheBytes(min(share/4, 32<<20))},
		n.config.Engine, []tsink.Option{tsink.WithPrecision(l.Precision), tsink.WithLogger(n.log)}))
}

func (r *replica) openEngine() error {
	engine, err := r.node.openShard(r.ctx, r.dir())
	r.change(func(s *replicaReport) {
		if r.engine, r.current, s.State = engine, nil, stateDamaged; err == nil {
			s.State, s.Applied, s.Durable, r.unchecked = stateCatchingUp, engine.Position(), engine.Position(), engine.Unchecked()
		}
	})
	r.confirmJob.Trigger()
	return err
}

func (r *replica) closeEngine() error {
	var engine *shard.Shard
	r.change(func(s *replicaReport) { engine, r.engine, s.State = r.engine, nil, stateOpening })
	if engine == nil {
		return nil
	}
	return engine.DB.Close()
}

// change edits the state under the lock, and tells those who wait on it.
func (r *replica) change(edit func(*replicaReport)) {
	r.mu.Lock()
	defer r.mu.Unlock()
	s, before := &r.state, r.state
	if edit(s); s.State == stateCatchingUp && r.current != nil && s.Applied.Compare(*r.current) >= 0 {
		s.State = stateFollowing
	}
	if r.moved != nil && (s.Applied != before.Applied || s.State != before.State) {
		close(r.moved)
		r.moved = nil
	}
	if s.State != before.State || s.Stopped != before.Stopped || s.Check != before.Check || s.Log != before.Log {
		r.node.beatJob.Trigger()
	}
}

func (r *replica) report() replicaReport {
	_, state := r.engineState()
	return state
}

func (r *replica) engineState() (*shard.Shard, replicaReport) {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.engine, r.state
}

// want records that the log reaches at.
func (r *replica) want(at wire.Position) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if at.Compare(r.wanted) > 0 {
		r.wanted = at
		r.wake.raise()
	}
}

// confirm puts a barrier in the log whenever an engine has been opened. Only past that is
// the replica sure to have all that it vouched for before a crash or a copy.
func (r *replica) confirm() {
	r.mu.Lock()
	engine, due := r.engine, r.engine != nil && r.current == nil
	r.mu.Unlock()
	if !due {
		return
	}
	if at, err := r.node.producers[r.shard].do(r.ctx, wire.Barrier); err == nil {
		r.want(at)
		r.change(func(*replicaReport) {
			if r.engine == engine {
				r.current = &at
			}
		})
	}
}

// reach returns the engine of a local replica once it has applied floor.
func (n *Node) reach(ctx context.Context, at int, floor wire.Position) (*tsink.DB, error) {
	r := n.replica(at)
	if r == nil {
		return nil, unavailable("%s does not hold shard %d", n.config.Node, at)
	}
	var timeout <-chan time.Time
	for {
		r.mu.Lock()
		engine, state := r.engine, r.state
		ready := state.Applied.Compare(floor) >= 0 && state.Applied.Epoch > 0
		if !ready && r.moved == nil {
			r.moved = make(chan struct{})
		}
		moved := r.moved
		r.mu.Unlock()
		if !state.healthy() {
			return nil, unavailable("shard %d on %s is %s", at, n.config.Node, state.State)
		} else if ready {
			return engine.DB, nil
		}
		if r.want(floor); timeout == nil {
			timeout = time.After(lagTimeout)
		}
		select {
		case <-moved:
		case <-ctx.Done():
			return nil, ctx.Err()
		case <-timeout:
			return nil, unavailable("shard %d on %s is behind", at, n.config.Node)
		}
	}
}
