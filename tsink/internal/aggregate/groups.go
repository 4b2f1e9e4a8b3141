package aggregate

import (
	"context"
	"maps"
	"slices"

	"github.com/tsink/tsink-go/binio"
	"github.com/tsink/tsink-go/registry"
	"github.com/tsink/tsink-go/tsink/internal/scan"
)

// group is the buckets of the series that agree in the labels of By.
type group struct {
	registry.Identity
	buckets map[int64]*State
	inexact Inexact
}

// groupWorker pools its share of the series.
type groupWorker struct {
	*worker
	by      []string
	groups  map[string]*group
	current *group // of the series at hand, once it has a bucket
	key     []byte
}

// find sets the group of the series at hand.
func (w *groupWorker) find() (err error) {
	var id registry.Identity
	if len(w.by) > 0 {
		if id, err = w.cursor.Identity(); err != nil {
			return err
		}
	}
	value := func(name string) string {
		if name == registry.MetricLabel {
			return id.Metric
		}
		return id.Labels.Get(name)
	}
	w.key = w.key[:0]
	for _, name := range w.by {
		w.key = binio.AppendString(w.key, value(name))
	}
	if w.current = w.groups[string(w.key)]; w.current != nil {
		return nil
	}
	g := &group{buckets: make(map[int64]*State)}
	for _, name := range w.by {
		if v := value(name); name == registry.MetricLabel {
			g.Metric = v
		} else if v != "" {
			g.Labels = append(g.Labels, registry.Label{Name: name, Value: v})
		}
	}
	w.groups[string(w.key)], w.current = g, g
	return w.cursor.Snapshot.Charge(200 + 2*len(w.key))
}

func (w *groupWorker) pool(start int64, s *State) error {
	if w.current == nil {
		if err := w.find(); err != nil {
			return err
		}
	}
	into, before := w.current.buckets[start], 0
	if into == nil {
		into = new(State)
		w.current.buckets[start] = into
	} else {
		before = into.Bytes()
	}
	into.Pool(s, w.Needs)
	if into.Bytes() != before {
		return w.cursor.Snapshot.Charge(into.Bytes() - before)
	}
	return nil
}

func (w *groupWorker) visit(_ int, c *scan.Cursor) error {
	w.current = nil
	if err := w.fold(c); err != nil || !w.inexact.Marked {
		return err
	}
	err := w.find()
	if err == nil {
		w.current.inexact.add(w.inexact)
	}
	return err
}

func (g *group) merge(o *group, needs Needs) {
	g.inexact.add(o.inexact)
	for start, s := range o.buckets {
		if into := g.buckets[start]; into != nil {
			into.Pool(s, needs)
		} else {
			g.buckets[start] = s
		}
	}
}

// groups reduces across series, and delivers the groups sorted by their labels.
func (r *run) groups(ctx context.Context) error {
	by := slices.Compact(slices.Sorted(slices.Values(r.By)))
	var workers []*groupWorker
	err := r.snapshot.Parallel(ctx, r.snapshot.IDs.ToArray(), func() func(int, *scan.Cursor) error {
		w := &groupWorker{by: by, groups: make(map[string]*group)}
		w.worker, workers = r.newWorker(w.pool), append(workers, w)
		return w.visit
	})
	if err != nil || len(workers) == 0 {
		return err
	}
	all := workers[0].groups
	for _, w := range workers[1:] {
		for key, g := range w.groups {
			if all[key] == nil {
				all[key] = g
			} else {
				all[key].merge(g, w.Needs)
			}
		}
	}
	var res results
	for _, g := range slices.SortedFunc(maps.Values(all), func(a, b *group) int { return a.Compare(b.Identity) }) {
		r.reset(&res)
		for _, start := range slices.Sorted(maps.Keys(g.buckets)) {
			if err := r.add(&res, start, g.buckets[start], func() registry.Identity { return g.Identity }); err != nil {
				return err
			}
		}
		if err := r.deliver(g.Identity, g.inexact, &res, 0, len(res.times)); err != nil {
			return err
		}
	}
	return nil
}
