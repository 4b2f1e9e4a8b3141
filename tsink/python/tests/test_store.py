import copy
import errno
import pickle
from typing import get_type_hints

import pytest

import tsink
from samples import LABELS, ROWS, exactly, rows_of


def test_the_engine_takes_every_option(tmp_path):
    by_type = {bool: False, int: 1 << 26}
    options = {name: by_type.get(kind, "1h") for name, kind in get_type_hints(tsink.Options).items()}
    options |= {"precision": "ms", "sync": "periodic", "compression": "best", "log_dir": tmp_path / "log"}
    options |= {
        "retention_rules": {"kept": "0"},
        "chunk_points": 100,
        "max_writers": 2,
        "log_file_size": 1 << 20,
    }
    with tsink.open(tmp_path / "data", **options) as db:
        assert not db.insert([("kept", {}, 0, 1)]).durable
        with pytest.raises(tsink.RefusedError) as caught:
            db.insert([("other", {}, 0, 1)])
        assert isinstance(caught.value.reasons[0], tsink.ExpiredError)
        assert (db.precision, db.stats()["memory"]["budget_bytes"]) == ("ms", 1 << 26)
        assert any((tmp_path / "log").iterdir())


@pytest.mark.parametrize(
    "options", [{"retension": "1h"}, {"sync": "never"}, {"retention": 5}, {"log_limit": "1G"}]
)
def test_a_bad_option_is_named(tmp_path, options):
    with pytest.raises(tsink.InvalidError, match=next(iter(options))):
        tsink.open(tmp_path, **options)


def test_each_failure_to_open_has_its_class(tmp_path):
    with pytest.raises(tsink.NoStoreError):
        tsink.open(tmp_path / "data", must_exist=True)
    with tsink.open(tmp_path / "data"), pytest.raises(tsink.LockedError):
        tsink.open(tmp_path / "data")
    with pytest.raises(tsink.PrecisionError):
        tsink.open(tmp_path / "data", precision="s")
    with tsink.open(tmp_path / "data", read_only=True) as db, pytest.raises(tsink.ReadOnlyError):
        db.insert([("m", {}, 0, 1)])
    (tmp_path / "file").write_text("x")
    with pytest.raises(tsink.NotStoreError):
        tsink.open(tmp_path)
    with pytest.raises(tsink.StorageError) as caught:
        tsink.open(tmp_path / ("long" * 100))
    assert caught.value.errno == errno.ENAMETOOLONG


def test_use_after_close_raises(tmp_path):
    with tsink.open(tmp_path) as db:
        assert not db.closed
    assert db.closed
    db.close()
    for call in (db.select, db.stats, db.flush, db.rollups, lambda: db.insert([]), lambda: db.promql("1")):
        with pytest.raises(tsink.ClosedError):
            call()


def test_a_forgotten_store_releases_its_folder(tmp_path):
    tsink.open(tmp_path, sync="none").insert([("m", {}, 0, 1)])
    with tsink.open(tmp_path) as db:
        assert db.metrics() == ["m"]


def test_a_store_cannot_be_copied(db):
    with pytest.raises(TypeError, match="path"):
        copy.copy(db)


def test_a_snapshot_restores_its_instant(db, tmp_path):
    db.insert([("m", {}, 0, 1)])
    db.snapshot(tmp_path / "snapshot")
    db.insert([("m", {}, 1, 2)])
    tsink.restore(tmp_path / "snapshot", tmp_path / "restored")
    with tsink.open(tmp_path / "restored") as restored:
        assert restored.select()[0].values == [1]
        assert restored.verify().points == restored.stats()["points"] == 1
        restored.check_health()


def test_damage_names_its_file_and_can_be_repaired(tmp_path):
    with tsink.open(tmp_path) as db:
        db.insert([("m", {}, t, t**0.5) for t in range(5000)])
    segment = max((p for p in tmp_path.rglob("*") if p.is_file()), key=lambda p: p.stat().st_size)
    data = bytearray(segment.read_bytes())
    data[len(data) // 2] ^= 1
    segment.write_bytes(data)
    with tsink.open(tmp_path) as db, pytest.raises(tsink.CorruptionError) as caught:
        db.select()
    assert segment.name in caught.value.file
    lost = tsink.repair(tmp_path).lost
    assert all(loss.series == ("m", {}) and segment.name in str(loss) for loss in lost)
    with tsink.open(tmp_path) as db:
        assert 0 < db.verify().points == 5000 - sum(loss.points for loss in lost)
        kept = [t for t in range(5000) if not any(loss.first <= t <= loss.last for loss in lost)]
        assert db.select()[0].timestamps == kept


def test_results_and_errors_can_leave_a_worker(db, tmp_path):
    db.insert(ROWS)
    assert exactly(rows_of(pickle.loads(pickle.dumps(db.select())))) == exactly(ROWS)
    with pytest.raises(tsink.RefusedError) as refused:
        db.insert([("string", LABELS, 9, 1)])
    with pytest.raises(tsink.StorageError) as failed:
        tsink.open(tmp_path / ("long" * 100))
    refusal, failure = pickle.loads(pickle.dumps((refused.value, failed.value)))
    assert (refusal.rows, type(refusal.reasons[0])) == ([0], tsink.ValueTypeError)
    assert (failure.errno, str(failure)) == (errno.ENAMETOOLONG, str(failed.value))


def test_an_interrupted_open_releases_its_folder(tmp_path, monkeypatch):
    call = tsink._native.call

    def interrupted(operation, *arguments):
        call(operation, *arguments)
        if operation == "open":
            raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(tsink._native, "call", interrupted)
        with pytest.raises(KeyboardInterrupt) as kept:
            tsink.open(tmp_path)
    tsink.open(tmp_path).close()
    assert kept.traceback


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda db: db.insert([("m", {}, 0, 10**5000)]), "row 0: an integer of 16610 bits"),
        (lambda db: db.insert([("m", {}, 10**5000, 0)]), "row 0: an integer of 16610 bits"),
        (lambda db: db.insert([("m", {"k": "a\ud800"}, 0, 0)]), r"surrogate in .*a\\ud800"),
        (lambda db: db.add_rollup("r", "m", "400y"), "resolution: number"),
    ],
)
def test_a_bad_argument_is_named(db, call, message):
    with pytest.raises(tsink.Error, match=message):
        call(db)
