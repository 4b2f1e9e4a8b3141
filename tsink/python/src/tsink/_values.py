"""Values as the engine takes and gives them: a kind, a 64-bit word, and bytes in a heap."""

import json
import re
from array import array
from collections.abc import Iterable, Mapping
from itertools import accumulate, count, islice, pairwise
from typing import TYPE_CHECKING, Any, TypeAlias

from . import _histogram
from ._errors import Error, InvalidError, OutOfRangeError, ValueTypeError, at_row, shown
from ._histogram import Histogram, float_bits
from ._native import Points
from ._time import INT64_MAX, INT64_MIN, Precision, timestamp

if TYPE_CHECKING:
    import numpy as np

    _NumPyValue: TypeAlias = np.floating[Any] | np.integer[Any] | np.bool_
else:
    _NumPyValue = float  # so that users' annotations evaluate without NumPy

Value: TypeAlias = float | int | bool | str | bytes | Histogram | _NumPyValue

FLOAT, INT, UINT, BOOL, STRING, BYTES, HISTOGRAM = range(1, 8)
KIND_NAMES = dict(enumerate(("float64", "int64", "uint64", "bool", "string", "bytes", "histogram"), 1))

_UINT64_MAX = (1 << 64) - 1
_PAIR = re.compile(r'([^=]+)=("(?:[^"\\\0-\x1f]|\\["\\bfnrt]|\\u[0-9a-f]{4})*")[,}]')


class UInt(int):
    """An integer to be stored as uint64. A plain int is an int64, whatever its size."""

    __slots__ = ()


def encode(value: Any, heap: list[bytes]) -> tuple[int, int]:
    """Returns the kind and the word of a value, and adds its bytes to the heap."""
    if isinstance(value, float):
        return FLOAT, float_bits(value)
    if isinstance(value, bool):
        return BOOL, value
    if isinstance(value, UInt):
        if not 0 <= value <= _UINT64_MAX:
            raise OutOfRangeError(f"{shown(value)} does not fit uint64")
        return UINT, value
    if isinstance(value, int):
        if not INT64_MIN <= value <= INT64_MAX:
            raise OutOfRangeError(f"{shown(value)} does not fit int64; tsink.UInt stores a uint64")
        return INT, value & _UINT64_MAX

    if isinstance(value, str):
        try:
            kind, data = STRING, value.encode(errors="surrogateescape")
        except UnicodeEncodeError as error:
            raise InvalidError(str(error)) from None
    elif isinstance(value, bytes | bytearray | memoryview):
        kind, data = BYTES, bytes(value)
    elif isinstance(value, Histogram):
        kind, data = HISTOGRAM, _histogram.encode(value)
    elif getattr(value, "shape", None) == () and value.dtype.kind in "fiub" and value.itemsize <= 8:
        return encode(UInt(value) if value.dtype == "uint64" else value.item(), heap)  # NumPy's scalars
    else:
        raise ValueTypeError(f"cannot store {value!r}, a {type(value).__name__}")
    heap.append(data)
    return kind, len(data)


def encode_objects(values: Iterable[Any], rows: Iterable[int] | None = None) -> Points:
    """Returns the words, the heap and the kinds of values. The rows number them in an error."""
    kinds, words = array("B"), array("Q")
    heap: list[bytes] = []
    try:
        for value in values:
            kind, word = encode(value, heap)
            kinds.append(kind)
            words.append(word)
    except Error as error:
        raise at_row(next(islice(rows or count(), len(words), None)), error) from None
    return Points(words=words, heap=b"".join(heap), kinds=kinds)


def identity(metric: str, labels: Mapping[str, str] | None) -> dict[str, Any]:
    """Checks the types in the name of a series. The engine checks the rest."""
    if not isinstance(metric, str):
        raise InvalidError(f"the metric {metric!r} is no text")
    if labels is not None and not isinstance(labels, Mapping):
        raise InvalidError(f"the labels {labels!r} are no mapping")
    for name, value in (labels or {}).items():
        if not isinstance(name, str) or not isinstance(value, str):
            raise InvalidError(f"the label {name!r}: {value!r} is no text")
    return {"metric": metric, "labels": dict(labels or {})}


def format_name(metric: str, labels: Mapping[str, str]) -> str:
    pairs = [f"{name}={json.dumps(value, ensure_ascii=False)}" for name, value in labels.items()]
    return metric if metric and not pairs else f"{metric}{{{','.join(pairs)}}}"


def parse_name(name: str) -> tuple[str, dict[str, str]]:
    """Undoes format_name. Any other text is a metric without labels."""
    metric, _, rest = name.partition("{")
    labels, at = {}, 0
    while pair := _PAIR.match(rest, at):
        labels[pair[1]], at = json.loads(pair[2]), pair.end()
    return (metric, labels) if format_name(metric, labels) == name else (name, {})


def encode_rows(rows: Iterable[Any], precision: Precision) -> tuple[list[dict[str, Any]], Points]:
    """Returns the distinct series of rows, and their points."""
    known: dict[object, int] = {}
    identities: list[dict[str, Any]] = []
    series, times = array("q"), array("q")
    values: list[Any] = []
    for row in rows:
        try:
            metric, labels, time, value = row
            key = (metric, *labels.items()) if labels else metric
            if key not in known:
                known[key] = len(identities)
                identities.append(identity(metric, labels))
            times.append(timestamp(time, precision))
        except Error as error:
            raise at_row(len(values), error) from None
        except (TypeError, ValueError, AttributeError) as error:
            raise InvalidError(f"row {len(values)}: {row!r} is not (metric, labels, time, value)") from error
        series.append(known[key])
        values.append(value)
    return identities, encode_objects(values)._replace(times=times, series=series)


def decode(kind: int, words: memoryview, heap: memoryview) -> list[Any]:
    """Returns the values of a run of one kind. The heap starts at the run's first bytes."""
    if kind == FLOAT:
        return words.cast("d").tolist()
    if kind == INT:
        return words.cast("q").tolist()
    if kind in (UINT, BOOL):
        return list(map(UInt if kind == UINT else bool, words.cast("Q")))
    blobs = [bytes(heap[a:b]) for a, b in pairwise(accumulate(words.cast("Q"), initial=0))]
    if kind == STRING:
        return [blob.decode(errors="surrogateescape") for blob in blobs]
    return blobs if kind == BYTES else list(map(_histogram.decode, blobs))
