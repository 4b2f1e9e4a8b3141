package conformance

import (
	"errors"
	"io/fs"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/tsink/tsink-go/binio/vfs"
	"github.com/tsink/tsink-go/conformance/internal/model"
	"github.com/tsink/tsink-go/conformance/internal/rig"
	"github.com/tsink/tsink-go/tiering"
	"github.com/tsink/tsink-go/tsink"
)

// expiries are the ways in which two days of raw points come to be given up.
var expiries = map[string]tsink.Option{
	"retention":  tsink.WithRetention(6 * time.Hour),
	"rule":       tsink.WithRetentionRule(`{__name__=~".+"}`, 6*time.Hour),
	"disk limit": tsink.WithDiskLimit(diskLimit),
}

// behind returns a store whose rollup has yet to read two days of two metrics. If apart,
// they share no segment, and the first segment is of "bad".
func behind(t *testing.T, selector string, apart bool, opts ...tsink.Option) *machine {
	m := newMachine(t, opts...)
	m.clock.Add(2 * day)
	for at := int64(midnight); at < m.now(); at += 12 * hour {
		if m.insert(m.rows(at, at+12*hour, 8, named("bad"))); apart {
			check(t, m.Flush(ctx))
		}
		m.insert(m.rows(at, at+12*hour, 8, named("good")))
		check(t, m.Flush(ctx))
	}
	m.addRollup(selector, time.Hour, 0)
	return m
}

// damage flips a bit in the first segment of a closed store, where it hurts only one metric.
func (m *machine) damage(metric string) {
	m.t.Helper()
	file := files(m.t, m.disk, segmentsDir, "chunks")[0]
	for at := 0; at < len(read(m.t, m.disk, file)); at += 4096 {
		flipBit(m.t, m.disk, file, 8*at)
		report, err := tsink.Repair(ctx, storeDir, m.options(tsink.WithFS(m.disk.Crash(vfs.KeepAll, 0)))...)
		if check(m.t, err); !slices.ContainsFunc(report.Lost, func(l tsink.Loss) bool { return l.Series.Metric != metric }) {
			return
		}
		flipBit(m.t, m.disk, file, 8*at)
	}
	m.t.Fatalf("no page holds only %s", metric)
}

// press asks for expiry in every way. The work may fail, but only for the reasons given.
func (m *machine) press(reasons ...error) {
	m.t.Helper()
	for _, work := range []func() error{
		func() error { return m.Maintain(ctx) }, func() error { return m.Compact(ctx) }, func() error { return m.Maintain(ctx) },
	} {
		err := work()
		for _, reason := range reasons {
			if errors.Is(err, reason) {
				err = nil
			}
		}
		check(m.t, err)
		m.clock.Add(hour)
	}
}

func TestDamageThatStopsARollupHoldsExpiryBack(t *testing.T) {
	for name, expiry := range expiries {
		for _, selector := range []string{"good", "{}"} {
			t.Run(name+" "+selector, func(t *testing.T) {
				t.Parallel()
				m := behind(t, selector, false)
				m.powerOff()
				m.damage("bad")
				m.reopen(expiry, tsink.WithExpiryGrace(-1))
				m.press(tsink.ErrCorrupt, tsink.ErrDiskFull)
				good := tsink.Query{Metric: "good"}
				if _, err := m.compare(good, tsink.Aggregation{Func: tsink.Sum, Step: hour}); !errors.Is(err, tsink.ErrCorrupt) {
					check(t, err)
				}
				m.close()

				_, err := tsink.Repair(ctx, storeDir, m.options(expiry)...)
				check(t, err)
				m.reopen(expiry)
				check(t, m.Compact(ctx))
				m.wantBuckets(good, hour)
				if m.raw(good).Len() == m.written.Select(good).Len() {
					t.Error("expiry has not resumed")
				}
			})
		}
	}
}

func TestADamagedSegmentCostsARollupNoBucketOfAnotherSeries(t *testing.T) {
	m := behind(t, "{}", true)
	m.powerOff()
	m.damage("bad")
	m.reopen(expiries["retention"], tsink.WithExpiryGrace(-1))
	m.press(tsink.ErrCorrupt)
	m.wantBuckets(tsink.Query{Metric: "good"}, hour)
	_, err := m.compare(tsink.Query{Metric: "bad"}, tsink.Aggregation{Func: tsink.Sum, Step: hour})
	if !errors.Is(err, tsink.ErrCorrupt) {
		check(t, err)
	}
	wantError(t, "Health", m.Health(), tsink.ErrCorrupt)
}

func TestARollupThatCannotStoreItsBucketsHoldsExpiryBack(t *testing.T) {
	for name, expiry := range expiries {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			m := behind(t, "{}", false)
			m.powerOff()
			m.reopen(expiry, tsink.WithExpiryGrace(-1))
			m.disk.SetHook(func(op vfs.Op) error {
				if op.Mutates() && strings.Contains(filepath.ToSlash(op.Path), "/rollups/") {
					return syscall.EIO
				}
				return nil
			})
			m.press(syscall.EIO, tsink.ErrDiskFull)
			if m.Health() == nil {
				t.Error("Health is silent")
			}
			m.disk.SetHook(nil)
			m.press()
			m.wantBuckets(tsink.Query{}, hour)
		})
	}
}

func (m *machine) tiers() tsink.Option {
	return tsink.WithTiering(tsink.Tiering{Bucket: rig.FinalBucket(tiering.NewDir(m.disk, rig.BucketsDir)), WarmAfter: time.Hour})
}

func TestABucketThatARollupCannotReachHoldsExpiryBack(t *testing.T) {
	m := newMachine(t)
	m.record(48, minute, named("m"))
	m.reopen(m.tiers())
	check(t, m.SyncTiers(ctx))
	m.addRollup("{}", time.Hour, 0)
	m.powerOff()
	m.disk.SetHook(func(op vfs.Op) error {
		if strings.HasPrefix(filepath.ToSlash(op.Path), rig.BucketsDir) {
			return fs.ErrPermission
		}
		return nil
	})
	m.reopen(m.tiers(), expiries["retention"], tsink.WithExpiryGrace(-1))
	m.press(tsink.ErrUnavailable, fs.ErrPermission)
	m.disk.SetHook(nil)
	m.press()
	m.wantBuckets(tsink.Query{}, hour)
	check(t, model.Compare(m.written.Select(tsink.Query{Range: tsink.Since(m.now() - 6*hour)}), m.raw(tsink.Query{})))
}
