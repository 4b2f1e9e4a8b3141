package tsink

import (
	"context"
	"maps"
	"slices"

	"github.com/tsink/tsink-go/binio"
	"github.com/tsink/tsink-go/tsink/internal/aggregate"
)

// group is the buckets of the series that agree in the labels of By.
type group struct {
	Identity
	buckets map[int64]*aggregate.State
}

// groupWorker pools its share of the series.
type groupWorker struct {
	r       *reduction
	folding *folding
	groups  map[string]*group
	sc      *scanner
	current *group // of the series at hand, once it has a bucket
	key     []byte
}

func (w *groupWorker) find() (*group, error) {
	w.key = w.key[:0]
	value := func(name string) string {
		if name == MetricLabel {
			return w.sc.entry.Metric
		}
		return w.sc.entry.Labels.Get(name)
	}
	if len(w.r.By) > 0 {
		if err := w.sc.name(); err != nil {
			return nil, err
		}
	}
	for _, name := range w.r.By {
		w.key = binio.AppendString(w.key, value(name))
	}
	g := w.groups[string(w.key)]
	if g != nil {
		return g, nil
	}
	g = &group{buckets: make(map[int64]*aggregate.State)}
	for _, name := range w.r.By {
		if v := value(name); name == MetricLabel {
			g.Metric = v
		} else if v != "" {
			g.Labels = append(g.Labels, Label{Name: name, Value: v})
		}
	}
	w.groups[string(w.key)] = g
	return g, w.r.sel.hold(200 + 2*len(w.key))
}

func (w *groupWorker) pool(start int64, s *aggregate.State) (err error) {
	if w.current == nil {
		if w.current, err = w.find(); err != nil {
			return err
		}
	}
	into, before := w.current.buckets[start], 0
	if into == nil {
		into = new(aggregate.State)
		w.current.buckets[start] = into
	} else {
		before = into.Bytes()
	}
	if into.Pool(s, w.folding.Needs); into.Bytes() != before {
		return w.r.sel.hold(into.Bytes() - before)
	}
	return nil
}

// groups reduces across series, and delivers the groups sorted by their labels.
func (r *reduction) groups(ctx context.Context, visit func(*Series) error) error {
	r.By = slices.Compact(slices.Sorted(slices.Values(r.By)))
	var workers []*groupWorker
	err := r.sel.parallel(ctx, func() func(*scanner) error {
		w := &groupWorker{r: r, groups: make(map[string]*group)}
		w.folding, workers = r.newFolding(w.pool), append(workers, w)
		return func(sc *scanner) error {
			w.sc, w.current = sc, nil
			return r.fold(w.folding, sc)
		}
	})
	if err != nil || len(workers) == 0 {
		return err
	}
	all := workers[0].groups
	for _, w := range workers[1:] {
		for key, g := range w.groups {
			if all[key] == nil {
				all[key] = g
				continue
			}
			for start, s := range g.buckets {
				if into := all[key].buckets[start]; into != nil {
					into.Pool(s, w.folding.Needs)
				} else {
					all[key].buckets[start] = s
				}
			}
		}
	}
	var res results
	var out Series
	for _, g := range slices.SortedFunc(maps.Values(all), func(a, b *group) int { return a.Compare(b.Identity) }) {
		res.reset()
		for _, start := range slices.Sorted(maps.Keys(g.buckets)) {
			if err := r.add(&res, start, g.buckets[start], func() Identity { return g.Identity }); err != nil {
				return err
			}
		}
		out.Identity = g.Identity
		if err := r.deliver(&out, &res, 0, len(res.times), visit); err != nil {
			return err
		}
	}
	return nil
}
