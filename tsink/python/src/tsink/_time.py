"""Times, durations and zones, in exact integer arithmetic."""

from __future__ import annotations

import numbers
import re
from datetime import UTC, datetime, timedelta, tzinfo
from typing import TYPE_CHECKING, Any, Literal, TypeAlias
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from ._errors import InvalidError, OutOfRangeError, shown

if TYPE_CHECKING:
    import numpy as np

    _NumPyTime: TypeAlias = np.datetime64 | np.integer[Any]
else:
    _NumPyTime = int  # so that users' annotations evaluate without NumPy

Precision: TypeAlias = Literal["ns", "us", "ms", "s"]
Time: TypeAlias = int | datetime | str | _NumPyTime
Duration: TypeAlias = timedelta | str
Zone: TypeAlias = tzinfo | str

INT64_MIN, INT64_MAX = -(1 << 63), (1 << 63) - 1
NANOSECONDS = {"ns": 1, "us": 10**3, "ms": 10**6, "s": 10**9, "m": 60 * 10**9, "h": 3600 * 10**9}
NANOSECONDS |= {"d": 24 * NANOSECONDS["h"], "w": 168 * NANOSECONDS["h"], "y": 8760 * NANOSECONDS["h"]}

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_TERM = r"(\d+)(ns|us|ms|[smhdwy])"


def duration(value: Duration) -> int:
    """Returns the nanoseconds of a timedelta, or of a text such as "1h30m"."""
    if isinstance(value, timedelta):
        microseconds = (value.days * 86400 + value.seconds) * 10**6 + value.microseconds
        return microseconds * 1000 + int(getattr(value, "nanoseconds", 0))  # pandas has them
    if isinstance(value, str) and re.fullmatch(f"0|(?:{_TERM})+", value):
        return sum(int(n) * NANOSECONDS[unit] for n, unit in re.findall(_TERM, value))
    raise InvalidError(f"{value!r} is no duration; give a timedelta, or a text such as '90s' or '7d'")


def nanoseconds(time: Time, precision: Precision) -> int:
    """Returns the nanoseconds since the epoch. An integer counts units of the precision."""
    if isinstance(time, numbers.Integral) and type(time).__name__ not in ("bool", "timedelta64"):
        return int(time) * NANOSECONDS[precision]
    if isinstance(time, str):
        return _parse(time)
    if time is None or type(time).__name__ in ("NaTType", "NAType"):
        raise InvalidError("the time is missing")
    if isinstance(time, datetime):
        if time.tzinfo is None:
            raise InvalidError(f"{time} has no zone; give it one, such as tzinfo=datetime.UTC")
        return duration(time - _EPOCH) if not hasattr(time, "asm8") else nanoseconds(time.asm8, precision)
    if type(time).__name__ == "datetime64":
        from ._arrays import ticks

        counts, unit = ticks([time])
        return int(counts[0]) * unit
    raise InvalidError(f"{time!r} is no time; give a datetime with a zone, or an integer of {precision}")


def _parse(text: str) -> int:
    try:
        time = datetime.fromisoformat(text)
    except ValueError:
        raise InvalidError(f"{text!r} is no ISO 8601 time, such as '2024-05-01T12:00Z'") from None
    if time.tzinfo is None:
        raise InvalidError(f"{text!r} has no zone; write it like '2024-05-01T12:00Z'")
    finer = re.search(r"[.,]\d{6}(\d{1,3})", text)  # than a datetime holds
    return duration(time - _EPOCH) + (int(finer[1].ljust(3, "0")) if finer else 0)


def timestamp(time: Time, precision: Precision) -> int:
    """Returns a time in units of the precision, rounded down."""
    units = time if type(time) is int else nanoseconds(time, precision) // NANOSECONDS[precision]
    if not INT64_MIN <= units <= INT64_MAX:
        text = shown(time) if isinstance(time, int) else time
        raise OutOfRangeError(f"{text} is beyond the times of a store that counts {precision}")
    return units


def bounds(start: Time | None, end: Time | None, precision: Precision) -> tuple[int, int]:
    """Returns the first and last timestamp in [start, end). If there is none, first is greater."""

    def ceiling(time: Time) -> int:
        return -(-nanoseconds(time, precision) // NANOSECONDS[precision])

    first = INT64_MIN if start is None else max(ceiling(start), INT64_MIN)
    last = INT64_MAX if end is None else min(ceiling(end) - 1, INT64_MAX)
    return (first, last) if first <= last else (1, 0)


def to_datetime(units: int, precision: Precision, tz: tzinfo) -> datetime:
    try:
        return (_EPOCH + timedelta(microseconds=units * NANOSECONDS[precision] // 1000)).astimezone(tz)
    except OverflowError:
        raise OutOfRangeError(f"no datetime holds {units} {precision}; use the timestamps") from None


def zone(tz: Zone) -> tzinfo:
    if isinstance(tz, tzinfo):
        return tz
    try:
        return UTC if tz == "UTC" else ZoneInfo(tz)
    except (ZoneInfoNotFoundError, ValueError, TypeError, OSError):
        raise InvalidError(f"unknown time zone {tz!r}") from None


def engine_zone(tz: Zone) -> dict[str, Any]:
    """Describes a zone to the engine, by its name or its fixed offset."""
    if isinstance(tz, str):
        return {"zone": tz}
    if name := getattr(tz, "key", None) or getattr(tz, "zone", None):  # zoneinfo, pytz
        return {"zone": name}
    if (offset := zone(tz).utcoffset(None)) is None:
        raise InvalidError(f"{tz!r} has no name; give one such as 'Europe/Berlin'")
    return {"offset": int(offset.total_seconds())}
