package cluster

import (
	"context"
	"errors"
	"fmt"
	"math"
	"slices"
	"sync"
	"time"

	"github.com/tsink/tsink-go/tsink"
	"github.com/tsink/tsink-go/tsink/cluster/internal/shard"
	"github.com/tsink/tsink-go/tsink/cluster/internal/wire"
	"github.com/tsink/tsink-go/tsink/internal/parallel"
	"github.com/tsink/tsink-go/tsink/internal/sched"
)

// Anti-entropy. A check is an entry of the log, so every owner takes its digest of the
// same window at the same position, and a difference is damage and never lag.

// startCheck returns once the digest has its view of the engine.
func (r *replica) startCheck(engine *shard.Shard, at wire.Position, q tsink.Query) {
	r.follower.stopCheck()
	ctx, cancel := context.WithCancel(r.ctx)
	r.follower.stopCheck = cancel
	r.change(func(s *replicaReport) { s.Check, r.checked = checkReport{At: at}, time.Now() })
	started := make(chan struct{})
	release := sync.OnceFunc(func() { close(started) })
	r.workers.Go(func() {
		defer cancel()
		digest, err := shard.TakeDigest(ctx, engine.DB, shard.Everything(q.Range), func(points int) error {
			release()
			return throttle(ctx, r.node.checkLimiter, points)
		})
		release()
		r.change(func(s *replicaReport) {
			if s.Check.At == at {
				s.Check.Done, s.Check.Failed, s.Check.Digest, r.checked = true, err != nil, digest, time.Now()
			}
		})
	})
	<-started
}

// proposeCheck puts the next window of history in the log, when one is due.
func (r *replica) proposeCheck(engine *shard.Shard) {
	n, u := r.node, &r.maintenance
	r.mu.Lock()
	from, since, last := r.unchecked, time.Since(r.checked), r.state.Check
	r.mu.Unlock()
	busy := func(node string) bool {
		peer, ok := n.peers.replica(node, r.shard)
		return ok && peer.healthy() && peer.Check.At.Seq != 0 && !peer.Check.Done
	}
	if since < n.config.CheckInterval || slices.ContainsFunc(n.layout().Holders(r.shard), busy) {
		return
	}
	// A window is sized to use half of the shard's share of the rate.
	budget := int64(float64(n.config.CheckRate) * n.config.CheckInterval.Seconds() / float64(2*max(1, len(n.held()))))
	switch {
	case u.width == 0:
		u.width = time.Hour
	case last.Digest.Points > budget:
		u.width = max(u.width/2, time.Second)
	case last.Digest.Points < budget/2:
		u.width = min(u.width*2, 366*24*time.Hour)
	}
	window := nextWindow(r.ctx, engine.DB, from, int64(u.width/n.Precision().Duration()))
	ctx, cancel := context.WithTimeout(r.ctx, 2*time.Second)
	defer cancel()
	_, _ = n.producers[r.shard].do(ctx, wire.Check, checkPart(window)) // or the next time
	r.change(func(*replicaReport) { r.checked = time.Now() })
}

func checkPart(window tsink.Range) wire.Part {
	return wire.Part{Data: wire.AppendQuery(nil, tsink.Query{Range: window})}
}

// nextWindow runs from a timestamp over any emptiness, then over width, and to the end of
// time if nothing follows. So the windows cover also what only another replica has.
func nextWindow(ctx context.Context, db *tsink.DB, from, width int64) tsink.Range {
	q, first := shard.Everything(tsink.Since(from)), int64(math.MaxInt64)
	q.Limit = 1
	for s, err := range db.Select(ctx, q) {
		if err == nil {
			first = min(first, s.Timestamps[0])
		}
	}
	if first < math.MaxInt64-width {
		q.Range = tsink.Since(first + width)
		for _, err := range db.Select(ctx, q) {
			if err == nil {
				return tsink.Between(from, first+width)
			}
		}
	}
	return tsink.Since(from)
}

// groupByDigest groups the owners that have finished the check at a position by their digests, and
// returns the group that is most of all owners, if there is one.
func (n *Node) groupByDigest(at int, check wire.Position) (groups map[shard.Digest][]string, majority []string) {
	owners := n.layout().Owners(at)
	groups = map[shard.Digest][]string{}
	for _, node := range owners {
		if c := n.peers.last(node).Replicas[at].Check; c.At == check && c.Done && !c.Failed {
			if groups[c.Digest] = append(groups[c.Digest], node); len(groups[c.Digest]) > len(owners)/2 {
				majority = groups[c.Digest]
			}
		}
	}
	return groups, majority
}

// compareDigest requests a resync of this replica if most owners agree on another digest.
func (r *replica) compareDigest(mine checkReport) {
	groups, majority := r.node.groupByDigest(r.shard, mine.At)
	if mine.Done && !mine.Failed && !mine.Replaced && majority != nil && !slices.Equal(groups[mine.Digest], majority) {
		r.resyncOutvoted(mine.At, majority)
	}
}

func (r *replica) resyncOutvoted(check wire.Position, by []string) {
	if mine := r.report().Check; mine.At == check && !mine.Replaced {
		r.requestResync(resyncRequest{reason: fmt.Sprintf("its points differ from those of %v", by), sources: by, wrong: true})
	}
}

// RepairOptions say how to repair.
type RepairOptions struct {
	// Trust names the node that is right where a shard's owners have no majority.
	Trust string
	// RenewLogs first gives every shard a new stream, which starts from its most advanced owner.
	RenewLogs bool
}

// RepairReport says what Repair found.
type RepairReport struct {
	Shards int   `json:"shards"`
	Points int64 `json:"points"`
	// Repaired lists the replicas that were copied anew, and Problems what is still wrong.
	Repaired []string `json:"repaired"`
	Problems []string `json:"problems"`
}

// Repair compares all of every shard's history now, and returns once the replicas that
// differ from the majority have been replaced. Background work does the same, slowly.
func (n *Node) Repair(ctx context.Context, o RepairOptions) (report RepairReport, err error) {
	l := n.layout()
	if o.Trust != "" && !slices.Contains(l.Ring, o.Trust) {
		return report, fmt.Errorf("%w: %.70q owns no shards", tsink.ErrInvalid, o.Trust)
	}
	for at := 0; o.RenewLogs && at < len(l.Logs); at++ {
		n.renewLog(at, l.Logs[at].Epoch, "that was asked for")
	}
	var mu sync.Mutex
	report = RepairReport{Repaired: []string{}, Problems: []string{}}
	err = parallel.Each(ctx, len(l.Logs), fanOut, func(ctx context.Context, at int) error {
		one, err := n.repairShard(ctx, at, o.Trust)
		for errors.Is(err, errSuperseded) {
			one, err = n.repairShard(ctx, at, o.Trust)
		}
		mu.Lock()
		defer mu.Unlock()
		report.Shards, report.Points = report.Shards+1, report.Points+one.Points
		report.Repaired, report.Problems = append(report.Repaired, one.Repaired...), append(report.Problems, one.Problems...)
		return err
	})
	slices.Sort(report.Repaired)
	slices.Sort(report.Problems)
	return report, err
}

var errSuperseded = errors.New("another check has begun")

func (n *Node) repairShard(ctx context.Context, at int, trust string) (report RepairReport, err error) {
	if err := errors.Join(n.usable(), n.inMajority()); err != nil {
		return report, err
	}
	check, err := n.producers[at].do(ctx, wire.Check, checkPart(tsink.Range{}))
	if err != nil {
		return report, err
	}
	owners := n.layout().Owners(at)
	for _, node := range owners {
		peer, ok := n.watch(ctx, node, at, func(r replicaReport) bool {
			return r.Check.At.Compare(check) > 0 || r.Check.At == check && r.Check.Done || r.Check.At != check && r.Applied.Compare(check) >= 0
		})
		switch {
		case !ok:
			report.Problems = append(report.Problems, fmt.Sprintf("shard %d: %s is not available", at, node))
		case peer.Check.At != check: // or it was copied from a peer that was past the check
			return RepairReport{}, errSuperseded
		case peer.Check.Failed && !peer.Check.Replaced:
			report.Problems = append(report.Problems, fmt.Sprintf("shard %d: %s could not read its replica", at, node))
		}
	}
	groups, right := n.groupByDigest(at, check)
	for _, group := range groups {
		if len(groups) == 1 || right == nil && slices.Contains(group, trust) {
			right = group
		}
	}
	if right == nil {
		report.Problems = append(report.Problems, fmt.Sprintf("shard %d: no majority of %v agrees; name the node to trust", at, owners))
		return report, ctx.Err()
	}
	for digest, group := range groups {
		if slices.Equal(group, right) {
			report.Points = digest.Points
			continue
		}
		for _, node := range group {
			if n.ask(ctx, node, call{Verb: verbResync, Shard: at, Floor: check, Nodes: right}, nil) == nil {
				if _, ok := n.watch(ctx, node, at, func(r replicaReport) bool { return r.Check.Replaced || r.Check.At != check }); ok {
					report.Repaired = append(report.Repaired, fmt.Sprintf("shard %d on %s", at, node))
					continue
				}
			}
			report.Problems = append(report.Problems, fmt.Sprintf("shard %d: %s differs, and could not be repaired", at, node))
		}
	}
	return report, ctx.Err()
}

// watch waits until a node's replica meets a condition. It gives up on one that is dead,
// or that has been held up by an error for the length of the time-out.
func (n *Node) watch(ctx context.Context, node string, at int, met func(replicaReport) bool) (replicaReport, bool) {
	for lastOK := time.Now(); ; {
		peer, ok := n.peers.replica(node, at)
		if ok && met(peer) {
			return peer, true
		} else if ok && peer.Error == "" {
			lastOK = time.Now()
		}
		if n.peers.silence(node) > deadAfter || time.Since(lastOK) > n.config.Timeout || n.ctx.Err() != nil || !sched.Sleep(ctx, retryPause) {
			return peer, false
		}
	}
}
