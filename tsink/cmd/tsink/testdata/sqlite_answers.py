"""Loads the file argv[1] into SQLite as t, and answers each line of standard input in JSON."""

import csv
import json
import sqlite3
import sys

with open(sys.argv[1], newline="", encoding="utf-8") as f:
    is_json = sys.argv[1].endswith(".jsonl")
    rows = [json.loads(line) for line in f] if is_json else list(csv.DictReader(f))

# NUMERIC makes numbers of the CSV cells that are numbers. JSON has its own types.
names, affinity = list(rows[0]), "" if is_json else "NUMERIC"
db = sqlite3.connect(":memory:")
db.execute("CREATE TABLE t (%s)" % ", ".join('"%s" %s' % (n, affinity) for n in names))
db.executemany(
    "INSERT INTO t VALUES (%s)" % ", ".join("?" * len(names)),
    ([row[n] if is_json else row[n] or None for n in names] for row in rows),
)
json.dump([db.execute(sql).fetchall() for sql in sys.stdin], sys.stdout)
