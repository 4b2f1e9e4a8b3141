"""What a query returns. Points stay in the engine's buffers until a form is asked for."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import TYPE_CHECKING, Any, NamedTuple, overload

from ._native import Reply
from ._time import Precision, Zone, to_datetime, zone
from ._values import KIND_NAMES, STRING, decode, format_name

if TYPE_CHECKING:
    import numpy as np
    import pandas as pd
    from numpy.typing import NDArray


class _Run(NamedTuple):
    kind: int
    words: memoryview
    heap: memoryview


@dataclass(eq=False, repr=False, slots=True)
class Series:
    """The points of one series, as a query returns them. They stay valid after the store is closed."""

    metric: str
    labels: dict[str, str]
    precision: Precision
    _times: memoryview
    _runs: list[_Run]
    inexact: tuple[int, int] | None = None
    """The first and last timestamp of the buckets of an aggregate that may be wrong or missing."""

    @property
    def name(self) -> str:
        """The metric and the labels, such as cpu{host="a"}."""
        return format_name(self.metric, self.labels)

    @property
    def kind(self) -> str:
        """float64, int64, uint64, bool, string, bytes, histogram, or mixed: floats and histograms."""
        return KIND_NAMES[self._runs[0].kind] if len(self._runs) == 1 else "mixed"

    @property
    def timestamps(self) -> list[int]:
        """A new list of the times, in units of the precision."""
        return self._times.cast("q").tolist()

    @property
    def values(self) -> list[Any]:
        """A new list of the values, whose type the kind names."""
        values = []
        for run in self._runs:
            values += decode(*run)
        return values

    def datetimes(self, tz: Zone = "UTC") -> list[datetime]:
        """Returns the times in a zone, rounded down to microseconds."""
        where = zone(tz)
        return [to_datetime(t, self.precision, where) for t in self.timestamps]

    def to_numpy(self) -> tuple[NDArray[np.datetime64], NDArray[Any]]:
        """Returns the times, in UTC, and the values. Times and numbers are not copied.

        The times are read-only, because series that have the same ones share them.
        """
        import numpy as np

        from ._arrays import view

        times = np.frombuffer(self._times, f"M8[{self.precision}]")
        if len(self._runs) == 1 and self._runs[0].kind < STRING:
            return times, view(self._runs[0].kind, self._runs[0].words)
        return times, np.fromiter(self.values, object, len(self))

    def to_pandas(self, tz: Zone = "UTC") -> pd.Series[Any]:
        """Returns the values, indexed by their times in a zone."""
        from ._frames_out import one

        return one(self, tz)

    def __len__(self) -> int:
        return len(self._times) // 8

    def __iter__(self) -> Iterator[tuple[int, Any]]:
        return zip(self.timestamps, self.values, strict=True)

    def __reduce__(self) -> Any:
        runs = [(run.kind, bytearray(run.words), bytearray(run.heap)) for run in self._runs]
        return _unpickle, (self.metric, self.labels, self.precision, bytes(self._times), runs, self.inexact)

    def __repr__(self) -> str:
        return f"<tsink.Series {self.name}: {len(self)} of {self.kind}>"


@dataclass(eq=False, repr=False)
class Result(Sequence[Series]):
    """The series that a query found. They share memory, which is freed with the last of them."""

    precision: Precision
    warnings: list[str]
    infos: list[str]
    _series: list[Series]

    def to_pandas(self, tz: Zone = "UTC", *, wide: bool = False) -> pd.DataFrame:
        """Returns a row for each point, with the columns time, metric, each label, and value.

        With wide, it returns a column for each series, indexed by time.
        """
        from . import _frames_out

        return (_frames_out.wide if wide else _frames_out.long)(self._series, self.precision, tz)

    @overload
    def __getitem__(self, index: int) -> Series: ...
    @overload
    def __getitem__(self, index: slice) -> list[Series]: ...
    def __getitem__(self, index: int | slice) -> Series | list[Series]:
        return self._series[index]

    def __len__(self) -> int:
        return len(self._series)

    def __repr__(self) -> str:
        return f"<tsink.Result: {len(self)} series, {sum(map(len, self._series))} points>"


def from_reply(reply: Reply, precision: Precision) -> Result:
    series = []
    end = heap = 0
    for found in reply.result["series"]:
        start, runs = end, []
        for run in found["runs"]:
            words = reply.words[end : end + 8 * run["points"]]
            size = sum(words.cast("Q")) if run["kind"] >= STRING else 0
            runs.append(_Run(run["kind"], words, reply.heap[heap : heap + size]))
            end, heap = end + len(words), heap + size
        times = reply.times[found["times_at"] :][: end - start].toreadonly()
        inexact = (found["inexact"][0], found["inexact"][1]) if "inexact" in found else None
        series.append(Series(found["metric"], found["labels"], precision, times, runs, inexact))
    return Result(precision, reply.result.get("warnings", []), reply.result.get("infos", []), series)


def _unpickle(
    metric: str,
    labels: dict[str, str],
    precision: Precision,
    times: bytes,
    runs: list[tuple[int, bytearray, bytearray]],
    inexact: tuple[int, int] | None = None,
) -> Series:
    views = [_Run(kind, memoryview(words), memoryview(heap)) for kind, words, heap in runs]
    return Series(metric, labels, precision, memoryview(times), views, inexact)
