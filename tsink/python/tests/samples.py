"""Values of every kind. internal/peer has the same in Go."""

import math
import struct

from tsink import Histogram, UInt

LABELS = {"où": "東京"}
NAN_WITH_PAYLOAD = struct.unpack(">d", bytes.fromhex("7ff8000000000abc"))[0]

EVERY_KIND = {
    "bool": [True, False],
    "bytes": [b"\x00\xff", b""],
    "float64": [0.1, -0.0, NAN_WITH_PAYLOAD, math.inf],
    "histogram": [
        Histogram(
            count=10,
            sum=18.5,
            schema=1,
            zero_threshold=0.001,
            zero_count=1,
            reset_hint="gauge",
            positive_spans=[(-1, 2)],
            positive_buckets=[5, 2],
            negative_spans=[(3, 1)],
            negative_buckets=[2],
        ),
        Histogram(
            count=4.0,
            sum=7.0,
            schema=-53,
            custom_values=[1.0, 2.5],
            positive_spans=[(0, 2)],
            positive_buckets=[1.5, 2.5],
        ),
    ],
    "int64": [-(2**63), 2**63 - 1],
    "string": ["é\x00z", "", "\udcff"],
    "uint64": [UInt(0), UInt(2**64 - 1)],
}

ROWS = [(kind, LABELS, i - 1, v) for kind, values in EVERY_KIND.items() for i, v in enumerate(values)]

# Minutes of work in little memory, unless it is stopped.
SLOW_QUERY = "sum_over_time(quantile_over_time(0.5, vector(time() % 7)[1d:1s])[10d:1s])"


def exactly(rows):
    """Returns rows in a form that is equal only if the types and the bits are."""
    return [
        (*row[:3], type(row[3]), struct.pack("d", row[3]) if type(row[3]) is float else row[3])
        for row in rows
    ]


def rows_of(result):
    return [(series.metric, series.labels, t, v) for series in result for t, v in series]
