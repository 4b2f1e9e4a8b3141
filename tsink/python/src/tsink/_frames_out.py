"""Series as DataFrames."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ._time import Precision, Zone, zone
from ._values import UInt

if TYPE_CHECKING:
    from ._result import Series

# Where a series has no point, a plain column of these would turn into floats or objects.
_NULLABLE = {"int64": "Int64", "uint64": "UInt64", "bool": "boolean"}


def _index(times: NDArray[Any], tz: Zone) -> pd.DatetimeIndex:
    zone(tz)  # only checks it: pandas makes of a name the same kind of zone as in the user's own frames
    return pd.DatetimeIndex(times, name="time").tz_localize("UTC").tz_convert(tz)


def _column(values: NDArray[Any]) -> pd.Series[Any]:
    # The type is given because pandas' own type for text may refuse what is not UTF-8.
    return pd.Series(values, dtype=values.dtype, copy=False)


def _objects(values: NDArray[Any]) -> NDArray[Any]:
    if values.dtype == np.uint64:
        return np.fromiter(map(UInt, values.tolist()), object, len(values))
    return values.astype(object, copy=False)


def one(series: Series, tz: Zone) -> pd.Series[Any]:
    times, values = series.to_numpy()
    column = _column(values)
    column.index, column.name = _index(times, tz), series.name
    return column


def long(result: Sequence[Series], precision: Precision, tz: Zone) -> pd.DataFrame:
    arrays = [series.to_numpy() for series in result] or [(np.empty(0, f"M8[{precision}]"), np.empty(0))]
    lengths = [len(series) for series in result]

    def repeated(texts: list[str | None]) -> Any:
        categories = sorted({text for text in texts if text is not None})
        index: dict[str | None, int] = {text: i for i, text in enumerate(categories)}
        codes = np.array([index.get(text, -1) for text in texts], np.min_scalar_type(-len(texts) - 1))
        return pd.Categorical.from_codes(codes.repeat(lengths), pd.Index(categories))

    columns: dict[str, Any] = {"time": _index(np.concatenate([times for times, _ in arrays]), tz)}
    columns["metric"] = repeated([series.metric or None for series in result])
    names = sorted({name for series in result for name in series.labels})
    for name in names:
        title = name
        while title in ("time", "metric", "value") or (title != name and title in names):
            title = f"label_{title}"
        columns[title] = repeated([series.labels.get(name) for series in result])

    parts = [values for _, values in arrays]
    if len({part.dtype for part in parts}) > 1:  # a common type of number would round
        parts = [_objects(part) for part in parts]
    columns["value"] = _column(np.concatenate(parts))
    return pd.DataFrame(columns, copy=False)


def wide(result: Sequence[Series], precision: Precision, tz: Zone) -> pd.DataFrame:
    if not result:
        return pd.DataFrame(index=_index(np.empty(0, f"M8[{precision}]"), tz))
    columns = [one(series, tz) for series in result]
    if all(column.index.equals(columns[0].index) for column in columns):
        return pd.concat(columns, axis=1, sort=False)
    for i, series in enumerate(result):
        dtype: Any = _NULLABLE.get(series.kind)
        if dtype:
            columns[i] = columns[i].astype(dtype)
    return pd.concat(columns, axis=1, sort=True)
