"""DataFrames as points, a column at a time."""

import warnings
from collections.abc import Hashable, Mapping, Sequence
from contextlib import suppress
from datetime import date, datetime
from itertools import compress, count
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from . import _arrays
from ._errors import Error, InvalidError
from ._native import Points
from ._time import Precision, Zone, zone
from ._values import identity, parse_name

_Indices = NDArray[np.int64]

# Contents, as pandas infers them.
_TIMES = ("datetime64", "datetime", "date", "period")
_TEXTS = ("string", "categorical")


class Batch(NamedTuple):
    identities: list[dict[str, Any]]
    points: Points
    present: list[NDArray[np.bool_]]
    """For each column of values, the rows that gave a point."""

    def rows(self, positions: Sequence[int]) -> list[int]:
        """Returns the rows of the frame that some points came from."""
        origins = np.concatenate([np.flatnonzero(p) for p in self.present])
        return list(origins[list(positions)].tolist())


def _columns(frame: Any) -> dict[Hashable, Any]:
    """Returns the columns, among them each level of the index that has a name or holds times."""
    if isinstance(frame, pd.Series):
        frame = frame.to_frame("value" if frame.name is None else frame.name)
    if not isinstance(frame, pd.DataFrame):
        raise InvalidError(f"a {type(frame).__module__}.{type(frame).__name__} is no DataFrame of pandas")
    if frame.columns.nlevels > 1 or frame.columns.has_duplicates or frame.columns.astype(str).has_duplicates:
        raise InvalidError("each column needs one name of its own")
    columns: dict[Hashable, Any] = dict(frame.items())
    for i, name in enumerate(frame.index.names):
        level = frame.index.get_level_values(i)
        if name is not None or _content(level) in _TIMES:
            columns.setdefault("index" if name is None else name, level.to_series())
    return columns


def _content(column: Any) -> str:
    if str(column.dtype).startswith("dictionary<"):  # Arrow's, which pandas does not recognise
        return "categorical"
    return pd.api.types.infer_dtype(column, skipna=True)


def _is_local(time: object) -> bool:
    try:
        time = datetime.fromisoformat(time) if isinstance(time, str) else time
    except ValueError:
        return False
    return isinstance(time, date) and getattr(time, "tzinfo", None) is None


def _as_datetimes(column: Any) -> Any:
    """Converts the other forms of times without a zone. The rest is left to fail, or not, by row."""
    if isinstance(column.dtype, pd.PeriodDtype):
        return column.dt.start_time
    if len(column) and _is_local(column.iloc[0]) and not pd.api.types.is_datetime64_dtype(column.dtype):
        with suppress(ValueError):
            converted = pd.to_datetime(column.astype(object), format="ISO8601")
            if pd.api.types.is_datetime64_dtype(converted.dtype):
                return converted
    return column


def _timestamps(column: Any, tz: Zone | None, precision: Precision) -> _Indices:
    column = _as_datetimes(column)
    if column.dtype.kind == "M" and column.dt.tz is None:
        if tz is None:
            raise InvalidError(f"the times in {column.name or 'the index'!r} have no zone; name it with tz=")
        where = zone(tz)
        local = column.dt.tz_localize(where, ambiguous="NaT", nonexistent="NaT")
        if (unclear := local.isna().to_numpy() & column.notna().to_numpy()).any():
            row = unclear.argmax()
            raise InvalidError(
                f"row {row}: the clocks of {where} skip or repeat {column.iloc[row]}; "
                "resolve that with tz_localize"
            )
        column = local
    return _arrays.timestamps(column, precision)


def _codes(column: Any) -> tuple[_Indices, list[str]]:
    """Returns the distinct texts of a column, and the index of each row's. Missing is empty."""
    if _content(column) == "string":
        # pandas' own tables end a text at its first NUL.
        texts = column.to_numpy(object, na_value="").tolist()
        index = {text: i for i, text in enumerate(dict.fromkeys(texts))}
        return np.fromiter(map(index.__getitem__, texts), np.int64, len(texts)), list(index)
    if isinstance(column.dtype, np.dtype):
        column = column.astype(column.dtype.newbyteorder("="))  # pandas' tables take no other
    codes, distinct = pd.factorize(column)
    texts = ["", *map(_text, distinct)]
    index = {text: i for i, text in enumerate(dict.fromkeys(texts))}
    return np.array([index[text] for text in texts], np.int64)[codes + 1], list(index)


def _text(label: object) -> str:
    if isinstance(label, bytes):
        return label.decode(errors="surrogateescape")
    # One gap makes floats of a column of integers, which must still name the same series.
    return str(label).removesuffix(".0") if isinstance(label, float | np.floating) else str(label)


def _groups(columns: Mapping[str, Any], rows: int) -> tuple[_Indices, list[dict[str, str]]]:
    """Returns the distinct sets of labels, and the index of each row's."""
    group: _Indices = np.zeros(rows, np.int64)
    sets: list[dict[str, str]] = [{}]
    for name, column in columns.items():
        codes, texts = _codes(column)
        group, pairs = pd.factorize(group * len(texts) + codes)
        sets = [sets[p // len(texts)] | {name: texts[p % len(texts)]} for p in pairs.tolist()]
    return group.astype(np.int64, copy=False), sets


def _name(metric: str | None, column: str) -> str:
    if not metric:
        return column
    return metric if column in ("value", "") else f"{metric}_{column}"


def _warn_of_overwrites(times: _Indices, group: _Indices, presences: list[NDArray[np.bool_]]) -> None:
    """Warns if rows replace each other: the sign of a label that was not taken for one."""
    if ((times[1:] > times[:-1]) | ((times[1:] == times[:-1]) & (group[1:] > group[:-1]))).all():
        return
    order = np.lexsort((times, group))
    for present in presences:
        rows = order[present[order]]
        if (same := (np.diff(times[rows]) == 0) & (np.diff(group[rows]) == 0)).any():
            at = same.argmax()
            warnings.warn(
                f"{same.sum()} of {len(rows)} rows are replaced by later ones of the same time and labels, "
                f"such as row {rows[at]} by row {rows[at + 1]}; say what tells series apart with "
                "label_columns=, where a level of the index needs a name",
                stacklevel=4,
            )
            return


def _take(columns: dict[Hashable, Any], names: Sequence[Hashable]) -> dict[Hashable, Any]:
    names = [names] if isinstance(names, str) else names
    if unknown := [name for name in names if name not in columns]:
        raise InvalidError(f"no column {unknown[0]!r} among {list(columns)}")
    return {name: columns.pop(name) for name in names}


def encode(
    frame: Any,
    precision: Precision,
    *,
    metric: str | None,
    labels: Mapping[str, str] | None,
    time_column: Hashable | None,
    label_columns: Sequence[Hashable] | None,
    value_columns: Sequence[Hashable] | None,
    tz: Zone | None,
    keep_nan: bool,
) -> Batch:
    rest = _columns(frame)
    if time_column is None:
        found = [n for n, c in rest.items() if _content(c) in _TIMES]
        if len(found) != 1:
            raise InvalidError(f"{len(found)} columns hold datetimes; name the time with time_column=")
        time_column = found[0]
    times = _timestamps(_take(rest, [time_column])[time_column], tz, precision)

    fields = _take(rest, value_columns if value_columns is not None else [])
    tags = _take(rest, label_columns if label_columns is not None else [])
    if metric is None and "metric" in rest and _content(rest["metric"]) in (*_TEXTS, "empty"):
        tags["__name__"] = rest.pop("metric")
    if label_columns is None:
        texts = [n for n, c in rest.items() if n != "value" and _content(c) in _TEXTS]
        tags |= _take(rest, texts)
    if value_columns is None:
        fields = rest
    if not fields:
        raise InvalidError("no column holds values; name them with value_columns=")
    common = identity(metric or "", labels)["labels"]
    if clash := [name for name in tags if name in common]:
        raise InvalidError(f"{clash[0]!r} is both a column and one of the labels")
    group, sets = _groups({str(name): column for name, column in tags.items()}, len(times))
    metrics = [s.pop("__name__", metric) for s in sets]

    identities: list[dict[str, Any]] = []
    parts, presences = [], []
    for name, column in fields.items():
        present = column.notna().to_numpy()
        if keep_nan and isinstance(column.dtype, np.dtype) and column.dtype.kind == "f":
            present = np.ones_like(present)
        rows = slice(None) if present.all() else present
        data = column.to_numpy() if isinstance(column.dtype, np.dtype) else column.array
        try:
            part = _arrays.values(data[rows], compress(count(), present))
        except Error as error:
            raise type(error)(f"column {name!r}: {error}") from None
        kinds = np.broadcast_to(part.kinds, part.words.shape)
        parts.append(part._replace(times=times[rows], series=group[rows] + len(identities), kinds=kinds))
        presences.append(present)
        suffix, own = parse_name(str(name))
        if clash := [label for label in own if label in common or label in tags]:
            raise InvalidError(f"column {name!r}: the label {clash[0]!r} is given twice")
        for prefix, labelled in zip(metrics, sets, strict=True):
            identities.append({"metric": _name(prefix, suffix), "labels": common | labelled | own})
    if label_columns is None:
        _warn_of_overwrites(times, group, presences)

    def joined(field: str) -> NDArray[Any]:
        return np.concatenate([getattr(part, field) for part in parts])

    heap = b"".join(part.heap for part in parts)
    points = Points(joined("times"), joined("words"), heap, joined("series"), joined("kinds"))
    return Batch(identities, points, presences)
