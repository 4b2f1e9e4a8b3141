package cluster

import (
	"context"
	"errors"
	"iter"
	"runtime"
	"slices"

	"github.com/tsink/tsink-go/tsink"
	"github.com/tsink/tsink-go/tsink/cluster/internal/resume"
	"github.com/tsink/tsink-go/tsink/internal/parallel"
)

// fanOut is how many shards are asked at once where their order does not matter.
const fanOut = 16

var errStopped = errors.New("the caller has stopped")

// stream turns a function that calls visit into an iterator that ends with its error.
func stream[T any](run func(visit func(T) error) error) iter.Seq2[T, error] {
	return func(yield func(T, error) bool) {
		var none T
		more := true
		err := run(func(v T) error {
			if more = yield(v, nil); !more {
				return errStopped
			}
			return nil
		})
		if err != nil && more {
			yield(none, err)
		}
	}
}

// drain is the inverse of stream.
func drain[T any](items iter.Seq2[T, error], visit func(T) error) error {
	for item, err := range items {
		if err == nil {
			err = visit(item)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// Select streams the series that q matches, as tsink.DB.Select does, from one owner of each
// shard. If that owner fails, another goes on where it stopped. Unless q.Sorted, the series
// come shard by shard.
func (n *Node) Select(ctx context.Context, q tsink.Query) iter.Seq2[*tsink.Series, error] {
	return stream(func(visit func(*tsink.Series) error) error {
		return n.gather(ctx, call{Verb: verbSelect, Query: wireQuery{q}}, visit)
	})
}

// SelectParallel is Select with several shards calling visit at once.
func (n *Node) SelectParallel(ctx context.Context, q tsink.Query, visit func(*tsink.Series) error) error {
	return n.scatter(ctx, call{Verb: verbSelect, Query: wireQuery{q}}, func(_ int, s *tsink.Series) error { return visit(s) })
}

// Series streams the series that q matches and that have points in its range. The caller
// may keep what it is given.
func (n *Node) Series(ctx context.Context, q tsink.Query) iter.Seq2[tsink.Identity, error] {
	return stream(func(visit func(tsink.Identity) error) error {
		return n.gather(ctx, call{Verb: verbSeries, Query: wireQuery{q}}, func(s *tsink.Series) error {
			return visit(tsink.Identity{Metric: s.Metric, Labels: slices.Clone(s.Labels)})
		})
	})
}

// LabelNames returns the sorted label names of the series that Series would list.
func (n *Node) LabelNames(ctx context.Context, q tsink.Query) ([]string, error) {
	return n.union(ctx, call{Verb: verbLabelNames, Query: wireQuery{q}})
}

// LabelValues returns the sorted values of one label among the series that Series would list.
func (n *Node) LabelValues(ctx context.Context, name string, q tsink.Query) ([]string, error) {
	return n.union(ctx, call{Verb: verbLabelValues, Name: name, Query: wireQuery{q}})
}

func (n *Node) union(ctx context.Context, c call) ([]string, error) {
	s := sessionOf(ctx)
	shards, err := n.prepare(ctx, s, c.Query.Query)
	if err != nil {
		return nil, err
	}
	lists := make([][]string, len(shards))
	err = parallel.Each(ctx, len(shards), fanOut, func(ctx context.Context, i int) error {
		return n.readShard(ctx, s, c.on(shards[i]), func(node string, c call) error { return n.ask(ctx, node, c, &lists[i]) })
	})
	if err != nil {
		return nil, err
	}
	all := slices.Concat(lists...)
	slices.Sort(all)
	return slices.Compact(all), nil
}

func (c call) on(shard int) call {
	c.Shard = shard
	return c
}

func (n *Node) scatter(ctx context.Context, c call, visit func(shard int, s *tsink.Series) error) error {
	s := sessionOf(ctx)
	shards, err := n.prepare(ctx, s, c.Query.Query)
	if err != nil {
		return err
	}
	return parallel.Each(ctx, len(shards), max(fanOut, runtime.GOMAXPROCS(0)), func(ctx context.Context, i int) error {
		return n.scan(ctx, s, c.on(shards[i]), func(series *tsink.Series) error { return visit(shards[i], series) })
	})
}

// gather visits the series of all shards on the caller's goroutine.
func (n *Node) gather(ctx context.Context, c call, visit func(*tsink.Series) error) error {
	s := sessionOf(ctx)
	shards, err := n.prepare(ctx, s, c.Query.Query)
	if err != nil {
		return err
	}
	width := fanOut
	if c.Query.Sorted {
		width = len(n.producers)
	}
	for group := range slices.Chunk(shards, width) {
		if err := n.merge(ctx, s, c, group, visit); err != nil {
			return err
		}
	}
	return nil
}

// cursor is a shard's answer, stopped at a series.
type cursor struct {
	next   func() (*tsink.Series, error, bool)
	series *tsink.Series // nil at the end
}

func (c *cursor) advance() (err error) {
	c.series, err, _ = c.next()
	return err
}

func (n *Node) merge(ctx context.Context, s *session, c call, shards []int, visit func(*tsink.Series) error) error {
	var cursors []*cursor
	for _, shard := range shards {
		next, stop := iter.Pull2(stream(func(visit func(*tsink.Series) error) error { return n.scan(ctx, s, c.on(shard), visit) }))
		defer stop()
		cursors = append(cursors, &cursor{next: next})
	}
	err := parallel.Each(ctx, len(cursors), len(cursors), func(_ context.Context, i int) error { return cursors[i].advance() })
	if err != nil {
		return err
	}
	cursors = slices.DeleteFunc(cursors, func(c *cursor) bool { return c.series == nil })
	order := func(a, b *cursor) int { return a.series.Compare(b.series.Identity) }
	if c.Query.Sorted {
		slices.SortFunc(cursors, order)
	}
	for len(cursors) > 0 {
		first := cursors[0]
		if err := visit(first.series); err != nil {
			return err
		}
		if err := first.advance(); err != nil {
			return err
		}
		if first.series == nil {
			cursors = cursors[1:]
		} else if c.Query.Sorted && !first.series.Continued {
			at, _ := slices.BinarySearchFunc(cursors[1:], first, order)
			copy(cursors, cursors[1:at+1])
			cursors[at] = first
		}
	}
	return nil
}

// scan visits the series of one shard, through any number of failures of its owners.
func (n *Node) scan(ctx context.Context, s *session, c call, visit func(*tsink.Series) error) error {
	progress := resume.New(c.Query.Query, func(series *tsink.Series) error {
		if err := visit(series); err != nil {
			return final{err}
		}
		return nil
	})
	return n.readShard(ctx, s, c, func(node string, c call) error {
		return progress.Run(func(q tsink.Query, visit func(*tsink.Series) error) error {
			c.Query.Query = q
			return n.askSeries(ctx, node, c, visit)
		})
	})
}
