"""NumPy arrays as points. Times and numbers are converted whole, and not at all if they fit."""

from collections.abc import Iterable, Mapping, Set
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ._errors import Error, InvalidError, OutOfRangeError, ValueTypeError, at_row
from ._native import Points
from ._time import INT64_MAX, INT64_MIN, NANOSECONDS, Precision, timestamp
from ._values import BOOL, FLOAT, INT, KIND_NAMES, UINT, encode_objects


def _has_gaps(data: Any) -> bool:
    """Reports what NumPy would fill with NaN, making floats of the integers around it."""
    if hasattr(getattr(data, "dtype", None), "na_value"):  # pandas' own types
        return bool(data.isna().any())
    nulls = getattr(type(data), "null_count", None) and data.null_count  # Arrow, Polars
    return bool(nulls() if callable(nulls) else nulls)


def _flat(data: Any, what: str) -> NDArray[Any]:
    if isinstance(data, str | bytes | Mapping | Set) or not isinstance(data, Iterable):
        raise InvalidError(f"the {what} are of type {type(data).__name__}; give an array or a list")
    if np.ma.is_masked(data):
        raise InvalidError(f"some {what} are masked; leave those points out")
    if _has_gaps(data):
        raise InvalidError(f"some {what} are missing; leave those points out")
    # NumPy would make text of [1, "a"], floats of [1, 2**63], and drop the last NULs of bytes.
    flat = np.asarray(data) if hasattr(data, "__array__") else np.fromiter(data, object)
    if flat.ndim != 1:
        raise InvalidError(f"the {what} have {flat.ndim} dimensions, not one")
    return flat


def _lendable(data: NDArray[Any], dtype: Any) -> NDArray[Any]:
    return np.require(data, dtype, ["C", "A"])


def ticks(times: Any) -> tuple[NDArray[np.int64], int]:
    """Returns datetime64 times as counts, and the nanoseconds in one count."""
    times = np.asarray(times)
    if (missing := np.isnat(times)).any():
        raise InvalidError(f"row {missing.argmax()}: the time is missing")
    given, multiple = np.datetime_data(times.dtype)
    finer = given in ("ps", "fs", "as")
    unit = "ns" if finer else given if given in ("ns", "us", "ms") else "s"
    try:
        counts = _lendable(times, f"M8[{unit}]")
    except OverflowError:
        row = np.abs(_lendable(times, times.dtype.newbyteorder("=")).view(np.int64)).argmax()
        raise OutOfRangeError(f"row {row}: the time does not fit 64 bits of {unit}") from None
    # An older NumPy wraps round in silence, which the way back shows.
    if not finer and (unit, 1) != (given, multiple) and (lost := counts.astype(times.dtype) != times).any():
        raise OutOfRangeError(f"row {lost.argmax()}: the time does not fit 64 bits of {unit}")
    return counts.view(np.int64), NANOSECONDS[unit]


def _one_by_one(times: NDArray[Any], precision: Precision) -> NDArray[np.int64]:
    converted: list[int] = []
    try:
        for time in times.tolist():
            converted.append(timestamp(time, precision))
    except Error as error:
        raise at_row(len(converted), error) from None
    return np.array(converted, np.int64)


def timestamps(times: Any, precision: Precision) -> NDArray[np.int64]:
    """Returns times in units of the precision, rounded down."""
    dtype: Any = getattr(times, "dtype", None)
    zoned = getattr(dtype, "pyarrow_dtype", dtype)
    if getattr(zoned, "tz", None) is not None:  # pandas, with a zone
        times = times.to_numpy(f"M8[{zoned.unit}]", na_value=np.datetime64("NaT", zoned.unit))
    elif hasattr(times, "isna") and getattr(dtype, "kind", None) == "M":
        raise InvalidError("the times have no zone; give them one with tz_localize")
    times = _flat(times, "times")

    if times.dtype.kind in "OUT" or not len(times):
        return _one_by_one(times, precision)
    if times.dtype.kind in "iu":
        if times.dtype.kind == "u" and int(times.max()) > INT64_MAX:
            raise OutOfRangeError(f"the timestamp {times.max()} does not fit int64")
        return _lendable(times, np.int64)
    if times.dtype.kind != "M":
        raise InvalidError(f"times of type {times.dtype}; give datetime64, or integers of {precision}")

    counts, unit = ticks(times)
    wanted = NANOSECONDS[precision]
    if unit <= wanted:
        return counts if unit == wanted else counts // (wanted // unit)
    factor = unit // wanted
    for row in (counts.argmin(), counts.argmax()):  # NumPy would wrap round in silence
        if not INT64_MIN <= int(counts[row]) * factor <= INT64_MAX:
            raise OutOfRangeError(f"row {row}: {times[row]} is beyond a store that counts {precision}")
    return counts * factor


def values(data: Any, rows: Iterable[int] | None = None) -> Points:
    """Returns the words and the heap of values. The kinds are one for all, or one for each."""
    flat = _flat(data, "values")
    family = flat.dtype.kind
    if family in "OUST":
        points = encode_objects(flat.tolist(), rows)
        return points._replace(words=np.asarray(points.words), kinds=np.asarray(points.kinds))
    if family not in "fiub" or flat.itemsize > 8:
        raise ValueTypeError(f"cannot store values of type {flat.dtype}")
    dtype: Any
    if family == "f":
        kind, dtype = FLOAT, np.float64
    elif family == "b":
        kind, dtype = BOOL, np.uint64
    elif family == "u" and flat.itemsize == 8:
        kind, dtype = UINT, np.uint64
    else:
        kind, dtype = INT, np.int64
    return Points(words=_lendable(flat, dtype).view(np.uint64), kinds=np.array([kind], np.uint8))


def column(times: Any, data: Any, precision: Precision) -> Points:
    """Returns the points of one series."""
    points = values(data)._replace(times=timestamps(times, precision))
    if len(points.times) != len(points.words):
        raise InvalidError(f"{len(points.times)} times and {len(points.words)} values")
    return points


def view(kind: int, words: memoryview) -> NDArray[Any]:
    """Returns numbers or booleans as an array. The numbers are not copied."""
    if kind == BOOL:
        return np.frombuffer(words, np.uint64).astype(bool)
    return np.frombuffer(words, KIND_NAMES[kind])
