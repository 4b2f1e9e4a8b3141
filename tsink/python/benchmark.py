"""Measures points from and to NumPy beside the Go column API and sqlite3: make python-bench.

Each figure is the median of the rounds, and includes opening and closing the store. Every
write of a series is one durable batch or transaction. Every read is checked, off the clock.
"""

import argparse
import json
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
    data = times.tobytes() + values.tobytes()
    command = [peer, "bench", folder, str(len(values))]
    return json.loads(subprocess.run(command, input=data, stdout=subprocess.PIPE, check=True).stdout)


def python(folder, times, values):
    start = time.perf_counter()
    with tsink.open(folder) as db:
        for i, column in enumerate(values):
            db.insert_arrays("walk", times, column, {"id": f"{i:06}"})
    written = time.perf_counter()
    with tsink.open(folder) as db:
        arrays = [series.to_numpy() for series in db.select("walk")]
    read = time.perf_counter()
    for (t, v), column in zip(arrays, values, strict=True):
        assert np.array_equal(t.view(np.int64), times)
        assert np.array_equal(v, column)
    return {"write": written - start, "read": read - written}


def sqlite(folder, times, values):
    start = time.perf_counter()
    with closing(sqlite3.connect(f"{folder}/points.db")) as db:
        db.execute("pragma journal_mode = wal")
        db.execute("pragma synchronous = full")
        db.execute("create table p (id integer, t integer, v real, primary key (id, t)) without rowid")
        for i, column in enumerate(values):
            with db:
                db.executemany(
                    "insert into p values (?, ?, ?)", zip(repeat(i), times.tolist(), column.tolist())
                )
    written = time.perf_counter()
    with closing(sqlite3.connect(f"{folder}/points.db")) as db:
        query = "select t, v from p where id = ? order by t"
        arrays = [np.fromiter(db.execute(query, (i,)), "i8,f8") for i in range(len(values))]
    read = time.perf_counter()
    assert all(np.array_equal(a["f1"], column) for a, column in zip(arrays, values, strict=False))
    return {"write": written - start, "read": read - written}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("peer", help="the binary of internal/peer")
    parser.add_argument("--points", type=int, default=10_000_000)
    parser.add_argument("--series", type=int, default=100)
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--sqlite-series", type=int, default=10, help="how many of them sqlite3 gets")
    args = parser.parse_args()

    # Random walks with two decimals, a point a second.
    length = args.points // args.series
    times = (1_600_000_000 + np.arange(length, dtype=np.int64)) * 10**9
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
    print(f"{'':8}{'Go':>8}{'Python':>8}{'of Go':>8}{'sqlite3':>9}")
    for step in ("write", "read"):
        base, ours = rate["Go", step], rate["Python", step]
        print(f"{step:8}{base:8.1f}{ours:8.1f}{ours / base:8.0%}{rate['sqlite3', step]:9.2f}")
    print(f"Go reads {rate['Go', 'stream']:.1f} when it keeps no point.")


if __name__ == "__main__":
    main()
