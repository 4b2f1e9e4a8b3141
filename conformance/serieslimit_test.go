package conformance

import (
	"testing"
	"time"

	"github.com/tsink/tsink-go/tsink"
)

func (m *machine) touch(series ...tsink.Identity) error {
	return m.Insert(ctx, m.rows(m.now(), m.now()+1, 1, series...))
}

func (m *machine) deleteAll(metric string) {
	m.t.Helper()
	_, err := m.Delete(ctx, tsink.Query{Metric: metric})
	check(m.t, err)
	m.written = m.written.Delete(tsink.Query{Metric: metric})
}

func TestTheSeriesLimitCountsOnlySeriesThatHavePoints(t *testing.T) {
	// Too few of them go for the index to be worth a rewrite.
	const gone, limit = 2, 40
	opts := []tsink.Option{tsink.WithSeriesLimit(limit), tsink.WithRetention(24 * time.Hour)}
	for name, remove := range map[string]func(*machine){
		"deleted in the buffer": func(m *machine) { m.deleteAll("old") },
		"deleted on disk": func(m *machine) {
			check(m.t, m.Flush(ctx))
			m.deleteAll("old")
		},
		"deleted before a power cut": func(m *machine) {
			m.deleteAll("old")
			m.powerOff()
			m.reopen(opts...)
		},
		"expired": func(m *machine) {
			check(m.t, m.Flush(ctx))
			m.wait(6 * hour)
		},
	} {
		t.Run(name, func(t *testing.T) {
			m := newMachine(t, opts...)
			m.insert(m.rows(midnight-20*hour, midnight-20*hour+1, 1, hosts("old", gone)...))
			check(t, m.touch(hosts("kept", limit-gone)...))
			wantError(t, "one too many", m.touch(named("extra")), tsink.ErrSeriesLimit)
			remove(m)
			check(t, m.touch(hosts("new", gone)...))
			wantError(t, "one too many again", m.touch(named("extra")), tsink.ErrSeriesLimit)
			check(t, m.touch(hosts("kept", limit-gone)...))
		})
	}
}

func TestTheActiveSeriesLimitCountsOnlySeriesWrittenLately(t *testing.T) {
	m := newMachine(t, tsink.WithActiveSeriesLimit(3))
	check(t, m.touch(hosts("first", 3)...))
	for range 8 {
		m.wait(10 * minute)
		check(t, m.Flush(ctx))
		check(t, m.touch(hosts("first", 3)...))
		wantError(t, "a fourth series", m.touch(named("second")), tsink.ErrSeriesLimit)
	}
	m.wait(31 * minute)
	check(t, m.touch(hosts("second", 3)...))
	wantError(t, "a series that returns", m.touch(hosts("first", 1)...), tsink.ErrSeriesLimit)
}

func TestASeriesWithoutPointsTakesANewType(t *testing.T) {
	for name, before := range map[string]func(*machine){
		"in the buffer": func(*machine) {},
		"on disk":       func(m *machine) { check(m.t, m.Flush(ctx)) },
		"in a rollup": func(m *machine) {
			m.addRollup("{}", time.Minute, 0)
			check(m.t, m.Compact(ctx))
		},
	} {
		t.Run(name, func(t *testing.T) {
			m := newMachine(t)
			handle, err := m.Handle("m", nil)
			check(t, err)
			_, err = m.Append(ctx, []tsink.Sample{{Series: handle, Timestamp: 1, Value: tsink.Int(1)}})
			check(t, err)
			m.insert(m.rows(0, 10, 1, named("m"), named("other")))
			before(m)
			text := []tsink.Row{{Metric: "m", Timestamp: 5, Value: tsink.String("text")}}
			_, err = m.Delete(ctx, tsink.Query{Metric: "m", Range: tsink.Since(1)})
			check(t, err)
			wantError(t, "while a point is left", m.Insert(ctx, text), tsink.ErrType)

			m.deleteAll("m")
			m.insert(text)
			_, err = m.Append(ctx, []tsink.Sample{{Series: handle, Timestamp: 1, Value: tsink.Int(1)}})
			wantError(t, "the old type, by an old handle", err, tsink.ErrType)
			for _, next := range []func(){m.powerOff, func() { check(t, m.Compact(ctx)) }, m.close} {
				m.wantRaw(ever)
				m.wantExact(tsink.Query{}, tsink.Aggregation{Func: tsink.Count, Step: minute})
				_, err = m.Verify(ctx)
				check(t, err)
				next()
				m.reopen()
			}
		})
	}
}
