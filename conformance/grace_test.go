package conformance

import (
	"fmt"
	"log/slog"
	"testing"
	"time"

	"github.com/tsink/tsink-go/tsink"
)

var month = tsink.WithRetention(30 * 24 * time.Hour)

// fourDays returns a store of four days of points, none of which a month's retention expires.
func fourDays(t *testing.T, opts ...tsink.Option) *machine {
	m := newMachine(t, append(opts, month)...)
	for range 8 {
		end := m.clock.Add(12 * hour)
		m.insert(m.rows(end-12*hour, end, 30, named("m", "tenant", "a"), named("m", "tenant", "b")))
		m.wait(0)
	}
	check(t, m.Flush(ctx))
	return m
}

// mistakes each put most of fourDays past its retention. They reopen it with the options given.
var mistakes = map[string]func(m *machine, opts ...tsink.Option){
	"a clock years ahead": func(m *machine, opts ...tsink.Option) {
		m.reopen(append(opts, month)...)
		m.clock.Add(3650 * day)
	},
	"minutes for months": func(m *machine, opts ...tsink.Option) {
		m.reopen(append(opts, tsink.WithRetention(6*time.Minute))...)
	},
	"a rule": func(m *machine, opts ...tsink.Option) {
		m.reopen(append(opts, month, tsink.WithRetentionRule(`{tenant="a"}`, time.Minute))...)
	},
	"a tenant": func(m *machine, opts ...tsink.Option) {
		m.reopen(append(opts, month)...)
		check(m.t, m.SetRetentionByLabel("tenant", map[string]time.Duration{"a": time.Minute}))
	},
}

func (m *machine) wantWaiting() {
	m.t.Helper()
	if s := m.Stats().Retention; s.PendingPoints == 0 || s.PendingUntil.Unix() <= m.now() {
		m.t.Errorf("Stats shows no expiry that waits: %+v", s)
	}
	if !m.log.has(slog.LevelWarn) {
		m.t.Error("no warning was logged")
	}
}

func (m *machine) wantNothingWaiting() {
	m.t.Helper()
	if s := m.Stats().Retention; s.PendingPoints != 0 || !s.PendingUntil.IsZero() {
		m.t.Errorf("Stats shows an expiry that waits: %+v", s)
	}
}

func TestAMistakeThatWouldEraseTheStoreCanBeUndone(t *testing.T) {
	for name, mistake := range mistakes {
		for _, with := range []string{"nothing", "a rollup", "tiers", "a power cut"} {
			t.Run(name+" with "+with, func(t *testing.T) {
				t.Parallel()
				m := fourDays(t)
				var opts []tsink.Option
				switch with {
				case "a rollup":
					m.addRollup("{}", time.Hour, 0)
				case "tiers":
					opts = append(opts, m.tiers())
					m.reopen(m.tiers(), month)
					check(t, m.SyncTiers(ctx))
				}
				right := m.now()
				mistake(m, opts...)
				if left := m.raw(tsink.Query{}).Len(); left > m.written.Len()*3/5 {
					t.Errorf("reads still show %d of %d points", left, m.written.Len())
				}
				for range 4 {
					m.wait(5 * hour)
				}
				m.wantWaiting()
				if with == "a power cut" {
					m.powerOff()
				}
				m.close()

				m.clock.Store(right + 20*hour)
				m.reopen(append(opts, month)...)
				m.wantRaw(ever)
				m.wait(0)
				m.wantNothingWaiting()
				m.wait(2 * day)
				check(t, m.Compact(ctx))
				m.wantRaw(ever)
				m.wantBuckets(tsink.Query{}, hour)
			})
		}
	}
}

func TestAClockThatIsWrongForAMomentCostsNothing(t *testing.T) {
	m := fourDays(t)
	m.addRollup("{}", time.Hour, 0)
	// The grace of the first jump must not have run out for the second.
	for _, jump := range []int64{365 * day, 3650 * day, -3650 * day, 365 * day} {
		m.insert(m.rows(m.now(), m.now()+minute, 30, named("m", "tenant", "a")))
		m.wait(jump)
		m.wait(1)
		m.wait(-jump)
		m.wantRaw(ever)
		m.wait(2 * day)
		m.wantBuckets(tsink.Query{}, hour)
	}
}

func TestAWrongClockCostsARollupNoBucket(t *testing.T) {
	m := newMachine(t, tsink.WithRetention(6*time.Hour))
	m.addRollup("{}", time.Hour, 30*24*time.Hour)
	m.record(72, minute, named("m"))
	m.wait(365 * day)
	m.wait(1)
	if !m.log.has(slog.LevelWarn) {
		t.Error("no warning was logged")
	}
	m.close()
	m.clock.Add(-365 * day)
	m.reopen(tsink.WithRetention(6 * time.Hour))
	m.wait(0)
	m.wantBuckets(tsink.Query{}, hour)
	m.wantRaw(m.now() - 6*hour)
}

func TestADiskLimitInTheWrongUnitCanBeUndone(t *testing.T) {
	for _, limit := range []int64{500, 32 << 10} {
		m := fourDays(t)
		m.reopen(month, tsink.WithDiskLimit(limit))
		for range 4 {
			m.clock.Add(5 * hour)
			_ = m.Maintain(ctx) // it may say that the limit cannot be kept
		}
		m.wantWaiting()
		m.reopen(month)
		m.wantRaw(ever)
	}
}

func TestALargeExpiryBecomesPermanent(t *testing.T) {
	short := tsink.WithRetention(time.Hour)
	for name, finish := range map[string]func(*machine){
		"after a day, across restarts": func(m *machine) {
			for range 5 {
				m.reopen(short)
				m.wait(5 * hour)
			}
		},
		"after a shorter grace": func(m *machine) {
			m.reopen(short, tsink.WithExpiryGrace(time.Hour))
			m.wait(0)
			m.wait(hour + 1)
		},
		"without a grace": func(m *machine) {
			m.reopen(short, tsink.WithExpiryGrace(-1))
			m.wait(0)
		},
		"by Compact": func(m *machine) { check(m.t, m.Compact(ctx)) },
		"on a full disk": func(m *machine) {
			m.disk.SetCapacity(m.usage("/") + m.Stats().ReserveBytes)
			for i := 0; i < 200 && m.Stats().Retention.PendingPoints > 0; i++ {
				rows := m.rows(m.now()-200, m.now(), 1, named("more", "batch", fmt.Sprint(i)))
				if err := m.Insert(ctx, rows); err == nil {
					m.written = m.written.Write(rows)
				} else {
					wantError(m.t, "a write", err, tsink.ErrDiskFull)
					m.wait(0)
				}
			}
		},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			m := fourDays(t)
			m.reopen(short)
			m.wait(0)
			m.wantWaiting()
			before := m.written.Len()
			finish(m)
			if stored := m.Stats().Points; stored > int64(m.written.Len()-before/2) {
				t.Errorf("%d of %d points are still stored", stored, m.written.Len())
			}
			m.reopen(month)
			if left := m.raw(tsink.Query{Range: tsink.Before(midnight + 3*day)}).Len(); left != 0 {
				t.Errorf("%d expired points are back", left)
			}
		})
	}
}

func TestTheGraceOfOneExpiryDoesNotCoverALargerOne(t *testing.T) {
	m := fourDays(t)
	end := m.now()
	m.reopen(tsink.WithRetention(60 * time.Hour))
	m.wait(0)
	m.wantWaiting()
	m.wait(365 * day)
	m.wait(1)
	m.close()
	m.clock.Store(end)
	m.reopen(tsink.WithRetention(60 * time.Hour))
	m.wantRaw(end - 60*hour)
}

func TestSteadyExpiryNeverWaits(t *testing.T) {
	m := newMachine(t, tsink.WithRetention(24*time.Hour))
	m.addRollup("{}", 10*time.Minute, 48*time.Hour)
	for range 96 {
		m.record(1, minute, named("m"))
		m.wantNothingWaiting()
	}
	if s := m.Stats(); s.Points > 2*day/minute || m.log.has(slog.LevelWarn) {
		t.Errorf("%d points are stored, and the log has: %s", s.Points, m.log.text.String())
	}
}

func TestStatsShowsTheRetentionInForce(t *testing.T) {
	m := newMachine(t, month, tsink.WithRetentionRule(`{env="dev"}`, time.Hour), tsink.WithDiskLimit(1<<30))
	s, rules := m.Stats().Retention, m.Stats().RetentionRules
	if s.Period != 30*24*time.Hour || s.Grace != 24*time.Hour || s.DiskLimit != 1<<30 || len(rules) != 1 || rules[`{env="dev"}`] != time.Hour {
		t.Errorf("got %+v", s)
	}
}
