package cluster

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/tsink/tsink-go/tsink/cluster/internal/layout"
	"github.com/tsink/tsink-go/tsink/cluster/internal/wire"
	"github.com/tsink/tsink-go/tsink/internal/parallel"
)

// coordinate takes the layout a step towards what it asks for. The first live node does so;
// as each step is a compare-and-set of what it has checked, two that both think they are
// first do no harm, and another carries on where one has died.
func (n *Node) coordinate() {
	l := n.layout()
	if len(l.Ring) == 0 || n.usable() != nil || !n.leads(storing(l), func(node string) bool { return node != l.Leaving }) {
		return
	}
	ctx, cancel := context.WithTimeout(n.ctx, 5*time.Second)
	defer cancel()
	err := n.startLogs(ctx, l)
	if l.Next != nil {
		err = errors.Join(err, n.switchRing(ctx, l))
	} else if l.Leaving != "" {
		err = errors.Join(err, n.retire(ctx, l))
	}
	if err != nil {
		n.log.Debug("coordination will be retried", "err", err)
	}
}

func (n *Node) shards() []int {
	all := make([]int, len(n.producers))
	for i := range all {
		all[i] = i
	}
	return all
}

func (n *Node) streamName(shard int, epoch uint64) string {
	return fmt.Sprintf("%s_%s_%d_%d", n.config.Cluster, n.id, shard, epoch)
}

// renewLog gives up a shard's stream. The engines hold all that was acknowledged, so that
// loses nothing, and is safe on a false alarm.
func (n *Node) renewLog(shard int, epoch uint64, why string) {
	old := layout.Log{Epoch: epoch, Ready: true, Base: n.layout().Logs[shard].Base}
	if n.layout().Logs[shard] != old {
		return
	}
	err := n.update(n.ctx, func(l *layout.Layout) error {
		if l.Logs[shard] == old {
			l.Logs[shard] = layout.Log{Epoch: epoch + 1}
		}
		return nil
	})
	if err == nil {
		n.log.Warn("replacing the log of a shard", "shard", shard, "epoch", epoch, "reason", why)
	}
}

// startLogs creates the streams that are due.
func (n *Node) startLogs(ctx context.Context, l *layout.Layout) error {
	due := slices.DeleteFunc(n.shards(), func(shard int) bool { return l.Logs[shard].Ready })
	var mu sync.Mutex
	var failure error
	started := map[int]layout.Log{}
	soon, cancel := context.WithTimeout(ctx, 3*time.Second)
	defer cancel()
	_ = parallel.Each(soon, len(due), fanOut, func(ctx context.Context, i int) error {
		shard := due[i]
		base, ok := n.baseOf(l, shard)
		if !ok {
			return nil
		}
		err := n.createStream(ctx, l, shard)
		mu.Lock()
		defer mu.Unlock()
		if failure = errors.Join(failure, err); err == nil {
			started[shard] = layout.Log{Epoch: l.Logs[shard].Epoch, Ready: true, Base: base}
		}
		return nil
	})
	if len(started) == 0 {
		return failure
	}
	err := n.update(ctx, func(now *layout.Layout) error {
		for shard, log := range started {
			if now.Logs[shard] == l.Logs[shard] && slices.Equal(now.Ring, l.Ring) {
				now.Logs[shard] = log
			}
		}
		return nil
	})
	for shard, log := range started {
		if err == nil && log.Epoch > 1 {
			_ = n.bus.JS.DeleteStream(ctx, n.streamName(shard, log.Epoch-1)) // it may well be gone
		}
	}
	return errors.Join(failure, err)
}

// baseOf returns where a new log goes on from: the furthest position of any owner, once all
// have stopped. Any one of them may be alone in holding an acknowledged write.
func (n *Node) baseOf(l *layout.Layout, shard int) (base wire.Position, ok bool) {
	epoch := l.Logs[shard].Epoch
	if epoch == 1 {
		return base, true
	}
	for _, node := range l.Holders(shard) {
		if (node == l.Leaving || !slices.Contains(l.Owners(shard), node)) && n.peers.silence(node) > deadAfter {
			continue
		}
		peer, heard := n.peers.replica(node, shard)
		if !heard || peer.Stopped != epoch || peer.State == stateOpening || peer.State == stateCopying {
			return base, false
		}
		if peer.healthy() && peer.Applied.Compare(base) >= 0 {
			base, ok = peer.Applied, true
		}
	}
	return base, ok
}

func (n *Node) createStream(ctx context.Context, l *layout.Layout, shard int) error {
	epoch := l.Logs[shard].Epoch
	subject := n.subject("log", shard, epoch)
	_, err := n.bus.JS.CreateStream(ctx, jetstream.StreamConfig{
		Name: n.streamName(shard, epoch), Subjects: []string{subject}, Storage: jetstream.FileStorage, Replicas: l.StreamReplicas,
		// A full log refuses new messages, and never drops old ones.
		MaxBytes: n.config.LogBytes, Discard: jetstream.DiscardNew, DenyDelete: true,
		RePublish: &jetstream.RePublish{Source: subject, Destination: n.subject("feed", shard, epoch)},
	})
	if errors.Is(err, jetstream.ErrStreamNameAlreadyInUse) { // by a coordinator with another LogBytes
		return nil
	}
	return err
}

// moves counts the replicas that the next ring adds, and those of them that are ready.
func (n *Node) moves(l *layout.Layout) (ready, all int) {
	for shard := range l.Logs {
		for _, node := range l.Holders(shard)[len(l.Owners(shard)):] {
			all++
			if peer, ok := n.peers.replica(node, shard); ok && peer.State == stateFollowing && peer.Durable.Seq > 0 {
				ready++
			}
		}
	}
	return ready, all
}

func (n *Node) switchRing(ctx context.Context, l *layout.Layout) error {
	if ready, all := n.moves(l); ready < all {
		return nil
	}
	return n.update(ctx, func(now *layout.Layout) error {
		if slices.Equal(now.Ring, l.Ring) && slices.Equal(now.Next, l.Next) {
			now.Ring, now.Next = now.Next, nil
		}
		return nil
	})
}

// retire takes a node that owns nothing out of JetStream. A live one first hands over its
// streams and its outbox; the change ends only when every stream is whole again.
func (n *Node) retire(ctx context.Context, l *layout.Layout) error {
	node, member := l.Leaving, l.Members[l.Leaving]
	serves := n.bus.Embedded() && !member.QueryOnly
	if !member.Left {
		if last := n.peers.last(node); n.peers.silence(node) < deadAfter {
			if serves && !n.streamsAreOff(ctx, l, node) {
				if time.Since(n.evacuated) < 10*time.Second {
					return nil
				}
				n.evacuated = time.Now()
				return n.bus.Evacuate(ctx, node)
			}
			if last.Version < l.Version || last.OutboxBytes > 0 {
				return nil
			}
		}
		return n.update(ctx, func(now *layout.Layout) error {
			if now.Leaving == node && now.Next == nil {
				member.Left = true
				now.Members[node] = member
			}
			return nil
		})
	}
	if last := n.peers.last(node); n.peers.alive(node) && last.Version < l.Version {
		return nil // it must know, or it would come back at its next start
	}
	if serves {
		if err := n.bus.Expel(ctx, node); err != nil || !n.streamsAreOff(ctx, l, node) {
			return err
		}
	}
	return n.update(ctx, func(now *layout.Layout) error {
		if now.Leaving == node {
			now.Leaving = ""
		}
		return nil
	})
}

// streamsAreOff reports whether every stream has all its replicas, current, on other nodes.
func (n *Node) streamsAreOff(ctx context.Context, l *layout.Layout, node string) bool {
	names := []string{"KV_" + n.config.Cluster}
	for shard, log := range l.Logs {
		if log.Ready {
			names = append(names, n.streamName(shard, log.Epoch))
		}
	}
	for _, name := range names {
		stream, err := n.bus.JS.Stream(ctx, name)
		if err != nil {
			return false
		}
		c := stream.CachedInfo().Cluster
		if c == nil || c.Leader == "" || c.Leader == node || len(c.Replicas)+1 < l.StreamReplicas ||
			slices.ContainsFunc(c.Replicas, func(p *jetstream.PeerInfo) bool { return p.Name == node || !p.Current }) {
			return false
		}
	}
	return true
}
