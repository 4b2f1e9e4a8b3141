"""NumPy arrays as points. Times and numbers are converted whole, and not at all if they fit."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ._errors import InvalidError, OutOfRangeError, ValueTypeError
from ._native import Points
from ._time import INT64_MAX, INT64_MIN, NANOSECONDS, Precision, timestamp
from ._values import BOOL, FLOAT, INT, KIND_NAMES, UINT, encode_objects


def _flat(data: Any, what: str) -> NDArray[Any]:
    if np.ma.is_masked(data):
        raise InvalidError(f"some {what} are masked; leave those points out")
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
    unit, multiple = np.datetime_data(times.dtype)
    if unit not in ("ns", "us", "ms", "s") or multiple != 1:
        unit = "s" if unit in ("Y", "M", "W", "D", "h", "m", "s") else "ns"
    return _lendable(times, f"M8[{unit}]").view(np.int64), NANOSECONDS[unit]


def timestamps(times: Any, precision: Precision) -> NDArray[np.int64]:
    """Returns times in units of the precision, rounded down."""
    if getattr(getattr(times, "dtype", None), "tz", None) is not None:  # pandas, with a zone
        times = times.to_numpy(f"M8[{times.dtype.unit}]")
    elif hasattr(times, "to_numpy") and getattr(getattr(times, "dtype", None), "kind", None) == "M":
        raise InvalidError("the times have no zone; give them one with tz_localize")
    times = _flat(times, "times")

    if times.dtype.kind == "O" or not len(times):
        return np.fromiter((timestamp(t, precision) for t in times), np.int64, len(times))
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


def values(data: Any) -> Points:
    """Returns the words and the heap of values. The kinds are one for all, or one for each."""
    flat = _flat(data, "values")
    family = flat.dtype.kind
    if family in "OUST":
        points = encode_objects(flat.tolist())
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
    if hasattr(getattr(data, "dtype", None), "na_value") and data.isna().any():  # pandas' own types
        raise InvalidError("some values are missing; leave those points out")  # or ints become floats
    points = values(data)._replace(times=timestamps(times, precision))
    if len(points.times) != len(points.words):
        raise InvalidError(f"{len(points.times)} times and {len(points.words)} values")
    return points


def view(kind: int, words: memoryview) -> NDArray[Any]:
    """Returns numbers or booleans as an array. The numbers are not copied."""
    if kind == BOOL:
        return np.frombuffer(words, np.uint64).astype(bool)
    return np.frombuffer(words, KIND_NAMES[kind])
