"""Native histograms, and their form in the heap of a call."""

import json
import operator
import struct
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal, get_args

from ._errors import InvalidError

ResetHint = Literal["unknown", "yes", "no", "gauge"]


@dataclass(frozen=True, slots=True, kw_only=True)
class Histogram:
    """A Prometheus native histogram.

    Its counts are all floats if count is one, and otherwise integers. A bucket holds its own
    count, not a difference. A span is (offset, length). With schema -53, custom_values are the
    buckets' upper bounds.
    """

    count: int | float
    sum: float
    schema: int = 0
    zero_threshold: float = 0.0
    zero_count: int | float = 0
    positive_spans: Sequence[tuple[int, int]] = ()
    positive_buckets: Sequence[int | float] = ()
    negative_spans: Sequence[tuple[int, int]] = ()
    negative_buckets: Sequence[int | float] = ()
    custom_values: Sequence[float] = ()
    reset_hint: ResetHint = "unknown"

    def __post_init__(self) -> None:
        # As tuples, so that equal histograms compare and hash alike.
        for name in ("positive_spans", "negative_spans"):
            object.__setattr__(self, name, tuple(map(tuple, getattr(self, name))))
        for name in ("positive_buckets", "negative_buckets", "custom_values"):
            object.__setattr__(self, name, tuple(getattr(self, name)))


def float_bits(value: float) -> int:
    return int.from_bytes(struct.pack(">d", value))


def _from_bits(bits: int) -> Any:
    return struct.unpack(">d", bits.to_bytes(8))[0]


def encode(h: Histogram) -> bytes:
    is_float = isinstance(h.count, float)
    count: Any = float_bits if is_float else operator.index
    try:
        fields = {
            "float": is_float,
            "reset_hint": get_args(ResetHint).index(h.reset_hint),
            "schema": operator.index(h.schema),
            "zero_threshold": float_bits(h.zero_threshold),
            "sum": float_bits(h.sum),
            "count": count(h.count),
            "zero_count": count(h.zero_count),
            "custom_values": [float_bits(v) for v in h.custom_values],
        }
        for side in ("positive", "negative"):
            spans = getattr(h, f"{side}_spans")
            fields[f"{side}_spans"] = [{"Offset": offset, "Length": length} for offset, length in spans]
            fields[f"{side}_buckets"] = [count(n) for n in getattr(h, f"{side}_buckets")]
        return json.dumps(fields, default=operator.index).encode()
    except (TypeError, ValueError, struct.error) as error:
        raise InvalidError(f"invalid histogram {h}: {error}") from None


def decode(data: bytes) -> Histogram:
    fields = json.loads(data)
    count = _from_bits if fields.pop("float") else int
    fields["reset_hint"] = get_args(ResetHint)[fields["reset_hint"]]
    fields["custom_values"] = map(_from_bits, fields["custom_values"] or ())
    for name in ("zero_threshold", "sum"):
        fields[name] = _from_bits(fields[name])
    for name in ("count", "zero_count"):
        fields[name] = count(fields[name])
    for side in ("positive", "negative"):
        fields[f"{side}_spans"] = [(s["Offset"], s["Length"]) for s in fields[f"{side}_spans"] or ()]
        fields[f"{side}_buckets"] = map(count, fields[f"{side}_buckets"] or ())
    return Histogram(**fields)
