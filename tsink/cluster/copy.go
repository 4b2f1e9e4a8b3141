package cluster

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"path/filepath"
	"sync"
	"time"

	"github.com/tsink/tsink-go/binio/vfs"
	"github.com/tsink/tsink-go/tsink"
	"github.com/tsink/tsink-go/tsink/cluster/internal/transfer"
	"github.com/tsink/tsink-go/tsink/cluster/internal/wire"
)

// offer is a snapshot that a peer keeps for another to fetch.
type offer struct {
	Name  string          `json:"name"`
	At    wire.Position   `json:"at"` // it holds at least this
	Files []transfer.File `json:"files"`
}

// offers holds when each of this node's was last used.
type offers struct{ sync.Map }

const offerLife = 10 * time.Minute

// source returns the most advanced peer with a healthy replica at floor or past it.
func (r *replica) source(among []string, floor wire.Position) (best string) {
	n := r.node
	if among == nil {
		among = n.layout().Holders(r.shard)
	}
	for _, node := range among {
		peer, ok := n.peers.replica(node, r.shard)
		if ok && node != n.config.Node && peer.healthy() && !peer.HasCorruption && peer.Applied.Compare(floor) >= 0 {
			best, floor = node, peer.Applied
		}
	}
	return best
}

// copyFromPeer replaces the replica by a peer's, which with the log after it is the whole
// truth: nothing of the old one is merged in, so nothing deleted can come back.
func (r *replica) copyFromPeer(why resyncRequest, floor wire.Position) error {
	n := r.node
	if r.source(why.sources, floor) == "" {
		r.deferResync(why)
		return unavailable("%s, and no peer has a healthy copy", why.reason)
	}
	r.follower.stopCheck()
	var before replicaReport
	r.change(func(s *replicaReport) { before, s.State, s.Durable = *s, stateCopying, wire.Position{} })
	staging := n.path(incomingName, shardName(r.shard))
	if err := r.stage(staging, why, floor); err != nil {
		r.change(func(s *replicaReport) { s.State, s.Durable, s.Copied, s.ToCopy = before.State, before.Durable, 0, 0 })
		r.deferResync(why)
		return fmt.Errorf("copy shard %d: %w", r.shard, err)
	}
	_ = r.closeEngine() // it is of no more use
	err := cmp.Or(n.discard(r.dir()), vfs.MkdirAll(n.fs, n.path(shardsName)))
	if err == nil {
		err = cmp.Or(n.fs.Rename(staging, r.dir()), n.fs.SyncDir(n.path(shardsName)))
	}
	r.change(func(s *replicaReport) {
		r.resync, s.Copied, s.ToCopy, s.HasCorruption, s.Check.Replaced = nil, 0, 0, false, true
		s.Copies++
	})
	if err != nil {
		return err
	}
	return r.openEngine()
}

// deferResync lets a replica that only has a corrupt segment go on following until a copy can be had.
func (r *replica) deferResync(why resyncRequest) {
	if !why.wrong {
		r.change(func(*replicaReport) { r.resync = nil })
	}
}

func (r *replica) stage(staging string, why resyncRequest, floor wire.Position) error {
	n := r.node
	if err := n.copySlot.Acquire(r.ctx, 1); err != nil {
		return err
	}
	defer n.copySlot.Release(1)
	from := r.source(why.sources, floor)
	if from == "" {
		return unavailable("no peer has a healthy copy")
	}
	n.log.Info("copying a shard", "shard", r.shard, "from", from, "reason", why.reason)
	return n.fetchShard(r.ctx, from, call{Shard: r.shard, Floor: floor}, staging, r.dir(), func(o *offer, copied int64) {
		// From here on the log is kept for this replica.
		r.change(func(s *replicaReport) { s.Durable, s.Copied, s.ToCopy = o.At, copied, transfer.Size(o.Files) })
	})
}

// fetchShard makes dest a verified copy of a peer's replica. What dest or seed has of it
// already, from an attempt that was cut short, is not sent again.
func (n *Node) fetchShard(ctx context.Context, from string, c call, dest, seed string, progress func(*offer, int64)) error {
	var o offer
	c.Verb = verbOffer
	if err := n.ask(ctx, from, c, &o); err != nil {
		return err
	}
	defer func() { _ = n.ask(ctx, from, call{Verb: verbWithdraw, Name: o.Name}, nil) }() // or it expires
	progress(&o, 0)
	receiver := transfer.Receiver{
		FS: n.fs, Dir: dest, Seed: seed,
		Open: func(r transfer.Request) io.ReadCloser {
			return n.call(ctx, from, call{Verb: verbFile, Name: o.Name, File: r})
		},
		Progress: func(have int64, received int) error {
			progress(&o, have)
			return throttle(ctx, n.copyLimiter, received)
		},
	}
	if err := receiver.Fetch(o.Files); err != nil {
		return err
	}
	db, err := tsink.Open(dest, tsink.ReadOnly())
	if err != nil {
		return err
	}
	_, err = db.Verify(ctx)
	if err = errors.Join(err, db.Close()); errors.Is(err, tsink.ErrCorrupt) {
		_ = n.ask(ctx, from, call{Verb: verbVerify, Shard: c.Shard}, nil) // so that it finds its damage, and is passed over
	}
	return err
}

func (n *Node) makeOffer(ctx context.Context, c call) (o offer, err error) {
	db, err := n.reach(ctx, c.Shard, c.Floor)
	if err != nil {
		return o, err
	}
	o.Name, o.At = fmt.Sprintf("%s-%x", shardName(c.Shard), newID()), c.Floor
	dir := n.path(outgoingName, o.Name)
	if r := n.replica(c.Shard); r != nil {
		o.At = r.report().Applied
	}
	n.offers.Store(o.Name, time.Now())
	if err := db.Snapshot(ctx, dir); err != nil {
		return o, err
	}
	o.Files, err = transfer.List(n.fs, dir)
	return o, err
}

func (n *Node) sendFile(c call, w io.Writer) error {
	if _, ok := n.offers.Load(c.Name); !ok || !filepath.IsLocal(c.Name) {
		return unavailable("the snapshot %s has expired", c.Name)
	}
	n.offers.Store(c.Name, time.Now().Add(24*time.Hour)) // a throttled file may take long
	defer func() { n.offers.Store(c.Name, time.Now()) }()
	return transfer.Send(n.fs, n.path(outgoingName, c.Name), c.File, w)
}

func (n *Node) withdraw(name string) error {
	if _, ok := n.offers.LoadAndDelete(name); !ok {
		return nil
	}
	return vfs.RemoveAll(n.fs, n.path(outgoingName, name))
}

func (n *Node) expireOffers() {
	for name, used := range n.offers.Range {
		if time.Since(used.(time.Time)) > offerLife {
			_ = n.withdraw(name.(string)) // or at the next start
		}
	}
}

// requestResync has the replica copied anew.
func (r *replica) requestResync(why resyncRequest) {
	r.change(func(s *replicaReport) {
		if !s.healthy() || r.resync != nil {
			return
		}
		if r.resync = &why; why.wrong {
			s.State = stateDamaged
		}
		r.node.log.Warn("a replica will be copied anew", "shard", r.shard, "reason", why.reason)
	})
	r.wake.raise()
}
