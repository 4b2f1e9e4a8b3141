import pickle
from datetime import UTC, datetime, timedelta

import pytest

import tsink
from samples import EVERY_KIND, SLOW_QUERY, rows_of


@pytest.fixture
def cpu(seconds):
    """Two hosts with a point every 10 s for 2 minutes. Host a rises by 1, and b by 2."""
    for host, slope in (("b", 2.0), ("a", 1.0)):
        seconds.insert([("cpu", {"host": host, "dc": "x"}, 10 * i, slope * i) for i in range(12)])
    seconds.insert([("Temp (°C)", {}, 500, 21)])
    return seconds


def values(result):
    return [series.values for series in result]


def test_select_filters_orders_and_limits(cpu):
    assert values(cpu.select("cpu", limit=1, descending=True)) == [[11.0], [22.0]]
    assert values(cpu.select('{host=~"b|c"}', end=20)) == [[0.0, 2.0]]
    assert values(cpu.select(labels={"host": "a"}, start=110)) == [[11.0]]
    assert values(cpu.select(metric="Temp (°C)")) == [[21]]


def test_pages_add_up_to_select(cpu):
    pages = list(cpu.pages(size=5))
    assert [sum(map(len, page)) for page in pages] == [5] * 5
    assert [row for page in pages for row in rows_of(page)] == rows_of(cpu.select())


def test_aggregate(cpu):
    assert list(cpu.aggregate("cpu", "avg", "1m")[0]) == [(0, 2.5), (60, 8.5)]
    assert cpu.aggregate("cpu", "max", timedelta(minutes=1), origin=30)[0].timestamps == [-30, 30, 90]
    assert rows_of(cpu.aggregate("cpu", "sum", by=["dc"]))[0][1:] == ({"dc": "x"}, 0, 198.0)
    assert values(cpu.aggregate("", "count", across=True)) == [[25]]
    assert values(cpu.aggregate("cpu", "quantile", quantile=0.5, end=30)) == [[1.0], [2.0]]


def test_promql(cpu):
    assert rows_of(cpu.promql("sum by (dc) (cpu)", 25)) == [("", {"dc": "x"}, 25_000, 6.0)]
    assert values(cpu.promql('cpu{host="a"}[20s]', 30)) == [[2.0, 3.0]]
    assert values(cpu.promql("1 + 1")) == [[2.0]]
    assert values(cpu.promql('"text"')) == [["text"]]
    rates = cpu.promql_range("rate(cpu[30s])", 60, 100, "20s")
    assert rates[0].timestamps == [60_000, 80_000, 100_000]
    assert values(rates) == [pytest.approx([0.1] * 3), pytest.approx([0.2] * 3)]
    assert "might not be a counter" in rates.infos[0]


def test_promql_gives_histograms_among_floats(seconds):
    seconds.insert([("h", {}, 0, 1.0), ("h", {}, 1, EVERY_KIND["histogram"][0]), ("h", {}, 2, 2.0)])
    first, histogram, last = seconds.promql_range("h", 0, 2, "1s")[0].values
    assert (first, histogram.count, histogram.positive_buckets, last) == (1.0, 10.0, (5.0, 2.0), 2.0)
    assert seconds.promql("h", 1)[0].values == [histogram]


def test_promql_has_a_time_limit(tmp_path):
    with tsink.open(tmp_path, promql_timeout="50ms") as db, pytest.raises(tsink.QueryTimeoutError):
        db.promql(SLOW_QUERY)


def test_listings(cpu):
    assert cpu.series("cpu") == [("cpu", {"dc": "x", "host": "a"}), ("cpu", {"dc": "x", "host": "b"})]
    assert cpu.metrics() == ["Temp (°C)", "cpu"]
    assert cpu.metrics(start=200) == ["Temp (°C)"]
    assert cpu.label_names("cpu") == ["__name__", "dc", "host"]
    assert cpu.label_values("host") == ["a", "b"]
    assert cpu.label_values("none") == cpu.label_names("none") == cpu.series("none") == []


def test_delete(cpu):
    assert cpu.delete('cpu{host="a"}', start=10) == 1
    cpu.compact()
    assert [len(series) for series in cpu.select("cpu")] == [1, 12]


def test_a_rollup_serves_aggregates(tmp_path):
    with tsink.open(tmp_path, precision="s", manual_maintenance=True) as db:
        db.insert([("m", {}, t, 1) for t in range(600)])
        db.add_rollup("minutes", "m", "1m", ["sum"])
        assert db.rollups() == [
            tsink.Rollup(
                name="minutes", selector="m", resolution=timedelta(minutes=1), funcs=("sum",), retention=None
            )
        ]
        db.flush()
        db.maintain()
        assert values(db.aggregate("m", "sum", "5m")) == [[300, 300]]
        assert db.stats()["rollup"]["buckets_read"] > 0
        db.drop_rollup("minutes")
        assert db.rollups() == []


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda db: db.select("cpu{"), "column 5"),
        (lambda db: db.select(limit="3"), "limit: string does not fit int"),
        (lambda db: db.delete(), "metric"),
        (lambda db: db.promql("sum("), "parse error"),
        (lambda db: db.aggregate("cpu", "mean"), "unknown function"),
        (lambda db: db.aggregate("cpu", "quantile"), "quantile="),
        (lambda db: db.aggregate("cpu", "sum", "1500ms"), "whole s"),
        (lambda db: db.aggregate("cpu", "sum", 60), "no duration"),
        (lambda db: db.aggregate("cpu", "sum", "1d", tz="UTC"), "tz="),
        (lambda db: db.aggregate("cpu", "sum", "day", tz="Mars/Gale"), "unknown time zone"),
    ],
)
def test_a_bad_query_says_why(cpu, call, message):
    with pytest.raises(tsink.InvalidError, match=message):
        call(cpu)


def test_a_misspelt_bound_does_not_widen_a_delete(cpu):
    with pytest.raises(TypeError, match="stop"):
        cpu.delete("cpu", stop=10)


def test_an_answer_that_lacks_expired_points_says_so(tmp_path):
    hour = int(datetime.now(UTC).timestamp()) // 3600 * 3600
    with tsink.open(tmp_path / "db", precision="s") as db:
        db.add_rollup("hourly", "m", "1h")
        db.insert([("m", None, hour - 60 * i, 1.0) for i in range(1, 601)])
        db.compact()
    with tsink.open(tmp_path / "db", retention="2h", expiry_grace="0", active_series_limit=1) as db:
        assert db.stats()["retention"]["grace_ns"] <= 0
        exact = db.aggregate("m", "sum")
        assert (exact[0].values, exact[0].inexact, exact.warnings) == ([600], None, [])
        cut = pickle.loads(pickle.dumps(db.aggregate("m", "sum", "90m")))
        assert cut[0].inexact[0] <= cut[0].inexact[1] < hour
        assert "m is inexact" in cut.warnings[0]
        for raw in (db.select("m"), next(db.pages("m")), db.promql("sum_over_time(m[1d])")):
            assert "only rollups" in raw.warnings[0]
        assert db.select("m", start=hour - 1800).warnings == []
        db.compact()  # until then the expired points are on disk, and a delete is exact
        with pytest.raises(tsink.InvalidError, match="bucket"):
            db.delete("m", start=hour - 5 * 3600 + 60, end=hour - 5 * 3600 + 180)
        with pytest.raises(tsink.RefusedError, match="active"):
            db.insert([("a", None, hour, 1.0), ("b", None, hour, 1.0)])
