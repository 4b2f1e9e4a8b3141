package conformance

import (
	"errors"
	"fmt"
	"testing"
	"time"

	"github.com/tsink/tsink-go/conformance/internal/model"
	"github.com/tsink/tsink-go/tsink"
)

const diskLimit = 128 << 10

// wantWithinLimit checks that the store fits its limit, having given up some points, and
// that those were the oldest. It returns the time of the first point left.
func (m *machine) wantWithinLimit() (first int64) {
	m.t.Helper()
	if used := m.usage(storeDir); used > diskLimit {
		m.t.Errorf("the folder holds %d bytes, and the limit is %d", used, diskLimit)
	}
	left := m.raw(tsink.Query{})
	if left.Len() == m.written.Len() {
		m.t.Fatal("the limit was never reached")
	}
	// An eighth of the limit is never given up, and a point takes under 16 bytes.
	if left.Len() < diskLimit/8/16 {
		m.t.Fatalf("only %d raw points are left", left.Len())
	}
	first = m.now()
	for _, s := range left {
		first = min(first, s.Points[0].Timestamp)
	}
	m.wantRaw(first)
	return first
}

func TestARollupCountsEveryPointThatTheDiskLimitTakes(t *testing.T) {
	// The limit holds about eight hours, so it cuts into the open bucket of the last two.
	for _, resolution := range []time.Duration{time.Hour, 24 * time.Hour, 30 * 24 * time.Hour} {
		t.Run(resolution.String(), func(t *testing.T) {
			t.Parallel()
			m := newMachine(t, tsink.WithDiskLimit(diskLimit))
			m.addRollup("{}", resolution, 0)
			step := int64(resolution.Seconds())
			for i := range 5 {
				m.record(6, 6, hosts("m", 4)...)
				m.wantBuckets(tsink.Query{}, step)
				if i%2 == 1 {
					m.powerOff()
				}
				m.reopen(tsink.WithDiskLimit(diskLimit))
			}
			m.wait(0)
			m.wantWithinLimit()
			m.wantBuckets(tsink.Query{}, step)
			m.wantBuckets(tsink.Query{}, 0)
		})
	}
}

func TestEveryRollupCountsAnImportThatIsLargerThanTheDiskLimit(t *testing.T) {
	m := newMachine(t, tsink.WithDiskLimit(diskLimit))
	m.addRollup(`{host="0"}`, time.Hour, 0)
	m.addRollup(`{host="1"}`, 24*time.Hour, 0)
	m.wait(2 * day)
	for at := int64(midnight); at < m.now(); at += 2 * hour {
		m.insert(m.rows(at, at+2*hour, 6, hosts("m", 2)...))
	}
	check(t, m.Compact(ctx))
	m.wantWithinLimit()
	m.wantBuckets(tsink.Query{}, day)
}

func TestARollupThatOutgrowsTheDiskLimitLosesItsOldestBuckets(t *testing.T) {
	m := newMachine(t, tsink.WithDiskLimit(diskLimit))
	m.addRollup("{}", time.Minute, 0)
	m.record(60, 30, hosts("m", 4)...)
	firstRaw := m.wantWithinLimit()
	check(t, m.Health())

	counts := tsink.Aggregation{Func: tsink.Count, Step: minute}
	firstBucket := m.now()
	for s, err := range m.Aggregate(ctx, tsink.Query{}, counts) {
		check(t, err)
		firstBucket = min(firstBucket, s.Timestamps[0])
	}
	if firstBucket == midnight || firstBucket > firstRaw {
		t.Fatalf("the buckets start at %d and the raw points at %d", firstBucket-midnight, firstRaw-midnight)
	}
	m.wantBuckets(tsink.Query{Range: tsink.Since(firstBucket + minute)}, minute)
}

func TestTheDiskLimitGoesByTheAgeOfPointsAndNotOfWrites(t *testing.T) {
	m := newMachine(t, tsink.WithDiskLimit(diskLimit))
	m.record(2, 6, hosts("live", 4)...)
	for at := int64(midnight - day); at < midnight; at += hour {
		m.insert(m.rows(at, at+hour, 6, hosts("backfill", 4)...))
		m.wait(0)
	}
	check(t, m.Compact(ctx))
	if used := m.usage(storeDir); used > diskLimit {
		t.Errorf("the folder holds %d bytes, and the limit is %d", used, diskLimit)
	}
	live := tsink.Query{Metric: "live"}
	check(t, model.Compare(m.written.Select(live), m.raw(live)))
}

// overfill writes until the disk limit cannot be kept: points of one instant cannot be told into
// older and newer.
func (m *machine) overfill() {
	m.t.Helper()
	for range 100 {
		var series []tsink.Identity
		for range 100 {
			series = append(series, named("m", "id", fmt.Sprintf("%x%x", m.dice.IntN(1<<30), m.dice.IntN(1<<30))))
		}
		rows := m.rows(midnight, midnight+1, 1, series...)
		if err := m.Insert(ctx, rows); err != nil {
			wantError(m.t, "a write", err, tsink.ErrDiskFull)
			return
		}
		m.written = m.written.Write(rows)
		if err := m.Maintain(ctx); !errors.Is(err, tsink.ErrDiskFull) {
			check(m.t, err)
		}
	}
	m.t.Fatalf("all writes were taken, and %d of %d points are left", m.raw(tsink.Query{}).Len(), m.written.Len())
}

func TestADiskLimitThatCannotBeKeptRefusesWritesAndKeepsTheNewest(t *testing.T) {
	m := newMachine(t, tsink.WithDiskLimit(diskLimit))
	m.overfill()
	wantError(t, "Health", m.Health(), tsink.ErrDiskFull)
	if !m.Stats().Health.RefusingWrites {
		t.Error("Stats does not say that writes are refused")
	}
	m.wantRaw(ever)

	m.deleteAll("m")
	check(t, m.Compact(ctx))
	check(t, m.touch(named("after")))
	check(t, m.Health())
}

func TestWritesResumeAsSoonAsADroppedRollupHasMadeRoom(t *testing.T) {
	m := newMachine(t, tsink.WithDiskLimit(diskLimit))
	m.addRollup("{}", time.Minute, 0)
	m.overfill()
	check(t, m.DropRollup(ctx, m.Rollups()[0].Name))
	check(t, m.touch(named("after")))
}
