from datetime import UTC, datetime, timedelta, timezone
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pytest

import tsink

BERLIN = ZoneInfo("Europe/Berlin")


@pytest.mark.parametrize(
    ("time", "nanoseconds"),
    [
        (datetime(2024, 1, 1, 1, 0, 0, 999999, BERLIN), 1704067200_999999000),
        (datetime(1969, 12, 31, 23, 59, 59, 1, UTC), -999999000),
        (pd.Timestamp("2024-01-01 01:00:00.000000007", tz="Europe/Berlin"), 1704067200_000000007),
        (np.datetime64("2024-01-01"), 1704067200_000000000),
        ("2024-01-01T02:00:00.12345678+02:00", 1704067200_123456780),
        (np.int32(7), 7),
    ],
)
def test_each_form_of_time_is_exact(db, time, nanoseconds):
    db.insert([("m", {}, time, 1)])
    assert db.select()[0].timestamps == [nanoseconds]


@pytest.mark.parametrize(
    "time",
    [datetime(2024, 1, 1), "2024-01-01", pd.NaT, np.datetime64("NaT", "s"), "soon", np.timedelta64(5, "ns")],
)
def test_what_names_no_instant_is_refused(db, time):
    with pytest.raises(tsink.InvalidError):
        db.insert([("m", {}, time, 1)])


def test_the_repeated_hour_stays_two_instants(seconds):
    seconds.insert([("m", {}, datetime(2023, 10, 29, 2, 30, tzinfo=BERLIN, fold=f), f) for f in (0, 1)])
    times = [t.isoformat() for t in seconds.select()[0].datetimes("Europe/Berlin")]
    assert times == ["2023-10-29T02:30:00+02:00", "2023-10-29T02:30:00+01:00"]


def test_a_range_has_its_start_and_not_its_end(seconds):
    seconds.insert([("m", {}, t, t) for t in range(5)])
    assert seconds.select(start=1, end=3)[0].values == [1, 2]
    assert seconds.select(start="1970-01-01T00:00:01.5Z", end="1970-01-01T00:00:03.5Z")[0].values == [2, 3]
    assert not seconds.select(start=3, end=3)
    assert not seconds.select(end=-(2**70))


def test_a_bound_may_lie_beyond_the_store_but_a_point_may_not(db):
    old = datetime(1000, 1, 1, tzinfo=UTC)
    db.insert([("m", {}, 0, 1)])
    assert len(db.select(start=old)) == 1
    with pytest.raises(tsink.OutOfRangeError):
        db.insert([("m", {}, old, 1)])
    with pytest.raises(tsink.OutOfRangeError):
        db.insert_arrays("m", np.array(["1000-01-01"], "M8[D]"), [1])


@pytest.mark.parametrize(
    ("tz", "hours"),
    [(BERLIN, [24, 23, 1]), ("Europe/Berlin", [24, 23, 1]), (timezone(timedelta(hours=1)), [24, 24])],
)
def test_days_follow_the_zone(seconds, tz, hours):
    start = datetime(2024, 3, 29, 23, tzinfo=UTC)
    seconds.insert([("m", {}, start + timedelta(hours=h), 1.0) for h in range(48)])
    assert seconds.aggregate("m", "count", "day", tz=tz)[0].values == hours
