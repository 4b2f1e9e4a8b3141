package bridge

import (
	"context"
	"encoding/json"
	"sync"

	"github.com/tsink/tsink-go/tsink"
	"github.com/tsink/tsink-go/tsink/promql"
)

type store struct {
	db     *tsink.DB
	promql *promql.Engine
}

// stores holds each open *store under the uint64 that Python chose for it. Python holds
// no pointer, so a use after close finds nothing instead of freed memory.
var stores sync.Map

type folder struct {
	Path    path
	Options map[string]json.RawMessage
}

func open(_ context.Context, c *call, f folder) (any, error) {
	s, err := parseOptions(f.Options)
	if err != nil {
		return nil, err
	}
	db, err := tsink.Open(string(f.Path), s.engine...)
	if err != nil {
		return nil, err
	}
	stores.Store(c.id, &store{db, promql.New(db, s.promql)})
	return db.Precision().String(), nil
}

func closeStore(_ context.Context, c *call, _ struct{}) (any, error) {
	found, ok := stores.Load(c.id)
	if !ok {
		return nil, nil
	}
	defer stores.Delete(c.id)
	return nil, found.(*store).db.Close()
}

func snapshot(ctx context.Context, c *call, f folder) (any, error) {
	return nil, c.db.Snapshot(ctx, string(f.Path))
}

func restore(ctx context.Context, _ *call, a struct{ Snapshot, Path path }) (any, error) {
	return nil, tsink.Restore(ctx, string(a.Snapshot), string(a.Path))
}

func repair(ctx context.Context, _ *call, f folder) (any, error) {
	report, err := tsink.Repair(ctx, string(f.Path))
	lost := make([]map[string]any, len(report.Lost))
	for i, loss := range report.Lost {
		lost[i] = map[string]any{"description": loss.String(), "file": loss.File, "points": loss.Points}
		if loss.Series.Metric != "" {
			lost[i]["series"], lost[i]["first"], lost[i]["last"] = identify(loss.Series), loss.From, loss.To
		}
	}
	return map[string]any{"actions": append([]string{}, report.Actions...), "lost": lost}, err
}

func stats(_ context.Context, c *call, _ struct{}) (any, error) { return c.db.Stats(), nil }

func verify(ctx context.Context, c *call, _ struct{}) (any, error) {
	r, err := c.db.Verify(ctx)
	return map[string]any{"segments": r.Segments, "series": r.Series, "chunks": r.Chunks, "points": r.Points, "bytes": r.Bytes}, err
}
