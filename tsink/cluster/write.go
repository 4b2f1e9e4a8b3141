package cluster

import (
	"cmp"
	"context"
	"crypto/sha256"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/cespare/xxhash/v2"

	"github.com/tsink/tsink-go/binio"
	"github.com/tsink/tsink-go/registry"
	"github.com/tsink/tsink-go/tsink"
	"github.com/tsink/tsink-go/tsink/cluster/internal/shard"
	"github.com/tsink/tsink-go/tsink/cluster/internal/wire"
	"github.com/tsink/tsink-go/tsink/internal/parallel"
	"github.com/tsink/tsink-go/tsink/internal/refusal"
	"github.com/tsink/tsink-go/tsink/internal/sched"
)

// maxShareRows keeps the list of refusals within what a replica can remember.
const maxShareRows = 1 << 21

// share is the rows of one write that belong to one shard.
type share struct {
	shard   int
	rows    wire.Rows
	indexes []int // in the caller's rows
	job     *job
}

var spareShares = sync.Pool{New: func() any { return new(share) }}

// recycle is only for shares that have been stored: a producer may still read any other.
func recycle(shares []*share) {
	for _, sh := range shares {
		if cap(sh.rows.Data) <= 1<<20 {
			sh.rows.Reset()
			sh.indexes, sh.job = sh.indexes[:0], nil
			spareShares.Put(sh)
		}
	}
}

// Insert is InsertWithResult without the result.
func (n *Node) Insert(ctx context.Context, rows []tsink.Row) error {
	_, err := n.InsertWithResult(ctx, rows)
	return err
}

// InsertWithResult stores rows, as one batch in each shard. If some are refused it stores
// the others and returns a *tsink.RefusedError. After any other error some shards may have
// their rows, or get them later. The result has no Sequence, as shards have no common order.
func (n *Node) InsertWithResult(ctx context.Context, rows []tsink.Row) (tsink.Result, error) {
	s := sessionOf(ctx)
	if err := cmp.Or(n.usable(), s.Consistency.check(), ctx.Err()); err != nil {
		return tsink.Result{}, err
	}
	hinted := cmp.Or(s.Consistency, n.config.Consistency) == One
	shares, refused, err := n.divide(rows, hinted)
	if err != nil {
		return tsink.Result{}, err
	}
	for _, sh := range shares {
		sh.job = newJob(wire.Write, wire.Part{Key: keyOf(s.Key, wire.Write, sh.rows.Data), Data: sh.rows.Data})
		sh.job.rows = len(sh.indexes)
	}
	if hinted {
		err = n.outbox.put(shares)
	} else {
		err = n.commit(ctx, s, shares)
	}
	if err != nil {
		return tsink.Result{}, err
	}
	defer recycle(shares)
	for _, sh := range shares {
		for _, outcome := range sh.job.outcomes {
			for _, r := range outcome.Refused {
				if r.Index < 0 || r.Index >= len(sh.indexes) {
					return tsink.Result{}, binio.Corrupt("apply result", -1, "it refuses row %d of %d", r.Index, len(sh.indexes))
				}
			}
			refused = refusal.Remap(refused, outcome.Refused, sh.indexes)
		}
	}
	return refusal.Report(tsink.Result{Stored: len(rows) - len(refused), Durable: true}, refused)
}

// divide encodes each row for its shard, or refuses it as malformed. A hinted write gets no
// result, so all that can be checked here is.
func (n *Node) divide(rows []tsink.Row, hinted bool) (shares []*share, refused []tsink.Refusal, err error) {
	byShard := make([]*share, len(n.producers))
	limit := min(wire.MaxEntryBytes, n.config.LogBytes) / 2
	var name []byte
	for i := range rows {
		row := &rows[i]
		if name, err = wire.CanonicalName(name, row.Metric, row.Labels, hinted); err == nil {
			hash := xxhash.Sum64(name)
			at := int(hash % uint64(len(byShard)))
			if byShard[at] == nil {
				byShard[at] = spareShares.Get().(*share)
				byShard[at].shard = at
			}
			sh := byShard[at]
			if err = sh.rows.Add(name, hash, row.Timestamp, row.Value); err == nil {
				sh.indexes = append(sh.indexes, i)
			}
			if int64(len(sh.rows.Data)) > limit || len(sh.indexes) > maxShareRows {
				return nil, nil, fmt.Errorf("%w: the write has over %d bytes or %d rows for one shard; split it", tsink.ErrInvalid, limit, maxShareRows)
			}
		}
		if err != nil {
			refused = append(refused, tsink.Refusal{Index: i, Err: err})
		}
	}
	return slices.DeleteFunc(byShard, func(sh *share) bool { return sh == nil || len(sh.indexes) == 0 }), refused, nil
}

// keyOf covers the content too, so that a request may make several writes under one key,
// and one tenant's key means nothing to another.
func keyOf(key string, op wire.Op, data []byte) wire.Key {
	if key == "" {
		return wire.Key{}
	}
	h := sha256.New()
	h.Write(append(binio.AppendString(nil, key), byte(op)))
	h.Write(data)
	return wire.Key(h.Sum(nil))
}

// commit takes each share's job through its shard's log.
func (n *Node) commit(ctx context.Context, s *session, shares []*share) error {
	if len(shares) == 0 {
		return nil
	}
	if err := n.inMajority(); err != nil {
		return err
	}
	bounded, cancel := n.bound(ctx)
	defer cancel()
	for _, sh := range shares {
		n.producers[sh.shard].submit(bounded, sh.job)
	}
	for _, sh := range shares {
		if err := sh.job.wait(); err != nil {
			return cmp.Or(ctx.Err(), n.usable(), fmt.Errorf("%w; the change may still take effect", err))
		}
		s.raise(sh.shard, sh.job.at)
	}
	if cmp.Or(s.Consistency, n.config.Consistency) != All {
		return nil
	}
	err := parallel.Each(bounded, len(shares), len(shares), func(ctx context.Context, i int) error {
		sh, owners := shares[i], n.layout().Owners(shares[i].shard)
		return parallel.Each(ctx, len(owners), len(owners), func(ctx context.Context, i int) error {
			owner := owners[i]
			for n.ask(ctx, owner, call{Verb: verbAwait, Shard: sh.shard, Floor: sh.job.at}, nil) != nil {
				if n.peers.silence(owner) > deadAfter || !sched.Sleep(ctx, retryPause) {
					return unavailable("the change has a quorum, but %s, an owner of shard %d, has not applied it", owner, sh.shard)
				}
			}
			return nil
		})
	})
	return cmp.Or(ctx.Err(), err)
}

// inMajority spares a node that is cut off the wait for a quorum that it cannot have.
func (n *Node) inMajority() error { return n.checkQuorum(deadAfter) }

// checkQuorum says whether too few nodes have spoken within some time for any log to have a quorum.
func (n *Node) checkQuorum(within time.Duration) error {
	l := n.layout()
	if !n.bus.Embedded() || len(l.Ring) == 0 {
		return nil
	}
	voters, heard := storing(l), 0
	for _, node := range voters {
		if node == n.config.Node || n.peers.silence(node) < within {
			heard++
		}
	}
	if heard <= l.StreamReplicas/2 {
		return unavailable("no quorum: %s reaches only %d of the cluster's %d nodes", n.config.Node, heard, len(voters))
	}
	return nil
}

// Delete hides the points that q matches, as tsink.DB.Delete does, in each shard in order
// with its writes. After an error some shards may have done so; a retry is safe.
func (n *Node) Delete(ctx context.Context, q tsink.Query) (series int, err error) {
	s := sessionOf(ctx)
	if err := cmp.Or(n.usable(), s.Consistency.check(), checkQuery(q), ctx.Err()); err != nil {
		return 0, err
	}
	if q.Metric == "" && len(q.Matchers) == 0 || q.Limit != 0 {
		return 0, fmt.Errorf("%w: a delete needs a metric or a matcher, and takes no limit", tsink.ErrInvalid)
	}
	data := wire.AppendQuery(nil, shard.WithoutLedger(q))
	part := wire.Part{Key: keyOf(s.Key, wire.Delete, data), Data: data}
	var shares []*share
	for at := range n.producers {
		shares = append(shares, &share{shard: at, job: newJob(wire.Delete, part)})
	}
	if err := n.commit(ctx, s, shares); err != nil {
		return 0, err
	}
	for _, sh := range shares {
		outcome := sh.job.outcomes[0]
		if series += outcome.Series; len(outcome.Refused) > 0 {
			return 0, outcome.Refused[0].Err
		}
	}
	return series, nil
}

// maxQueryBytes lets a call fit one message.
const maxQueryBytes = 512 << 10

func checkQuery(q tsink.Query) error {
	if q.Limit < 0 {
		return fmt.Errorf("%w: the limit is negative", tsink.ErrInvalid)
	} else if len(wire.AppendQuery(nil, q)) > maxQueryBytes {
		return fmt.Errorf("%w: the query is over %d bytes", tsink.ErrInvalid, maxQueryBytes)
	}
	_, err := registry.Compile(q.Matchers)
	return err
}
