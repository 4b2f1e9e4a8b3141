import sys
from datetime import date

import numpy as np
import pandas as pd
import pytest

import tsink
from samples import ROWS, exactly, rows_of

HOURS = pd.date_range("2024-03-31", periods=3, freq="h", tz="Europe/Berlin", unit="ns")


def contents(db):
    return {series.name: series.values for series in db.select()}


def test_columns_become_metrics_and_text_becomes_labels(db):
    frame = pd.DataFrame({"site": ["a", None, "a"], "when": HOURS, "value": [1.5, 2.5, 3.5], "n": [1, 2, 3]})
    assert db.insert_frame(frame, "power", {"env": "x"}).stored == 6
    assert contents(db) == {
        'power{env="x"}': [2.5],
        'power{env="x",site="a"}': [1.5, 3.5],
        'power_n{env="x"}': [2],
        'power_n{env="x",site="a"}': [1, 3],
    }


def test_a_wide_frame_comes_back_with_its_zone_and_gaps(db):
    big = pd.array([2**62 + 1, None, 3], "Int64")
    frame = pd.DataFrame(
        {"a": [1.0, 2.0, np.nan], "b": big, "c": pd.array([None, True, False], "boolean")}, HOURS
    )
    assert db.insert_frame(frame).stored == 6
    found = db.select().to_pandas("Europe/Berlin", wide=True)
    pd.testing.assert_frame_equal(found, frame.rename_axis("time"), check_freq=False)


def test_a_long_frame_of_every_kind_copies_a_store(db, tmp_path):
    rows = [row for row in ROWS if row[3] == row[3]]  # among objects, NaN is missing
    db.insert(rows)
    frame = db.select().to_pandas()
    assert list(frame.columns) == ["time", "metric", "où", "value"]
    with tsink.open(tmp_path / "copy") as copy:
        copy.insert_frame(frame)
        assert exactly(rows_of(copy.select())) == exactly(rows)


def test_roles_can_be_named(seconds):
    frame = pd.DataFrame({"t": [1, 2], "id": [7, 8], "note": ["x", "y"], "ignored": [0.0, 0.0]})
    seconds.insert_frame(frame, time_column="t", label_columns=["id"], value_columns=["note"])
    assert contents(seconds) == {'note{id="7"}': ["x"], 'note{id="8"}': ["y"]}


def test_the_index_counts_as_columns(db):
    index = pd.MultiIndex.from_arrays([["a\0x", "a\0y", "a\0x"], HOURS], names=["k", None])
    db.insert_frame(pd.Series([1, 2, 3], index), "m")
    assert [(s.labels["k"], s.values) for s in db.select("m")] == [("a\0x", [1, 3]), ("a\0y", [2])]


def test_a_gap_in_an_array_does_not_turn_integers_into_floats(db):
    with pytest.raises(tsink.InvalidError, match="missing"):
        db.insert_arrays("m", HOURS, pd.Series([1, None, 3], dtype="Int64"))


def test_a_wide_frame_copies_its_series(db, tmp_path):
    db.insert([("m", {"k": 'a",b="\\\n}', "où": "東京"}, 0, 1), ("m", {}, 1, 2.5), ("odd{x}", {}, 1, True)])
    with tsink.open(tmp_path / "copy") as copy:
        copy.insert_frame(db.select().to_pandas(wide=True))
        assert rows_of(copy.select()) == rows_of(db.select())


@pytest.mark.parametrize(
    "frame",
    [
        pd.DataFrame({"id": [1, 2, 1], "value": [1.0, 2.0, 3.0]}, HOURS[[0, 0, 1]]),
        pd.DataFrame({"a": [1.0, 2.0, 3.0], "b": [4.0, 5.0, 6.0]}, HOURS).stack(future_stack=True),
    ],
)
def test_rows_that_replace_each_other_are_pointed_out(db, frame):
    with pytest.warns(UserWarning, match="row 0 by row 1.*label_columns=") as caught:
        db.insert_frame(frame, "m")
    assert caught[0].filename == __file__
    db.insert_frame(frame, "m", label_columns=[])


def test_rows_that_fill_different_columns_replace_nothing(db):
    assert db.insert_frame(pd.DataFrame({"a": [1, np.nan], "b": [np.nan, 2]}, HOURS[[0, 0]])).stored == 2


@pytest.mark.parametrize(
    "column",
    [[7, 8, 7], [7.0, 8.0, 7.0], np.array([7, 8, 7], ">i4"), [b"7", b"8", b"7"], [7, 8.0, "7"]],
)
def test_a_label_is_the_same_whatever_its_column_holds(db, column):
    db.insert_frame(pd.DataFrame({"id": column, "v": [1, 2, 3]}, HOURS), label_columns=["id"])
    assert contents(db) == {'v{id="7"}': [1, 3], 'v{id="8"}': [2]}


def test_numbers_in_a_column_called_metric_are_values(db):
    db.insert_frame(pd.DataFrame({"metric": [1, 2, 3]}, HOURS))
    assert contents(db) == {"metric": [1, 2, 3]}


@pytest.mark.parametrize(
    "times",
    [
        ["2024-01-01", "2024-01-02 00:00"],
        [date(2024, 1, 1), date(2024, 1, 2)],
        pd.period_range("2024-01-01", periods=2, freq="D"),
        [pd.Timestamp("2024-01-01", tz="Europe/Berlin"), pd.Timestamp("2024-01-01 23:00", tz="UTC")],
    ],
)
def test_the_zone_applies_to_each_form_of_time_that_has_none(seconds, times):
    seconds.insert_frame(pd.DataFrame({"t": times, "v": [1, 2]}), time_column="t", tz="Europe/Berlin")
    assert seconds.select()[0].timestamps == [1704063600, 1704150000]


def test_nan_is_kept_when_asked(db):
    assert db.insert_frame(pd.DataFrame({"a": [1.0, np.nan, 3.0]}, HOURS), keep_nan=True).stored == 3


def test_times_without_a_zone_need_one(db):
    frame = pd.DataFrame({"a": [1, 2, 3]}, HOURS.tz_localize(None))
    with pytest.raises(tsink.InvalidError, match="tz="):
        db.insert_frame(frame)
    with pytest.raises(tsink.InvalidError, match="no zone"):
        db.insert_arrays("a", frame.index, frame["a"])
    db.insert_frame(frame, tz="Europe/Berlin")
    db.insert_arrays("b", HOURS, frame["a"])
    for series in db.select():
        assert series.to_pandas().index.equals(HOURS.tz_convert("UTC"))
    repeated = pd.DataFrame({"a": [1]}, pd.to_datetime(["2023-10-29 02:30"]))
    with pytest.raises(tsink.InvalidError, match=r"row 0: .* skip or repeat"):
        db.insert_frame(repeated, tz="Europe/Berlin")


@pytest.mark.parametrize(
    ("frame", "arguments", "message"),
    [
        (pd.DataFrame({"a": [1]}), {}, "time_column="),
        (pd.DataFrame({"a": HOURS, "b": HOURS}), {}, "2 columns hold datetimes"),
        (pd.DataFrame({"a": ["x"] * 3}, HOURS), {}, "value_columns="),
        (pd.DataFrame({"a": [1] * 3}, HOURS), {"label_columns": ["b"]}, "no column 'b'"),
        (pd.DataFrame({"a": [1j] * 3}, HOURS), {}, "column 'a'"),
        (pd.DataFrame({"a": [None, 1, object()]}, HOURS), {}, "column 'a': row 2"),
        (pd.DataFrame({"a": [1] * 3, "k": "x"}, HOURS), {"labels": {"k": "y"}}, "both"),
        (pd.DataFrame([[1, 2]] * 3, HOURS, ["a", "a"]), {}, "name of its own"),
        (pd.DataFrame([[1, 2]] * 3, HOURS, [1, "1"]), {}, "name of its own"),
    ],
)
def test_an_unclear_frame_is_refused(db, frame, arguments, message):
    with pytest.raises(tsink.Error, match=message):
        db.insert_frame(frame, **arguments)


def test_a_refusal_names_the_row_of_the_frame(db):
    db.insert([("b", {}, 0, "text")])
    with pytest.raises(tsink.RefusedError) as caught:
        db.insert_frame(pd.DataFrame({"a": [1, 2, 3], "b": [np.nan, np.nan, 1.0]}, HOURS))
    assert (caught.value.stored, caught.value.rows) == (3, [2])


def test_nothing_gives_an_empty_frame(db):
    assert db.insert_frame(pd.DataFrame({"a": [1.0] * 3, "k": "x"}, HOURS)[:0]).stored == 0
    assert list(db.select().to_pandas().columns) == ["time", "metric", "value"]
    assert db.select().to_pandas(wide=True).empty


def test_a_label_does_not_displace_a_column(db):
    db.insert([("m", {"value": "x", "label_value": "y"}, 0, 1)])
    row = db.select().to_pandas().iloc[0]
    assert (row["value"], row["label_label_value"], row["label_value"]) == (1, "x", "y")


def test_python_does_no_work_for_each_point(db):
    def calls(rows):
        times = pd.date_range("2020-01-01", periods=rows, freq="s", tz="UTC")
        frame = pd.DataFrame(
            {"k": np.resize(["a", "b"], rows), "x": np.ones(rows), "n": np.arange(rows)}, times
        )
        events = []
        sys.setprofile(lambda *_: events.append(None))
        try:
            db.insert_frame(frame)
            db.select("x").to_pandas()
            db.select().to_pandas()
            db.select().to_pandas(wide=True)
        finally:
            sys.setprofile(None)
        return len(events)

    assert calls(100) * 2 > calls(100_000)
