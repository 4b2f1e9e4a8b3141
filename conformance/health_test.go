package conformance

import (
	"errors"
	"fmt"
	"log/slog"
	"testing"

	"github.com/tsink/tsink-go/binio/vfs"
	"github.com/tsink/tsink-go/conformance/internal/model"
	"github.com/tsink/tsink-go/tsink"
)

// logLosses each take unflushed writes from the log of a store that is not open.
var logLosses = map[string]func(*machine){
	"the folder is removed": func(m *machine) { check(m.t, vfs.RemoveAll(m.disk, storeDir+"/wal")) },
	"the folder is emptied": func(m *machine) {
		for _, file := range files(m.t, m.disk, storeDir+"/wal", "") {
			check(m.t, m.disk.Remove(file))
		}
	},
	"a bit is flipped": func(m *machine) { flipBit(m.t, m.disk, files(m.t, m.disk, storeDir+"/wal", ".log")[0], 8*100) },
}

func TestLostWritesAreNeverTakenForAnEmptyLog(t *testing.T) {
	for name, harm := range logLosses {
		for _, flushed := range []bool{false, true} {
			damaged := func(t *testing.T) *machine {
				m := newMachine(t)
				if m.insert(m.rows(0, 100, 1, named("flushed"))); flushed {
					check(t, m.Flush(ctx))
				}
				for i := range int64(20) {
					m.insert(m.rows(i*100, i*100+100, 1, named("logged")))
				}
				m.powerOff()
				harm(m)
				return m
			}
			t.Run(fmt.Sprintf("%s, flushed %t", name, flushed), func(t *testing.T) {
				m := damaged(t)
				for _, mode := range []tsink.Option{tsink.ReadOnly(), nil, nil} {
					_, err := tsink.Open(storeDir, m.options(mode)...)
					wantError(t, "Open", err, tsink.ErrCorrupt)
				}

				m.reopen(tsink.WithSalvage())
				if s := m.Stats(); len(s.Log.Lost) == 0 || s.Health.Healthy || !m.log.has(slog.LevelError) {
					t.Errorf("a salvage reports the losses %v and %+v, and logs: %s", s.Log.Lost, s.Health, m.log.text.String())
				}
				m.insert(m.rows(0, 1, 1, named("after")))
				check(t, m.Compact(ctx))
				wantError(t, "Health", m.Health(), tsink.ErrDataLost)
				m.reopen()
				check(t, m.Health())

				m = damaged(t)
				report, err := tsink.Repair(ctx, storeDir, m.options()...)
				if check(t, err); len(report.Lost) == 0 {
					t.Error("Repair reports no loss")
				}
				m.reopen()
				if q := (tsink.Query{Metric: "flushed"}); flushed {
					check(t, model.Compare(m.written.Select(q), m.raw(q)))
				}
			})
		}
	}
}

func TestASalvageThatLosesNothingIsHealthy(t *testing.T) {
	m := newMachine(t)
	m.insert(m.rows(0, 100, 1, named("m")))
	m.powerOff()
	m.reopen(tsink.WithSalvage())
	check(t, m.Health())
	m.wantRaw(ever)
}

// fill writes until the disk is full.
func (m *machine) fill(series ...tsink.Identity) {
	m.t.Helper()
	m.disk.SetCapacity(m.usage("/") + m.Stats().ReserveBytes + 256<<10)
	for size := int64(500); size > 0; {
		end := m.clock.Add(size)
		rows := m.rows(end-size, end, 1, series...)
		err := m.Insert(ctx, rows)
		if err == nil {
			m.written = m.written.Write(rows)
		} else {
			wantError(m.t, "a write", err, tsink.ErrDiskFull)
			size /= 2
		}
		if size == 500 && end%4000 < 500 {
			if err := m.Flush(ctx); !errors.Is(err, tsink.ErrDiskFull) {
				check(m.t, err)
			}
		}
	}
}

func TestOnAFullDiskHealthFailsAndADeleteFreesSpace(t *testing.T) {
	for name, q := range map[string]tsink.Query{
		"one of two metrics": {Metric: "a"},
		"the oldest points":  {Matchers: []tsink.Matcher{{Name: tsink.MetricLabel, Op: tsink.Regexp, Value: ".+"}}, Range: tsink.Before(midnight + 12_000)},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			m := newMachine(t)
			for range 2 { // the reserve is there again the second time
				m.fill(named("a"), named("b"))
				wantError(t, "Health", m.Health(), tsink.ErrDiskFull)
				if s := m.Stats().Health; s.Healthy || !s.RefusingWrites {
					t.Errorf("Stats has %+v", s)
				}
				m.wantRaw(ever)

				_, err := m.Delete(ctx, q)
				check(t, err)
				m.written = m.written.Delete(q)
				check(t, m.Compact(ctx))
				m.insert(m.rows(m.now(), m.now()+500, 1, named("b")))
				m.wait(500)
				check(t, m.Health())
				if m.Stats().Health.RefusingWrites {
					t.Error("Stats still says that writes are refused")
				}
				m.wantRaw(ever)
				q = tsink.Query{Metric: "b"}
			}
			m.powerOff()
			m.reopen()
			m.wantRaw(ever)
		})
	}
}

func TestHealthRecoversWithoutAWriteWhenSpaceReturns(t *testing.T) {
	m := newMachine(t)
	m.fill(named("a"))
	wantError(t, "Health", m.Health(), tsink.ErrDiskFull)
	// A balancer sends nothing to a store that is not ready.
	m.disk.SetCapacity(0)
	m.wait(minute)
	check(t, m.Health())
}
