package cluster

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/tsink/tsink-go/tsink"
	"github.com/tsink/tsink-go/tsink/cluster/internal/layout"
	"github.com/tsink/tsink-go/tsink/cluster/internal/wire"
	"github.com/tsink/tsink-go/tsink/internal/parallel"
	"github.com/tsink/tsink-go/tsink/internal/sched"
)

const (
	pollTimeout = 250 * time.Millisecond
	// ringChangeGrace is how long after a change of ring a former owner might still vouch for writes.
	ringChangeGrace = 2 * deadAfter
)

// ringSince is a ring, and when this node saw it take the place of another.
type ringSince struct {
	nodes []string
	since time.Time
}

func (n *Node) recordRing(l *layout.Layout) {
	switch old := n.ring.Load(); {
	case l.Next != nil:
		n.ring.Store(&ringSince{nodes: l.Next, since: time.Now()})
	case old == nil || len(old.nodes) == 0:
		n.ring.Store(&ringSince{nodes: l.Ring})
	case !slices.Equal(old.nodes, l.Ring):
		n.ring.Store(&ringSince{nodes: l.Ring, since: time.Now()})
	}
}

// poll is a node's answer to the question how far it is.
type poll struct {
	Version uint64                `json:"version"` // of its layout
	Applied map[int]wire.Position `json:"applied"`
}

func (n *Node) poll() poll {
	l := n.layout()
	p := poll{Version: l.Version, Applied: map[int]wire.Position{}}
	if ring := n.ring.Load(); l.Next != nil || ring == nil || !slices.Equal(ring.nodes, l.Ring) || time.Since(ring.since) < ringChangeGrace {
		return p
	}
	for _, r := range n.held() {
		if state := r.report(); state.State == stateFollowing {
			p.Applied[r.shard] = state.Applied
		}
	}
	return p
}

func (n *Node) answerPolls() error {
	_, err := n.bus.Conn.Subscribe(n.subject("poll", n.config.Node), func(m *nats.Msg) {
		_ = m.Respond(wire.Poll.Marshal(n.poll())) // the reader has another way
	})
	return err
}

// pollOwners finds the floors that need no write. Every acknowledged write has been applied
// by some owner, so if all of them answer, the furthest is at or past it.
func (n *Node) pollOwners(ctx context.Context, s *session) {
	l := n.layout()
	polls := make([]poll, len(l.Ring))
	ctx, cancel := context.WithTimeout(ctx, pollTimeout)
	defer cancel()
	_ = parallel.Each(ctx, len(polls), len(polls), func(ctx context.Context, i int) error {
		if node := l.Ring[i]; node == n.config.Node {
			polls[i] = n.poll()
		} else if n.peers.silence(node) < suspectAfter {
			if m, err := n.bus.Conn.RequestWithContext(ctx, n.subject("poll", node), nil); err == nil {
				_ = wire.Poll.Unmarshal("poll", m.Data, &polls[i]) // or it counts as no answer
			}
		}
		return nil
	})
	for shard := range l.Logs {
		var floor wire.Position
		heard := 0
		for _, node := range l.Owners(shard) {
			i, _ := slices.BinarySearch(l.Ring, node)
			if at, ok := polls[i].Applied[shard]; ok && polls[i].Version == l.Version {
				if heard++; at.Compare(floor) > 0 {
					floor = at
				}
			}
		}
		if heard == l.Replicas {
			s.raise(shard, floor)
		}
	}
}

// prepare returns the shards that a read can have, and leaves their floors in s. Where not
// all owners answer, a barrier goes through the log, which no deposed leader can fake.
func (n *Node) prepare(ctx context.Context, s *session, q tsink.Query) ([]int, error) {
	if err := cmp.Or(n.usable(), checkQuery(q), ctx.Err()); err != nil || s.Eventual {
		return n.shards(), err
	}
	withoutFloor := func() []int {
		return slices.DeleteFunc(n.shards(), func(shard int) bool { _, known := s.floor(shard); return known })
	}
	if len(withoutFloor()) > 0 {
		n.pollOwners(ctx, s)
	}
	unknown := withoutFloor()
	err := parallel.Each(ctx, len(unknown), len(unknown), func(ctx context.Context, i int) error {
		shard := unknown[i]
		var at wire.Position
		err := cmp.Or(n.inMajority(), n.hasOwner(shard))
		if err == nil {
			at, err = n.producers[shard].do(ctx, wire.Barrier)
		}
		if err != nil {
			return cmp.Or(ctx.Err(), n.usable(), s.allowMissing(shard, fmt.Errorf("shard %d is missing: %w", shard, err)))
		}
		s.raise(shard, at)
		return nil
	})
	missing := withoutFloor()
	return slices.DeleteFunc(n.shards(), func(shard int) bool { return slices.Contains(missing, shard) }), err
}

func (n *Node) hasOwner(shard int) error {
	holders := n.layout().Holders(shard)
	if len(holders) == 0 || slices.ContainsFunc(holders, func(node string) bool { return n.peers.silence(node) < deadAfter }) {
		return nil
	}
	return unavailable("none of its owners %v is running", holders)
}

// candidates returns the nodes that may answer for a shard, the likeliest first.
func (n *Node) candidates(shard int) []string {
	rank := func(node string) (rank int) {
		peer, _ := n.peers.replica(node, shard)
		for _, penalty := range [...]bool{n.peers.silence(node) > suspectAfter, !peer.healthy(), peer.State != stateFollowing || peer.Error != "", peer.HasCorruption, node != n.config.Node} {
			if rank *= 2; penalty {
				rank++
			}
		}
		return rank
	}
	nodes := slices.DeleteFunc(slices.Clone(n.layout().Holders(shard)), func(node string) bool { return n.peers.silence(node) > deadAfter })
	slices.SortStableFunc(nodes, func(a, b string) int { return rank(a) - rank(b) })
	return nodes
}

// final wraps an error of the caller's own, which no other owner would cure.
type final struct{ error }

// onOwner runs try on one owner of a shard after another until one succeeds.
func (n *Node) onOwner(ctx context.Context, shard int, try func(node string) error) error {
	var deadline time.Time
	for {
		failure, lasting := unavailable("it has no owner that is ready"), 0
		nodes := n.candidates(shard)
		for _, node := range nodes {
			err := try(node)
			if own, ok := errors.AsType[final](err); ok {
				return own
			}
			if err == nil || errors.Is(err, tsink.ErrInvalid) || errors.Is(err, tsink.ErrType) || errors.Is(err, tsink.ErrQueryLimit) || errors.Is(err, tsink.ErrOverflow) {
				return err
			} else if stop := cmp.Or(ctx.Err(), n.usable()); stop != nil {
				return stop
			}
			if failure = fmt.Errorf("%s: %w", node, err); !errors.Is(err, tsink.ErrUnavailable) && !errors.Is(err, tsink.ErrClosed) {
				lasting++
			}
		}
		if deadline.IsZero() {
			deadline = time.Now().Add(n.config.Timeout)
		}
		if gone := n.hasOwner(shard); gone != nil || lasting > 0 && lasting == len(nodes) || time.Now().After(deadline) {
			return missingError{fmt.Errorf("shard %d is missing: %w", shard, cmp.Or(gone, failure))}
		}
		if !sched.Sleep(ctx, retryPause) {
			return ctx.Err()
		}
	}
}

// missingError says that no owner of a shard could answer.
type missingError struct{ error }

func (e missingError) Unwrap() []error { return []error{e.error, tsink.ErrUnavailable} }

// readShard is onOwner for a read, which may be allowed to go without the shard.
func (n *Node) readShard(ctx context.Context, s *session, c call, try func(node string, c call) error) error {
	c.Floor, _ = s.floor(c.Shard)
	err := n.onOwner(ctx, c.Shard, func(node string) error { return try(node, c) })
	if own, ok := errors.AsType[final](err); ok {
		return own.error
	} else if _, missing := errors.AsType[missingError](err); missing {
		return s.allowMissing(c.Shard, err)
	}
	return err
}
