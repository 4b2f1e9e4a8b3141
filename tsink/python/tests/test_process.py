"""Threads, signals, forks and exits."""

import os
import re
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from threading import Barrier

import pytest

import tsink
from samples import SLOW_QUERY

needs_fork = pytest.mark.skipif(not hasattr(os, "fork"), reason="there is no fork")


def test_a_close_among_writers_loses_no_write_that_returned(tmp_path):
    db, started = tsink.open(tmp_path, sync="os"), Barrier(5, timeout=60)

    def write(name):
        count = 0
        try:
            while True:
                count += db.insert([(name, {}, count, count)]).stored
                if count == 20:
                    started.wait()
        except tsink.ClosedError:
            return count

    with ThreadPoolExecutor(4) as pool:
        counts = pool.map(write, "abcd")
        started.wait()
        db.close()
    with tsink.open(tmp_path) as db:
        assert [len(series) for series in db.select()] == list(counts)


def test_other_threads_run_during_a_call(run):
    # The GIL changes hands only when it is released, so the main thread goes on only if it is.
    assert run(f"""
        import os, sys, threading, tsink
        db = tsink.open("data")
        db.promql("1")
        sys.setswitchinterval(1000)
        slow = threading.Thread(target=db.promql, args=({SLOW_QUERY!r},))
        slow.start()
        print(slow.is_alive(), flush=True)
        os._exit(0)
    """) == ["True"]


def test_ctrl_c_stops_a_query_and_the_store_goes_on(run):
    assert run(f"""
        import signal, tsink
        with tsink.open("data") as db:
            signal.signal(signal.SIGALRM, signal.default_int_handler)
            try:
                signal.setitimer(signal.ITIMER_REAL, 0.2)
                db.promql({SLOW_QUERY!r})
            except KeyboardInterrupt:
                print(db.promql("1")[0].values)
    """) == ["[1.0]"]


@needs_fork
def test_a_fork_raises_and_leaves_the_parent_whole(run):
    assert run("""
        import os, sys, tsink
        with tsink.open("data") as db:
            db.insert([("m", {}, t, t) for t in range(20000)])
            before = db.select()
            if os.fork() == 0:
                for call in (db.select, lambda: tsink.open("other")):
                    try:
                        call()
                    except tsink.ForkError:
                        print("refused")
                print(len(before[0].values))
                del before
                sys.exit()
            print(os.wait()[1], db.insert([("m", {}, -1, 1)]).stored)
    """) == ["refused", "refused", "20000", "0 1"]


@needs_fork
def test_a_fork_before_the_first_use_works(run):
    assert run("""
        import os, tsink
        if os.fork() == 0:
            with tsink.open("data") as db:
                db.insert([("m", {}, 0, 1)])
        else:
            os.wait()
            print(tsink.open("data").metrics())
    """) == ["['m']"]


@pytest.mark.parametrize(("sync", "end", "status"), [("none", "pass", 0), ("always", "os._exit(3)", 3)])
def test_a_write_survives_an_exit_without_close(run, tmp_path, sync, end, status):
    run(
        f"import os, tsink; db = tsink.open('data', sync={sync!r}); db.insert([('m', None, 0, 1)]); {end}",
        status,
    )
    with tsink.open(tmp_path / "data") as db:
        assert db.metrics() == ["m"]


def test_rows_need_neither_numpy_nor_pandas(run):
    assert run("""
        import sys
        sys.modules["numpy"] = sys.modules["pandas"] = None
        import tsink.aio
        with tsink.open("data") as db:
            db.insert([("m", {}, "2024-01-01T00:00Z", 1)])
            print(db.aggregate("m", "sum", "day")[0].datetimes()[0])
    """) == ["2024-01-01 00:00:00+00:00"]


@pytest.mark.parametrize("page", ["../../../docs/python.md", "../README.md"])
def test_the_examples_in_the_docs_run(run, page):
    examples = re.findall(r"```python\n(.*?)```", (Path(__file__).parent / page).read_text(), re.DOTALL)
    assert examples
    run("\n".join(examples))
