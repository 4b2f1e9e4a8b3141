"""A store, and the calls on folders."""

from __future__ import annotations

import os
import weakref
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from datetime import UTC, datetime, timedelta
from typing import TYPE_CHECKING, Any, Self, Unpack

from . import _native
from ._errors import InvalidError, from_engine, refused
from ._native import Points, Reply
from ._options import Filter, Options, Path, encode_options, encode_path, encode_query
from ._records import Identity, Loss, RepairReport, Rollup, VerifyReport, Written
from ._result import Result, from_reply
from ._time import NANOSECONDS, Duration, Precision, Time, Zone, duration, engine_zone, nanoseconds, timestamp
from ._values import Value, encode_rows, identity

if TYPE_CHECKING:
    import pandas as pd
    from numpy.typing import ArrayLike


class Store:
    """An open store, from tsink.open. It is safe to use from any thread.

    A selector is written as in PromQL, such as 'cpu{host=~"web.*"}'; an empty one matches all.
    A time is a datetime with a zone, a datetime64 in UTC, ISO 8601 text with a zone, or an
    integer in units of the precision. A duration is a timedelta, or text such as "1h30m".
    """

    path: str
    precision: Precision

    def __init__(self, path: Path, **options: Unpack[Options]) -> None:
        self.path = os.fspath(path)
        self._id = _native.new_id()
        self._finalizer = weakref.finalize(self, _close, self._id)
        try:
            opened = self._call("open", path=encode_path(path), options=encode_options(options))
            self.precision = opened.result
        except BaseException:
            # After Ctrl-C the engine may have the store, and a notebook keeps the traceback, and so self.
            self.close()
            raise

    def close(self) -> None:
        """Flushes and releases the folder. Further calls do nothing, as does one in a fork."""
        self._finalizer.detach()
        _close(self._id)

    @property
    def closed(self) -> bool:
        return not self._finalizer.alive

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __repr__(self) -> str:
        return f"<tsink.Store {self.path!r}{' (closed)' if self.closed else ''}>"

    def __reduce__(self) -> Any:
        raise TypeError("a tsink.Store cannot be pickled or copied; pass its path")

    def _call(self, operation: str, /, **arguments: Any) -> Reply:
        return _native.call(operation, self._id, arguments)

    def _write(
        self, operation: str, points: Points, rows: Callable[[list[int]], list[int]] = list, **arguments: Any
    ) -> Written:
        reply = _native.call(operation, self._id, arguments, points)
        if reasons := reply.result.pop("reasons"):
            positions = rows(reply.words.cast("q").tolist())
            raise refused(reply.result["stored"], positions, list(map(from_engine, reasons)))
        return Written(**reply.result)

    def insert(self, rows: Iterable[tuple[str, Mapping[str, str] | None, Time, Value]]) -> Written:
        """Stores (metric, labels, time, value) rows as one batch: together, also across a crash.

        If the engine refuses some, it stores the others, and RefusedError lists them. After
        any other error nothing is stored.
        """
        series, points = encode_rows(rows, self.precision)
        return self._write("append", points, series=series)

    def insert_arrays(
        self,
        metric: str,
        times: ArrayLike | Iterable[Time],
        values: ArrayLike | Iterable[Value],
        labels: Mapping[str, str] | None = None,
    ) -> Written:
        """Stores points of one series as one batch, like insert. It needs NumPy."""
        import numpy as np

        from ._arrays import column

        series, points = identity(metric, labels), column(times, values, self.precision)
        if len(kinds := np.unique(points.kinds)) == 1:
            return self._write("append_column", points, series=series, kind=kinds[0])
        return self._write("append", points._replace(series=np.zeros_like(points.times)), series=[series])

    def insert_frame(
        self,
        frame: pd.DataFrame | pd.Series[Any],
        metric: str | None = None,
        labels: Mapping[str, str] | None = None,
        *,
        time_column: Hashable | None = None,
        label_columns: Sequence[Hashable] | None = None,
        value_columns: Sequence[Hashable] | None = None,
        tz: Zone | None = None,
        keep_nan: bool = False,
    ) -> Written:
        """Stores a DataFrame as one batch, like insert.

        By default the time is the one column or index of datetimes, columns of text are labels,
        and the others hold values. A column of values is the metric of its own name or, given a
        metric, metric_column; one called "value" is the metric itself. Without a metric, a column
        called "metric" gives each row's. tz is the zone of times that have none. Missing values
        are skipped, NaN among them unless keep_nan. Of rows with the same time and labels the last
        wins, with a warning unless label_columns is given.
        """
        from ._frames_in import encode

        batch = encode(
            frame,
            self.precision,
            metric=metric,
            labels=labels,
            time_column=time_column,
            label_columns=label_columns,
            value_columns=value_columns,
            tz=tz,
            keep_nan=keep_nan,
        )
        return self._write("append", batch.points, batch.rows, series=batch.identities)

    def delete(self, selector: str = "", **where: Unpack[Filter]) -> int:
        """Deletes points for good, and returns how many series had any. It needs a selector or a name."""
        return int(self._call("delete", **encode_query(selector, where, self.precision)).result)

    def select(
        self, selector: str = "", *, limit: int = 0, descending: bool = False, **where: Unpack[Filter]
    ) -> Result:
        """Returns the matching series, sorted by name, with at most limit points each."""
        query = encode_query(selector, where, self.precision, limit=limit, descending=descending)
        return from_reply(self._call("select", **query), self.precision)

    def pages(
        self, selector: str = "", *, size: int = 1_000_000, descending: bool = False, **where: Unpack[Filter]
    ) -> Iterator[Result]:
        """Yields what select returns, size points at a time. Each page sees the store as it is then."""
        query, cursor = encode_query(selector, where, self.precision, descending=descending), ""
        while cursor is not None:
            reply = self._call("page", query=query, cursor=cursor, size=size)
            if page := from_reply(reply, self.precision):
                yield page
            cursor = reply.result.get("next")

    def aggregate(
        self,
        selector: str,
        func: str,
        step: Duration | None = None,
        *,
        origin: Time = 0,
        tz: Zone | None = None,
        by: Sequence[str] = (),
        across: bool = False,
        quantile: float | None = None,
        limit: int = 0,
        descending: bool = False,
        **where: Unpack[Filter],
    ) -> Result:
        """Returns one value for each bucket that has points, stamped with the bucket's start.

        func is sum, min, max, avg, count, first, last, median, quantile, range, variance, stddev
        or increase. step is a duration counted from origin, "day" or "month" in the zone tz, or
        None for one bucket. across pools all series, and by those that agree in some labels.

        Where raw points have expired and no rollup has the exact answer, a series has inexact
        set, and the result a warning.
        """
        if (func == "quantile") != (quantile is not None):
            raise InvalidError("the function 'quantile' and quantile= go together")
        buckets: dict[str, Any] = {}
        if step in ("day", "month"):
            buckets = {"calendar": step, **engine_zone(tz or UTC)}
        elif tz is not None:
            raise InvalidError("tz= is for the steps 'day' and 'month'; others count from origin=")
        elif step is not None:
            units, rest = divmod(duration(step), NANOSECONDS[self.precision])
            if rest or units <= 0:
                raise InvalidError(f"the step {step} is no positive number of whole {self.precision}")
            buckets = {"step": units, "origin": timestamp(origin, self.precision)}
        query = encode_query(selector, where, self.precision, limit=limit, descending=descending)
        how = {"func": func, "quantile": quantile, "across": across, "by": _texts(by), **buckets}
        return from_reply(self._call("aggregate", query=query, **how), self.precision)

    def promql(self, expr: str, at: Time | None = None) -> Result:
        """Evaluates PromQL at one time, by default now. The result counts milliseconds."""
        end = self._milliseconds(datetime.now(UTC) if at is None else at)
        return from_reply(self._call("promql", expr=expr, end=end), "ms")

    def promql_range(self, expr: str, start: Time, end: Time, step: Duration) -> Result:
        """Evaluates PromQL at start and every step after it, up to and with end."""
        span = {"start": self._milliseconds(start), "end": self._milliseconds(end)}
        return from_reply(self._call("promql", expr=expr, step=duration(step), **span), "ms")

    def _milliseconds(self, time: Time) -> int:
        return nanoseconds(time, self.precision) // NANOSECONDS["ms"]

    def series(self, selector: str = "", **where: Unpack[Filter]) -> list[Identity]:
        """Returns the sorted names of the matching series that have points in the range."""
        found = self._call("series", **encode_query(selector, where, self.precision)).result
        return [Identity(**series) for series in found]

    def metrics(self, selector: str = "", **where: Unpack[Filter]) -> list[str]:
        """Returns the sorted metrics of those series."""
        return self.label_values("__name__", selector, **where)

    def label_names(self, selector: str = "", **where: Unpack[Filter]) -> list[str]:
        """Returns the sorted label names of those series, __name__ among them."""
        return self._call("label_names", **encode_query(selector, where, self.precision)).result or []

    def label_values(self, name: str, selector: str = "", **where: Unpack[Filter]) -> list[str]:
        """Returns the sorted values of one label among those series."""
        query = encode_query(selector, where, self.precision)
        return self._call("label_values", name=name, query=query).result or []

    def add_rollup(
        self,
        name: str,
        selector: str,
        resolution: Duration,
        funcs: Sequence[str] = (),
        retention: Duration | None = None,
    ) -> None:
        """Stores a policy to keep aggregates, which aggregate then uses by itself."""
        times = {"resolution": duration(resolution), "retention": duration(retention or "0")}
        self._call("add_rollup", name=name, selector=selector or "{}", funcs=_texts(funcs), **times)

    def drop_rollup(self, name: str) -> None:
        """Removes a policy and its buckets."""
        self._call("drop_rollup", name=name)

    def rollups(self) -> list[Rollup]:
        """Returns the stored policies."""
        return [
            Rollup(
                name=r["name"],
                selector=r["selector"],
                resolution=timedelta(microseconds=r["resolution"] // 1000),
                funcs=tuple(r["funcs"]),
                retention=timedelta(microseconds=r["retention"] // 1000) or None,
            )
            for r in self._call("rollups").result
        ]

    def snapshot(self, path: Path) -> None:
        """Makes a consistent copy, itself a store, in a folder that is missing or empty."""
        self._call("snapshot", path=encode_path(path))

    def stats(self) -> dict[str, Any]:
        """Returns sizes and counters. Later releases may add keys."""
        return dict(self._call("stats").result)

    def check_health(self) -> None:
        """Raises UnhealthyError while background work fails, and CorruptionError for known damage."""
        self._call("health")

    def verify(self) -> VerifyReport:
        """Checks every stored byte, and raises CorruptionError if one is wrong."""
        return VerifyReport(**self._call("verify").result)

    def sync(self) -> None:
        """Makes every write so far durable, whatever the sync mode."""
        self._call("sync")

    def flush(self) -> None:
        """Moves buffered points to segments. Queries see them without it."""
        self._call("flush")

    def compact(self) -> None:
        """Merges as far as it goes, and takes deleted points off the disk."""
        self._call("compact")

    def maintain(self) -> None:
        """Does the background work that is due, for a store opened with manual_maintenance."""
        self._call("maintain")


def _texts(texts: Sequence[str]) -> list[str]:
    return [texts] if isinstance(texts, str) else list(texts)


def _close(store: int) -> None:
    if not _native.forked():  # the store is the parent's to close
        _native.call("close", store, {})


def open(path: Path, **options: Unpack[Options]) -> Store:
    """Opens the store in a folder, and creates it if the folder is missing or empty."""
    return Store(path, **options)


def restore(snapshot: Path, path: Path) -> None:
    """Verifies a snapshot, and makes a store of it in a folder that is missing or empty."""
    _native.call("restore", 0, {"snapshot": encode_path(snapshot), "path": encode_path(path)})


def repair(path: Path) -> RepairReport:
    """Keeps all that can be read of a damaged store, which must be closed."""
    report = _native.call("repair", 0, {"path": encode_path(path)}).result
    lost = [
        Loss(
            description=loss["description"],
            file=loss["file"] or None,
            series=Identity(**loss["series"]) if "series" in loss else None,
            first=loss.get("first"),
            last=loss.get("last"),
            points=loss["points"] or None,
        )
        for loss in report["lost"]
    ]
    return RepairReport(actions=report["actions"], lost=lost)
