"""The keyword arguments that several calls share, and their form for the engine."""

from __future__ import annotations

import base64
import os
from collections.abc import Mapping
from typing import Any, Literal, TypeAlias, TypedDict, get_type_hints

from ._errors import InvalidError
from ._time import Duration, Precision, Time, bounds, duration
from ._values import identity

Path: TypeAlias = str | os.PathLike[str]


class Options(TypedDict, total=False):
    """The options of tsink.open. Sizes are in bytes. A store remembers precision and log_dir."""

    precision: Precision
    sync: Literal["always", "periodic", "os", "none"]
    sync_interval: Duration
    compression: Literal["default", "fast", "best"]
    read_only: bool
    must_exist: bool
    in_memory: bool
    salvage: bool
    manual_maintenance: bool
    retention: Duration
    retention_rules: Mapping[str, Duration]
    disk_limit: int
    expiry_grace: Duration
    future_limit: Duration
    log_dir: Path
    log_file_size: int
    log_limit: int
    log_retention: Duration
    chunk_points: int
    segment_bytes: int
    partition: Duration
    flush_bytes: int
    flush_points: int
    flush_age: Duration
    memory_budget: int
    write_timeout: Duration
    cache_bytes: int
    max_writers: int
    series_limit: int
    active_series_limit: int
    query_series_limit: int
    query_memory_limit: int
    promql_lookback: Duration
    promql_timeout: Duration
    promql_max_samples: int


class Filter(TypedDict, total=False):
    """What narrows a query beside its selector. The start is included, the end is not."""

    metric: str
    labels: Mapping[str, str]
    start: Time | None
    end: Time | None


def encode_path(path: Path) -> str:
    return base64.b64encode(os.fsencode(path)).decode()


def _encode_rules(rules: Mapping[str, Duration]) -> list[dict[str, Any]]:
    return [{"selector": selector, "retention": duration(d)} for selector, d in rules.items()]


_ENCODERS: dict[str, Any] = {name: duration for name, t in get_type_hints(Options).items() if t == Duration}
_ENCODERS |= {"log_dir": encode_path, "retention_rules": _encode_rules}


def encode_options(options: Mapping[str, Any]) -> dict[str, Any]:
    encoded = {}
    for name, value in options.items():
        try:
            if value is not None:
                encoded[name] = _ENCODERS[name](value) if name in _ENCODERS else value
        except (InvalidError, TypeError, AttributeError) as error:
            raise InvalidError(f"option {name}: {error}") from None
    return encoded


def encode_query(selector: str, where: Filter, precision: Precision, **more: Any) -> dict[str, Any]:
    if unknown := where.keys() - Filter.__optional_keys__:
        raise TypeError(f"unexpected keyword argument {min(unknown)!r}")
    first, last = bounds(where.get("start"), where.get("end"), precision)
    names = identity(where.get("metric", ""), where.get("labels"))
    return {"selector": selector, "first": first, "last": last, **names, **more}
