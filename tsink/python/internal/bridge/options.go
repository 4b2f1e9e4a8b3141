package bridge

import (
	"cmp"
	"encoding/json"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/tsink/tsink-go/tsink"
	"github.com/tsink/tsink-go/tsink/promql"
)

// path is a file name, which need not be UTF-8 and so travels as base64.
type path = []byte

type settings struct {
	engine []tsink.Option
	promql promql.Options
}

type setter func(*settings, json.RawMessage) error

type retentionRule struct {
	Selector  string
	Retention time.Duration
}

var setters = map[string]setter{
	"precision": choice(tsink.WithPrecision, map[string]tsink.Precision{
		"ns": tsink.Nanosecond, "us": tsink.Microsecond, "ms": tsink.Millisecond, "s": tsink.Second,
	}),
	"sync": choice(tsink.WithSync, map[string]tsink.SyncMode{
		"always": tsink.SyncAlways, "periodic": tsink.SyncPeriodic, "os": tsink.SyncOS, "none": tsink.NoLog,
	}),
	"compression": choice(tsink.WithCompression, map[string]tsink.Compression{
		"default": tsink.CompressDefault, "fast": tsink.CompressFast, "best": tsink.CompressBest,
	}),

	"read_only":          flag(tsink.ReadOnly),
	"must_exist":         flag(tsink.MustExist),
	"in_memory":          flag(tsink.InMemory),
	"salvage":            flag(tsink.WithSalvage),
	"manual_maintenance": flag(tsink.WithManualMaintenance),

	"sync_interval":       option(tsink.WithSyncInterval),
	"log_dir":             option(func(p path) tsink.Option { return tsink.WithLogDir(string(p)) }),
	"log_file_size":       option(tsink.WithLogFileSize),
	"log_limit":           option(tsink.WithLogLimit),
	"log_retention":       option(tsink.WithLogRetention),
	"retention":           option(tsink.WithRetention),
	"expiry_grace":        option(func(d time.Duration) tsink.Option { return tsink.WithExpiryGrace(cmp.Or(d, -1)) }),
	"disk_limit":          option(tsink.WithDiskLimit),
	"future_limit":        option(tsink.WithFutureLimit),
	"chunk_points":        option(tsink.WithChunkPoints),
	"segment_bytes":       option(tsink.WithSegmentBytes),
	"partition":           option(tsink.WithPartition),
	"flush_bytes":         option(tsink.WithFlushBytes),
	"flush_points":        option(tsink.WithFlushPoints),
	"flush_age":           option(tsink.WithFlushAge),
	"memory_budget":       option(tsink.WithMemoryBudget),
	"write_timeout":       option(tsink.WithWriteTimeout),
	"cache_bytes":         option(tsink.WithCacheBytes),
	"max_writers":         option(tsink.WithMaxWriters),
	"series_limit":        option(tsink.WithSeriesLimit),
	"active_series_limit": option(tsink.WithActiveSeriesLimit),
	"query_series_limit":  option(tsink.WithQuerySeriesLimit),
	"query_memory_limit":  option(tsink.WithQueryMemoryLimit),
	"retention_rules": decoded(func(s *settings, rules []retentionRule) {
		for _, r := range rules {
			s.engine = append(s.engine, tsink.WithRetentionRule(r.Selector, r.Retention))
		}
	}),

	"promql_lookback":    decoded(func(s *settings, d time.Duration) { s.promql.LookbackDelta = d }),
	"promql_timeout":     decoded(func(s *settings, d time.Duration) { s.promql.Timeout = d }),
	"promql_max_samples": decoded(func(s *settings, n int) { s.promql.MaxSamples = n }),
}

func decoded[T any](set func(*settings, T)) setter {
	return func(s *settings, raw json.RawMessage) error {
		var v T
		if json.Unmarshal(raw, &v) != nil {
			return fmt.Errorf("%s is no %T", raw, v)
		}
		set(s, v)
		return nil
	}
}

func option[T any](build func(T) tsink.Option) setter {
	return decoded(func(s *settings, v T) { s.engine = append(s.engine, build(v)) })
}

func flag(build func() tsink.Option) setter {
	return decoded(func(s *settings, on bool) {
		if on {
			s.engine = append(s.engine, build())
		}
	})
}

func choice[T any](build func(T) tsink.Option, values map[string]T) setter {
	return func(s *settings, raw json.RawMessage) error {
		var name string
		err := json.Unmarshal(raw, &name)
		v, ok := values[name]
		if err != nil || !ok {
			return fmt.Errorf("%s is none of %q", raw, slices.Sorted(maps.Keys(values)))
		}
		s.engine = append(s.engine, build(v))
		return nil
	}
}

func parseOptions(options map[string]json.RawMessage) (s settings, err error) {
	for name, raw := range options {
		set, ok := setters[name]
		if !ok {
			return s, invalid("unknown option %q; there are %v", name, slices.Sorted(maps.Keys(setters)))
		}
		if err := set(&s, raw); err != nil {
			return s, invalid("option %s: %v", name, err)
		}
	}
	return s, nil
}
