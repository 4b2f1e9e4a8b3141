import os
import pickle
import subprocess
from datetime import UTC, datetime, timedelta

import pytest

import tsink
from samples import EVERY_KIND, ROWS, exactly, rows_of


@pytest.fixture
def peer():
    if not (binary := os.environ.get("TSINK_PEER")):
        pytest.skip("TSINK_PEER names no binary of internal/peer; make python-test sets it")
    return lambda *args: subprocess.run([binary, *args], check=True)


def test_every_kind_comes_back_bit_for_bit(db):
    assert db.insert(iter(ROWS)).stored == len(ROWS)
    assert exactly(rows_of(db.select())) == exactly(ROWS)
    db.flush()
    assert exactly(rows_of(db.select())) == exactly(ROWS)
    assert [series.kind for series in db.select()] == list(EVERY_KIND)


def test_go_opens_a_store_written_from_python(tmp_path, peer):
    with tsink.open(tmp_path) as db:
        db.insert(ROWS)
    peer("check", tmp_path)


def test_python_opens_a_store_written_from_go(tmp_path, peer):
    peer("write", tmp_path)
    with tsink.open(tmp_path, read_only=True) as db:
        assert exactly(rows_of(db.select())) == exactly(ROWS)


def test_floats_and_histograms_share_a_series(db):
    values = [1.5, EVERY_KIND["histogram"][0], 2.5]
    db.insert([tsink.Row("m", None, t, v) for t, v in enumerate(values)])
    (series,) = db.select()
    assert (series.kind, series.values) == ("mixed", values)


def test_the_last_write_wins(db):
    db.insert([("m", {}, 2, 1), ("m", {}, 1, 2), ("m", {}, 2, 3)])
    assert list(db.select()[0]) == [(1, 2), (2, 3)]


def test_an_empty_write_stores_nothing(db):
    assert db.insert([]).stored == 0
    assert not db.select()


def test_refused_rows_are_listed_and_the_others_stored(db):
    tomorrow = datetime.now(UTC) + timedelta(days=1)
    with pytest.raises(tsink.RefusedError, match="3 of 5 points refused; row 1") as caught:
        db.insert(
            [
                ("m", {}, 1, 1.0),
                ("m", {}, 2, "a"),
                ("m", {}, tomorrow, 1.0),
                ("", {}, 1, 1),
                ("m", {}, 3, 3.0),
            ]
        )
    error = pickle.loads(pickle.dumps(caught.value))
    assert (error.stored, error.rows) == (2, [1, 2, 3])
    assert [type(r) for r in error.reasons] == [tsink.ValueTypeError, tsink.FutureError, tsink.InvalidError]
    assert "metric" in str(error.reasons[2])
    assert db.select()[0].values == [1.0, 3.0]


@pytest.mark.parametrize(
    ("row", "error"),
    [
        (("m", {}, 1, None), tsink.ValueTypeError),
        (("m", {}, 1, 2**63), tsink.OutOfRangeError),
        (("m", {}, 1, tsink.UInt(-1)), tsink.OutOfRangeError),
        (("m", {}, 2**63, 1), tsink.OutOfRangeError),
        (("m", {}, 1.5, 1), tsink.InvalidError),
        (("m", {}, True, 1), tsink.InvalidError),
        (("m", {"a": 1}, 1, 1), tsink.InvalidError),
        (("m", ["a"], 1, 1), tsink.InvalidError),
        ((None, {}, 1, 1), tsink.InvalidError),
        (("m", 1, 1), tsink.InvalidError),
        (("m", {}, 1, "\ud800"), tsink.InvalidError),
        (("m", {}, 1, tsink.Histogram(count=1, sum=0, positive_buckets=[0.5])), tsink.InvalidError),
    ],
)
def test_a_malformed_row_is_named_and_nothing_is_stored(db, row, error):
    with pytest.raises(error, match="row 1"):
        db.insert([("ok", {}, 1, 1), row])
    assert not db.select()


def test_a_name_that_is_not_unicode_is_refused(db):
    with pytest.raises(tsink.InvalidError):
        db.insert([("\udcff", {}, 1, 1)])
