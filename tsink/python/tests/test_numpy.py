import gc

import numpy as np
import pytest

import tsink
from samples import EVERY_KIND, LABELS, ROWS, exactly, rows_of


@pytest.mark.parametrize(
    ("given", "stored"),
    [
        ("f8", "f8"),
        (">f8", "f8"),
        ("f4", "f8"),
        ("i8", "i8"),
        ("i1", "i8"),
        ("u2", "i8"),
        ("u8", "u8"),
        ("?", "?"),
    ],
)
def test_numbers_keep_their_value(db, given, stored):
    values = np.array([0, 9, 1, 9, 100, 9], given)[::2]
    db.insert_arrays("m", np.arange(3, dtype="i4"), values)
    times, found = db.select()[0].to_numpy()
    np.testing.assert_array_equal(times, np.arange(3).astype("M8[ns]"), strict=True)
    np.testing.assert_array_equal(found, values.astype(stored), strict=True)


def test_lists_of_every_kind_are_exact(db):
    for kind, values in EVERY_KIND.items():
        db.insert_arrays(kind, range(-1, len(values) - 1), values, LABELS)
    assert exactly(rows_of(db.select())) == exactly(ROWS)
    assert db.select("string")[0].to_numpy()[1].tolist() == EVERY_KIND["string"]


def test_arrays_of_text_and_numpy_scalars(db):
    db.insert_arrays("a", [1, 2], np.array(["x", "yz"]))
    db.insert([("b", {}, 1, np.float32(0.5)), ("c", {}, 1, np.uint64(3)), ("d", {}, 1, np.True_)])
    found = [(s.kind, s.values) for s in db.select()]
    assert found == [("string", ["x", "yz"]), ("float64", [0.5]), ("uint64", [3]), ("bool", [True])]


def test_a_long_series_is_whole_and_outlives_its_store(tmp_path):
    bits = np.random.default_rng(1).integers(0, 2**64, 200_000, np.uint64)
    with tsink.open(tmp_path) as db:
        db.insert_arrays("m", np.arange(len(bits))[::-1], bits.view("f8")[::-1])
        (series,) = db.select()
    values = series.to_numpy()[1]
    assert np.shares_memory(values, series.to_numpy()[1])
    del series, db
    gc.collect()
    np.testing.assert_array_equal(values.view("u8"), bits)


def test_times_are_rounded_down_to_the_precision(seconds):
    seconds.insert_arrays("m", np.array([-1, 1999], "M8[ms]"), [1, 2])
    assert seconds.select()[0].timestamps == [-1, 1]


@pytest.mark.parametrize("unit", ["Y", "M", "W", "D", "3D", "h", "m", "s", "ms", "10ms", "us", "ns", "ps"])
def test_every_unit_of_time_is_understood(seconds, unit):
    times = np.array([-(10**13 if unit == "10ms" else 3)], f">M8[{unit}]")  # the former is beyond nanoseconds
    seconds.insert_arrays("m", times, [1])
    assert seconds.select()[0].timestamps == times.astype("M8[s]").view("i8").tolist()


def test_a_large_answer_is_whole(db):
    values = np.random.default_rng(1).integers(0, 1000, (9, 2**20))  # more than the first mapping holds
    for i, column in enumerate(values):
        db.insert_arrays(f"m{i}", np.arange(len(column)) + i, column)
    for i, (series, column) in enumerate(zip(db.select(), values, strict=True)):
        times, found = series.to_numpy()
        assert np.array_equal(times.view("i8"), np.arange(len(column)) + i)
        assert np.array_equal(found, column)


def test_series_share_the_times_that_they_have_in_common(db):
    base = np.arange(70_000)  # a series of two pieces
    late = np.append(base[:-1], 80_000)
    given = [base, base, base[:5], np.arange(70_010), late, late, base + 1, base[:5]]
    for i, times in enumerate(given):
        db.insert_arrays(f"m{i}", times, times)
    found = [series.to_numpy() for series in db.select()]
    for (times, values), want in zip(found, given, strict=True):
        assert np.array_equal(times.view("i8"), want)
        assert np.array_equal(values, want)
        assert not times.flags.writeable
    assert np.shares_memory(found[0][0], found[1][0])


def test_empty_arrays_store_nothing(db):
    assert db.insert_arrays("m", [], []).stored == 0
    assert db.insert_arrays("m", np.empty(0, "M8[s]"), np.empty(0)).stored == 0


@pytest.mark.parametrize(
    ("times", "values", "message"),
    [
        ([1, 2], [1.0], "2 times and 1 values"),
        (np.array([1.5]), [1.0], "times of type float64"),
        ([1], np.ones((1, 1)), "2 dimensions"),
        ([1], np.array([1j]), "complex"),
        ([1], np.ma.array([1.0], mask=[True]), "masked"),
        (np.array([0, "NaT"], "M8[s]"), [1, 2], "row 1: the time is missing"),
        (np.array([2**63], "u8"), [1], "does not fit"),
        (np.array([0, 2**62], "M8[D]"), [1, 2], "row 1: the time does not fit"),
        (np.array([2**62], "M8[Y]"), [1], "row 0: the time does not fit"),
        (["2024-01-01T00:00Z", None], [1, 2], "row 1: the time is missing"),
        ([1, 2], "ab", "of type str"),
        ([1, 2], {1: 5, 2: 6}, "of type dict"),
        (1, 1.0, "of type float"),
    ],
)
def test_malformed_arrays_are_refused(db, times, values, message):
    with pytest.raises(tsink.Error, match=message):
        db.insert_arrays("m", times, values)


def test_every_refused_point_is_listed(db):
    db.insert([("m", {}, 0, "text")])
    with pytest.raises(tsink.RefusedError) as caught:
        db.insert_arrays("m", np.arange(500), np.ones(500))
    assert (caught.value.rows, len(caught.value.reasons)) == (list(range(500)), 100)
