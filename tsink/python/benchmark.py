"""Measures points from and to NumPy beside the Go column API and sqlite3: make python-bench.

Each figure is the median of the rounds, and includes opening and closing the store. Every
write of a series is one durable batch or transaction. Reads are checked off the clock.
Each series has its own times, unless --same-times.
"""

import argparse
import json
import multiprocessing
import sqlite3
import statistics
import subprocess
import tempfile
import time
from contextlib import closing
from itertools import repeat

import numpy as np

import tsink


def go(peer, folder, times, values):
    def run(*args, data=b""):
        return json.loads(subprocess.check_output([peer, *args], input=data))

    seconds = run("bench", folder, *map(str, values.shape), data=times.tobytes() + values.tobytes())
    return seconds | run("read", folder, str(values.size))


def read(folder):
    tsink.open("warm", in_memory=True).close()  # as Go's runtime starts off the clock
    start = time.perf_counter()
    with tsink.open(folder) as db:
        arrays = [series.to_numpy() for series in db.select("walk")]
    return time.perf_counter() - start, arrays


def read_and_count(folder):
    seconds, arrays = read(folder)
    return seconds, sum(len(values) for _, values in arrays)


def python(folder, times, values):
    start = time.perf_counter()
    with tsink.open(folder) as db:
        for i, column in enumerate(values):
            db.insert_arrays("walk", times[i], column, {"id": f"{i:06}"})
    seconds = {"write": time.perf_counter() - start}

    seconds["read"], arrays = read(folder)
    for (t, v), stamps, column in zip(arrays, times, values, strict=True):
        assert np.array_equal(t.view(np.int64), stamps)
        assert np.array_equal(v, column)
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        seconds["read, new process"], points = pool.apply(read_and_count, (folder,))
    assert points == values.size
    return seconds


def sqlite(folder, times, values):
    start = time.perf_counter()
    with closing(sqlite3.connect(f"{folder}/points.db")) as db:
        db.execute("pragma journal_mode = wal")
        db.execute("pragma synchronous = full")
        db.execute("create table p (id integer, t integer, v real, primary key (id, t)) without rowid")
        for i, column in enumerate(values):
            with db:
                db.executemany(
                    "insert into p values (?, ?, ?)", zip(repeat(i), times[i].tolist(), column.tolist())
                )
    written = time.perf_counter()
    with closing(sqlite3.connect(f"{folder}/points.db")) as db:
        query = "select t, v from p where id = ? order by t"
        arrays = [np.fromiter(db.execute(query, (i,)), "i8,f8") for i in range(len(values))]
    done = time.perf_counter()
    assert all(np.array_equal(a["f1"], column) for a, column in zip(arrays, values, strict=False))
    return {"write": written - start, "read": done - written}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("peer", help="the binary of internal/peer")
    parser.add_argument("--points", type=int, default=10_000_000)
    parser.add_argument("--series", type=int, default=100)
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--sqlite-series", type=int, default=1, help="how many of them sqlite3 gets")
    parser.add_argument("--same-times", action="store_true", help="which Python's results then share")
    args = parser.parse_args()

    # Random walks with two decimals, a point a second.
    length = args.points // args.series
    starts = 1_600_000_000 + np.arange(args.series, dtype=np.int64) * (not args.same_times)
    times = np.add.outer(starts, np.arange(length)) * 10**9
    values = np.random.default_rng(1).integers(-50, 51, (args.series, length)).cumsum(axis=1) / 100

    contenders = {
        "Go": (lambda *a: go(args.peer, *a), values),
        "Python": (python, values),
        "sqlite3": (sqlite, values[: args.sqlite_series]),
    }
    rates = {}
    for _ in range(args.rounds):
        for name, (run, data) in contenders.items():
            with tempfile.TemporaryDirectory() as folder:
                for step, seconds in run(folder, times, data).items():
                    rates.setdefault((name, step), []).append(data.size / seconds / 1e6)
    rate = {key: statistics.median(rounds) for key, rounds in rates.items()}

    print(f"{values.size:,} points in {args.series} series; million points a second")
    print(f"{'':18}{'Go':>8}{'Python':>8}{'of Go':>8}{'sqlite3':>9}")
    for step in ("write", "read", "read, new process"):
        base, ours = rate["Go", step], rate["Python", step]
        other = f"{rate['sqlite3', step]:9.2f}" if ("sqlite3", step) in rate else ""
        print(f"{step:18}{base:8.1f}{ours:8.1f}{ours / base:8.0%}{other}")
    print(f"Go reads {rate['Go', 'stream']:.1f} when it keeps no point.")


if __name__ == "__main__":
    main()
