package server

import (
	"bytes"
	"errors"
	"io"
	"iter"
	"slices"
	"strings"

	"github.com/tsink/tsink-go/tsink"
	"github.com/tsink/tsink-go/tsink/ingest"
	"github.com/tsink/tsink-go/tsink/ingest/jsonl"
	"github.com/tsink/tsink-go/tsink/ingest/prom"
	"github.com/tsink/tsink-go/tsink/internal/rolledup"
)

// takeText stores a body of lines, with extra labels on every series.
func (s *Server) takeText(c *call, protocol string, extra tsink.Labels, read func(*writeBatcher, []byte, ingest.Sink) error) error {
	b, err := s.readBody(c, "")
	if err != nil {
		return err
	}
	defer b.release()
	wb := s.newWriteBatcher(c.context(), c.scope, protocol)
	defer wb.release()
	if err := wb.finish(read(wb, b.data, ingest.WithLabels(wb, extra))); err != nil {
		return err
	}
	return c.noContent()
}

func extraLabels(c *call) (extra tsink.Labels, err error) {
	for _, text := range c.r.URL.Query()["extra_label"] {
		name, value, ok := strings.Cut(text, "=")
		if !ok || name == "" {
			return nil, invalid("extra_label", errors.New("not NAME=VALUE"))
		}
		extra = append(extra, tsink.Label{Name: name, Value: value})
	}
	return extra, nil
}

func (s *Server) importJSONL(c *call) error {
	extra, err := extraLabels(c)
	if err != nil {
		return err
	}
	return s.takeText(c, "jsonl", extra, func(wb *writeBatcher, data []byte, sink ingest.Sink) error {
		exact := ingest.Scale{Precision: wb.scale().Precision}
		return jsonl.Read(bytes.NewReader(data), jsonl.Options{Scale: exact}, sink)
	})
}

func (s *Server) importText(c *call) error {
	extra, err := extraLabels(c)
	if err != nil {
		return err
	}
	return s.takeText(c, "prometheus", extra, func(wb *writeBatcher, data []byte, _ ingest.Sink) error {
		openMetrics := strings.HasPrefix(c.r.Header.Get("Content-Type"), "application/openmetrics-text") ||
			bytes.HasSuffix(bytes.TrimSpace(data), []byte("\n# EOF"))
		return wb.readExposition(bytes.NewReader(data), openMetrics, extra)
	})
}

func (wb *writeBatcher) readExposition(r io.Reader, openMetrics bool, extra tsink.Labels) error {
	return prom.Read(r, prom.Options{
		Scale: wb.scale(), OpenMetrics: openMetrics, Now: wb.now(), OnMetadata: wb.describe,
		OnExemplar: func(row tsink.Row, e prom.Exemplar) {
			var labelled ingest.Batch
			_ = ingest.WithLabels(&labelled, extra).Row(0, row) // a Batch takes every row
			wb.exemplify(labelled.Rows[0], e)
		},
	}, ingest.WithLabels(wb, extra))
}

// rollupsHeader says what an export does with the history that only rollups hold.
const rollupsHeader = "X-Tsink-Rollups"

func export(c *call) error {
	queries, err := c.queries(false)
	if err != nil {
		return err
	}
	ctx, store := c.context(), c.scope.store
	raw := func(q tsink.Query) seriesSeq { return store.Select(ctx, q) }
	buckets := func(q tsink.Query) seriesSeq { return store.SelectRollups(ctx, q) }
	switch c.r.Form.Get("rollups") {
	case "true":
		c.w.Header().Set(rollupsHeader, "included")
		return c.sendSeries(queries, buckets, raw)
	case "only":
		c.w.Header().Set(rollupsHeader, "only")
		return c.sendSeries(queries, buckets)
	case "", "false":
		if slices.ContainsFunc(queries, func(q tsink.Query) bool { return rolledup.Exists(ctx, store, q) }) {
			c.w.Header().Set(rollupsHeader, "omitted")
		}
		return c.sendSeries(queries, raw)
	}
	return invalid("rollups", errors.New("not true, false or only"))
}

type seriesSeq = iter.Seq2[*tsink.Series, error]

// sendSeries streams JSON Lines. A series that several queries match is sent once.
func (c *call) sendSeries(queries []tsink.Query, sources ...func(tsink.Query) seriesSeq) error {
	limit, err := c.count("limit")
	if err != nil {
		return err
	}
	c.w.Header().Set("Content-Type", "application/stream+json")
	out := jsonl.NewWriter(c.w, c.scope.store.Precision())
	for _, run := range sources {
		sent := map[string]int{} // by which selector
		for i, q := range queries {
			q.Limit, q.Descending, q.Sorted = limit, c.r.Form.Get("order") == "desc", true
			for series, err := range run(q) {
				if err != nil {
					return err
				}
				if len(queries) > 1 {
					key := series.String()
					if by, ok := sent[key]; ok && by != i {
						continue
					}
					sent[key] = i
				}
				if err := out.Write(series); err != nil {
					return err
				}
			}
		}
	}
	return out.Flush()
}
