package server

import (
	"bytes"
	"context"
	"runtime"
	"slices"
	"strings"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promauto"
	"github.com/prometheus/client_golang/prometheus/promhttp"
	"github.com/prometheus/common/expfmt"

	"github.com/tsink/tsink-go/tsink"
)

// metrics are the server's own.
type metrics struct {
	registry                 *prometheus.Registry
	tenants                  *prometheus.Registry // exposed, and never stored
	reloaded                 prometheus.Gauge
	requests                 *prometheus.CounterVec
	durations                *prometheus.HistogramVec
	connections              prometheus.Gauge
	stored, refused, dropped *prometheus.CounterVec
}

func newMetrics(store tsink.Store, version string) *metrics {
	registry := prometheus.NewRegistry()
	registry.MustRegister(collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	if monitor, ok := store.(Monitor); ok {
		registry.MustRegister(storeCollector{monitor})
	}
	add := promauto.With(registry)
	counter := func(name, help string, labels ...string) *prometheus.CounterVec {
		return add.NewCounterVec(prometheus.CounterOpts{Name: name, Help: help}, labels)
	}
	add.NewGauge(prometheus.GaugeOpts{
		Name: "tsink_build_info", Help: "Always 1.", ConstLabels: prometheus.Labels{"version": version, "goversion": runtime.Version()},
	}).Set(1)
	return &metrics{
		registry: registry,
		requests: counter("tsink_http_requests_total", "HTTP requests answered.", "route", "code"),
		durations: add.NewHistogramVec(prometheus.HistogramOpts{
			Name: "tsink_http_request_duration_seconds", Help: "Time to answer a request.",
			Buckets: []float64{.001, .005, .025, .1, .5, 2.5, 10, 60},
		}, []string{"class"}),
		connections: add.NewGauge(prometheus.GaugeOpts{Name: "tsink_http_connections", Help: "Open HTTP connections."}),
		stored:      counter("tsink_ingest_samples_total", "Samples stored.", "protocol"),
		refused:     counter("tsink_ingest_refused_total", "Samples and lines refused.", "protocol"),
		dropped:     counter("tsink_ingest_dropped_total", "Exemplars and metadata not kept.", "kind"),
	}
}

func (m *metrics) watchSecurity(s *Server) {
	m.tenants = prometheus.NewRegistry()
	m.tenants.MustRegister(usageCollector{&s.scopes})
	add := promauto.With(m.registry)
	m.reloaded = add.NewGauge(prometheus.GaugeOpts{Name: "tsink_secrets_reload_successful", Help: "0 if the latest reading of the secrets failed."})
	m.reloaded.Set(1)
	if tls := s.credentials.tls; tls != nil {
		add.NewGaugeFunc(prometheus.GaugeOpts{Name: "tsink_tls_expiry_timestamp_seconds", Help: "End of the server's certificate."},
			func() float64 { return float64(tls.Expiry().Unix()) })
	}
}

func (s *Server) exposeMetrics(c *call) error {
	promhttp.HandlerFor(prometheus.Gatherers{s.metrics.registry, s.metrics.tenants}, promhttp.HandlerOpts{}).ServeHTTP(c.w, c.r)
	return nil
}

// storeOwnMetrics stores what a Prometheus that scraped the server would.
func (s *Server) storeOwnMetrics(ctx context.Context) error {
	families, err := s.metrics.registry.Gather()
	if err != nil {
		return err
	}
	text := bytes.NewBufferString("up 1\n")
	for _, family := range families {
		if _, err := expfmt.MetricFamilyToText(text, family); err != nil {
			return err
		}
	}
	sc, err := s.scope(s.config.SelfMetricsTenant)
	if err != nil {
		return err
	}
	wb := s.newWriteBatcher(ctx, sc, "self")
	defer wb.release()
	target := tsink.Labels{{Name: "job", Value: "tsink"}}
	if _, clustered := s.store.(Cluster); clustered || s.Addr() != nil {
		target = append(target, tsink.Label{Name: "instance", Value: s.instance()})
	}
	return wb.finish(wb.readExposition(text, false, target))
}

type storeCollector struct{ Monitor }

// Describe sends nothing, which leaves the set of metrics open.
func (storeCollector) Describe(chan<- *prometheus.Desc) {}

func (c storeCollector) Collect(out chan<- prometheus.Metric) {
	s := c.Stats()
	emit := func(name, help string, value float64) {
		kind := prometheus.GaugeValue
		if strings.HasSuffix(name, "_total") {
			kind = prometheus.CounterValue
		}
		out <- prometheus.MustNewConstMetric(prometheus.NewDesc("tsink_"+name, help, nil, nil), kind, value)
	}
	work := func(name string, runs, errors int64, spent time.Duration) {
		emit(name+"_runs_total", "Runs of "+name+".", float64(runs))
		emit(name+"_errors_total", "Failed runs of "+name+".", float64(errors))
		emit(name+"_seconds_total", "Time spent on "+name+".", spent.Seconds())
	}
	found := problemsOf(c.Health())
	for _, p := range problems {
		desc := prometheus.NewDesc("tsink_health_problem", "1 while the store has this problem.", nil, prometheus.Labels{"problem": p.label})
		out <- prometheus.MustNewConstMetric(desc, prometheus.GaugeValue, oneIf(slices.Contains(found, p)))
	}
	emit("healthy", "1 unless the store has a problem.", oneIf(s.Health.Healthy))
	emit("refusing_writes", "1 while the store refuses all writes.", oneIf(s.Health.RefusingWrites))
	emit("series", "Series in the index.", float64(s.Series))
	emit("active_series", "Series in memory.", float64(s.ActiveSeries))
	emit("points", "Points stored.", float64(s.Points))
	emit("disk_bytes", "Size of segments, index and log.", float64(s.DiskBytes))
	emit("reserve_bytes", "Disk kept back so that a full one can be cleared.", float64(s.ReserveBytes))
	emit("segments", "Live segments.", float64(s.Segments))
	emit("quarantined_segments", "Segments found damaged.", float64(s.Health.Quarantined))
	emit("tombstones", "Deletes not yet compacted away.", float64(s.Tombstones))
	emit("buffer_bytes", "Memory of unflushed points.", float64(s.Memory.BufferBytes))
	emit("pinned_bytes", "Memory of flushed points that readers still use.", float64(s.Memory.PinnedBytes))
	emit("buffer_budget_bytes", "Memory that unflushed points may take.", float64(s.Memory.BudgetBytes))
	emit("series_bytes", "Memory of active series.", float64(s.Memory.SeriesBytes))
	emit("cache_bytes", "Memory of cached index blocks.", float64(s.Memory.CacheBytes))
	emit("written_points_total", "Points written.", float64(s.Write.Points))
	emit("refused_points_total", "Points refused by the store.", float64(s.Write.Refused))
	emit("write_stalls_total", "Writes that waited for a flush.", float64(s.Write.Stalls))
	emit("write_timeouts_total", "Writes that found no room in time.", float64(s.Write.Timeouts))
	emit("log_bytes", "Size of the write-ahead log.", float64(s.Log.Size))
	emit("log_written_bytes_total", "Bytes appended to the log.", float64(s.Log.Bytes))
	emit("log_syncs_total", "Syncs of the log.", float64(s.Log.Syncs))
	emit("log_errors_total", "Failed appends and syncs.", float64(s.Log.Errors))
	work("flush", s.Flush.Runs, s.Flush.Errors, s.Flush.Time)
	work("compaction", s.Compaction.Runs, s.Compaction.Errors, s.Compaction.Time)
	work("query", s.Query.Runs, s.Query.Errors, s.Query.Time)
	emit("query_points_total", "Points read.", float64(s.Query.Points))
	emit("query_chunks_total", "Chunks decoded.", float64(s.Query.ChunksDecoded))
	emit("expired_points_total", "Points in segments that expired.", float64(s.Retention.Points))
	emit("retention_seconds", "The retention in force; 0 is for ever.", s.Retention.Period.Seconds())
	for selector, keep := range s.RetentionRules {
		desc := prometheus.NewDesc("tsink_retention_rule_seconds", "The retention of the series that a rule matches.", nil,
			prometheus.Labels{"selector": strings.ToValidUTF8(selector, "\uFFFD")})
		out <- prometheus.MustNewConstMetric(desc, prometheus.GaugeValue, keep.Seconds())
	}
	emit("disk_limit_bytes", "The disk limit in force; 0 is none.", float64(s.Retention.DiskLimit))
	emit("expiry_grace_seconds", "How long a large expiry waits before it is permanent.", max(s.Retention.Grace, 0).Seconds())
	emit("expiry_pending_points", "Points whose expiry waits for the grace period.", float64(s.Retention.PendingPoints))
	until := 0.0
	if !s.Retention.PendingUntil.IsZero() {
		until = float64(s.Retention.PendingUntil.Unix())
	}
	emit("expiry_pending_until_timestamp_seconds", "When that expiry becomes permanent; 0 if none waits.", until)
}

func oneIf(condition bool) float64 {
	if condition {
		return 1
	}
	return 0
}
