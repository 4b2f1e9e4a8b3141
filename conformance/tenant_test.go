package conformance

import (
	"testing"
	"time"

	"github.com/tsink/tsink-go/conformance/internal/model"
	"github.com/tsink/tsink-go/tsink"
)

var tenants = []tsink.Identity{named("m", "tenant", "a"), named("m", "tenant", "b"), named("m")}

func TestRetentionByLabelBoundsPointsAndBucketsAndSparesReservedMetrics(t *testing.T) {
	m := newMachine(t, tsink.WithRetention(36*time.Hour))
	m.addRollup("{}", time.Hour, 0)
	reserved := tsink.Query{Metric: "__tsink_note"}
	m.record(30, 10*minute, append(tenants, named(reserved.Metric, "tenant", "a"))...)
	m.clock.Add(10 * hour)
	check(t, m.SetRetentionByLabel("tenant", map[string]time.Duration{"a": 20 * time.Hour, "b": 1000 * time.Hour, "": 30 * time.Hour}))

	wantNotes := m.written.Select(tsink.Query{Metric: reserved.Metric, Range: tsink.Since(m.now() - 36*hour)})
	m.written = m.written.Keep(func(id tsink.Identity, at int64) bool {
		return id.Metric == "m" && at >= m.now()-map[string]int64{"a": 20, "b": 1000, "": 30}[id.Labels.Get("tenant")]*hour
	})
	for range 2 {
		m.wantRaw(m.now() - 36*hour) // a bound never lengthens the store's own retention
		m.wantBuckets(tsink.Query{}, hour)
		check(t, model.Compare(wantNotes, m.raw(reserved)))
		check(t, m.Compact(ctx))
	}
	wantError(t, "a row past its tenant's bound", m.Insert(ctx, m.rows(m.now()-21*hour, m.now()-21*hour+1, 1, tenants[0])), tsink.ErrExpired)

	check(t, m.SetRetentionByLabel("tenant", nil))
	m.insert(m.rows(m.now()-30*hour, m.now()-30*hour+1, 1, tenants[0]))
	m.wantRaw(m.now() - 36*hour)
}

func TestRetentionByLabelCostsWhatARuleDoes(t *testing.T) {
	rewritten := func(m *machine) int64 {
		m.record(120, minute, tenants...)
		s := m.Stats()
		if s.Write.Deletes != 0 || s.Points > (2*120+60)*hour/minute {
			t.Errorf("%d deletes, and %d points are stored", s.Write.Deletes, s.Points)
		}
		return s.Flush.Points + s.Compaction.Points
	}
	byRule := rewritten(newMachine(t, tsink.WithRetentionRule(`{tenant="a"}`, 24*time.Hour)))
	m := newMachine(t)
	check(t, m.SetRetentionByLabel("tenant", map[string]time.Duration{"a": 24 * time.Hour}))
	if byLabel := rewritten(m); byLabel > byRule*5/4 {
		t.Errorf("%d points were written to disk, against %d under a rule", byLabel, byRule)
	}
}
